import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import mlg

QAM, QPSK = mlg.Constellation.qam(16), mlg.Constellation.qam(4)
STEADY = mlg.NakagamiChannel(20, 15, 5)
BURSTS = STEADY.pulsed(0.3, 9)
SURE = {"confidence": 0.9999}


def received(channel, *shape, points=QAM):
    generator = torch.Generator().manual_seed(0)
    x = points(torch.randint(points.order, shape, generator=generator))
    return channel(x, generator, return_h=True)


def closed_form_sep(order, snr_db, k):
    q, g = 1 - order**-0.5, 1.5 * 10 ** (snr_db / 10) / (order - 1)

    def moment(t):
        s = g / math.sin(t) ** 2
        return (1 + k) / (1 + k + s) * math.exp(-k * s / (1 + k + s)) / math.pi

    half, quarter = (integrate.quad(moment, 0, math.pi / n)[0] for n in (2, 4))
    return 4 * q * half - 4 * q * q * quarter


@pytest.mark.parametrize(("order", "k"), [(4, 0), (16, 10), (64, 0)])
def test_qam_in_noise_matches_the_closed_form(order, k):
    channel = mlg.AWGNChannel(18).faded(k, 4)
    detector = mlg.MLDetector(mlg.Constellation.qam(order), channel)
    run = mlg.simulate(detector, channel, target_errors=20_000, **SURE)
    assert run.low < closed_form_sep(order, 18, k) < run.high


@pytest.mark.parametrize("k", [0, 3, math.inf])
def test_gains_are_rician_and_hold_for_their_blocks(k):
    _, h = received(STEADY.faded(k, 3), 5000, 8)
    assert torch.equal(h, h[:, [0, 0, 0, 3, 3, 3, 6, 6]])
    h = h[:, ::3].flatten().numpy()
    rice = stats.rice(math.sqrt(2 * k), scale=(2 + 2 * k) ** -0.5) if k < math.inf else None
    assert stats.kstest(abs(h), rice.cdf).pvalue > 1e-4 if rice else np.allclose(abs(h), 1)
    assert stats.kstest(np.angle(h), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("name", "sep", "gmi"),
    [("euclidean", 0.715, 1.54), ("cai", 0.593, 1.68), ("mlg", 0.594, 1.72), ("ml", 0.444, 2.03)],
)
def test_reference_values(detectors, name, sep, gmi):
    options = {"metrics": ["sep", "gmi"], "target_errors": None, "max_trials": 2**17}
    (row,) = mlg.compare(QAM, STEADY.faded(), detectors[name], values=5, **options, **SURE)
    assert row["sep_low"] - 0.003 < sep < row["sep_high"] + 0.003
    assert row["gmi_low"] - 0.02 < gmi < row["gmi_high"] + 0.02


def test_the_mutual_information_is_the_mean_over_the_gain():
    powers, weights = special.roots_laguerre(12)
    rates = [mlg.mutual_information(QPSK, mlg.AWGNChannel(10 * math.log10(x))) for x in powers]
    found = mlg.mutual_information(QPSK, mlg.AWGNChannel(0).faded())
    assert abs(found - weights @ rates) < 2 * found.error < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind",
    [
        *(mlg.MLGDetector, mlg.ClippedDetector, mlg.BlankingDetector, mlg.MixtureDetector),
        *(mlg.ForwardBackwardDetector, mlg.models.MLPDetector, mlg.models.SequenceDetector),
        mlg.models.GMMDetector,
    ],
)
@torch.no_grad()
def test_a_gain_of_one_changes_nothing_and_any_shape_broadcasts(kind):
    detector, (y, h) = kind(QAM, BURSTS), received(BURSTS.faded(0, 300), 2, 300)
    assert torch.allclose(detector.llr(y, 1), detector.llr(y), atol=1e-4)
    assert torch.equal(detector(y, np.ones((2, 1))), detector(y))
    assert torch.allclose(detector.logits(y, h[:, :1]), detector.logits(y, h))
    assert not torch.allclose(detector.llr(y, h), detector.llr(y))
    with pytest.raises(ValueError, match="does not broadcast"):
        detector(y, h[:, :7])


@pytest.mark.slow
@settings(max_examples=12)
@given(
    st.sampled_from([mlg.EuclideanDetector, mlg.CAIDetector, mlg.MLGDetector, mlg.MLDetector]),
    st.sampled_from([2, 8, 64]),
    st.tuples(st.floats(-5, 55), st.floats(-10, 40), st.sampled_from([0.2, 2, 100])),
    st.sampled_from([0.1, 1]),
)
def test_the_kernels_match_torch(kind, order, levels, duty):
    points = mlg.Constellation(np.random.default_rng(0).normal(size=(order, 2)))
    channel = mlg.NakagamiChannel(*levels).pulsed(duty).rotated(20).faded()
    detector, (y, h) = kind(points, channel), received(channel, 1000, points=points)
    y, h = y.to(torch.complex64), h.to(torch.complex64)
    y[:20], h[20:30] = 50 * y[:20], 0
    logits, expected = detector.logits(y.cdouble(), h), mlg.Detector.llr(detector, y.cdouble(), h)
    assert torch.allclose(detector.llr(y.cdouble(), h), expected, 1e-6, 1e-5)
    assert torch.allclose(detector.llr(y, h)[20:].double(), expected[20:], 1e-3, 1e-3)
    assert detector.llr(y, h).isfinite().all()
    assert torch.allclose(logits.gather(1, detector(y.cdouble(), h)[:, None])[:, 0], logits.amax(1))


def test_the_burst_detectors_kernel_matches_torch_across_windows():
    channel = BURSTS.faded()
    detector, (y, h) = mlg.ForwardBackwardDetector(QAM, channel), received(channel, 9000)
    assert torch.allclose(detector.llr(y, h), mlg.Detector.llr(detector, y, h), 1e-6, 1e-6)


def test_what_is_not_finite_is_refused():
    detector, (y, h) = mlg.MLDetector(QAM, STEADY), received(STEADY.faded(), 9)
    for arguments in ((y * math.nan, h), (y * math.inf, h), (y, h * math.nan)):
        with pytest.raises(ValueError, match="finite"):
            detector.llr(*(x.to(torch.complex64) for x in arguments))


class Released(mlg.Detector):
    def logits(self, y):
        return -self.residuals(y).abs()


class Passing(mlg.Detector):
    def logits(self, y, h=None):
        return -self.residuals(y, h).abs()


class Dropping(mlg.Detector):
    def logits(self, y, h=None):
        return -self.residuals(y).abs()


def test_gains_are_never_dropped_in_silence():
    faded = STEADY.faded()
    (y, h), few = received(faded, 50), {"max_trials": 500}
    own = mlg.simulate(Passing(QAM, faded), faded, **few)
    assert own == mlg.simulate(mlg.EuclideanDetector(QAM, faded), faded, **few)
    assert mlg.simulate(Released(QAM, STEADY), STEADY, **few).trials == 500
    for call, message in [
        (lambda: mlg.simulate(Released(QAM, STEADY), faded), r"logits\(self, y, h=None\)"),
        (lambda: Released(QAM, STEADY).llr(y, h), r"logits\(self, y, h=None\)"),
        (lambda: Dropping(QAM, STEADY)(y, h), "ignores h"),
        (lambda: mlg.MLDetector(QAM, faded).llr(y), "assumes fading"),
        (lambda: mlg.ClippedDetector(QAM, faded)(y), "assumes fading"),
        (lambda: mlg.sep(mlg.MLDetector(QAM, STEADY), faded), "use Monte Carlo"),
        (lambda: mlg.plots.regions(mlg.MLDetector(QAM, faded)), "Monte Carlo"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_codeword_in_one_fade_is_lost_as_outage_predicts():
    """In noise alone this code turns at 6.2 dB. Bursts put guards around each codeword."""
    channel = mlg.NakagamiChannel(16.2, -40, 1).pulsed(0.5, 2).faded(0, 256)
    run = mlg.simulate_coded(mlg.MLDetector(QAM, channel), channel, target_errors=400)
    assert run.bler == pytest.approx(1 - math.exp(-0.1), rel=0.2)


def test_intervals_respect_the_coherence_length():
    class Remembering(mlg.EuclideanDetector):
        has_memory, memory_span = True, 1

    channel, truth = mlg.AWGNChannel(20).faded(0, 500), closed_form_sep(4, 20, 0)
    detector = Remembering(QPSK, channel)
    runs = [mlg.simulate(detector, channel, seed=seed, max_trials=50_000) for seed in range(40)]
    assert np.mean([run.low < truth < run.high for run in runs]) >= 0.9


@pytest.mark.filterwarnings("ignore:models are fitted")
def test_a_fitted_belief_keeps_the_fading():
    drawn = STEADY.replace(inr_db=60).rotated(25)(torch.zeros(30_000), torch.Generator())
    (row,) = mlg.compare(QAM, mlg.RecordedChannel(drawn, 20, 15).faded(), mlg.MLDetector, values=5)
    assert row["sep"] == pytest.approx(0.444, abs=0.02)
