import itertools

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import mlg
from mlg.fitting import families
from mlg.search.constraints import normalised
from mlg.search.posing import posed
from mlg.search.surrogate import Surrogate

QAM = mlg.Constellation.qam(16)
BURSTS = mlg.NakagamiChannel(20, 15, 5).pulsed(0.3, 20)


def received(channel, *shape, points=QAM):
    generator = torch.Generator().manual_seed(0)
    return channel(points(torch.randint(points.order, shape, generator=generator)), generator)


@pytest.mark.parametrize("index", range(10))
def test_reference_mixtures(reference, index):
    row = reference("mixtures")[index]
    levels, qam = (row["snr_db"], row["inr_db"]), mlg.Constellation.qam(row["order"])
    if row["a"]:
        channel = mlg.MiddletonChannel(*levels, row["a"])
    else:
        channel = mlg.NakagamiChannel(*levels, row["m"]).pulsed(row["duty"])
    ml, euclidean = mlg.MLDetector(qam, channel), mlg.EuclideanDetector(qam, channel)
    assert mlg.sep(euclidean, channel) == pytest.approx(row["sep_euclidean"], rel=1e-3)
    assert mlg.sep(ml, channel) == pytest.approx(row["sep_ml"], rel=3e-3)
    rates = mlg.mutual_information(qam, channel), mlg.gmi(ml, channel)
    assert rates == pytest.approx((row["mi"], row["gmi_ml"]), abs=2e-3)


def test_samplers_agree_with_their_densities():
    mixture = mlg.GaussianMixtureChannel(20, 12, [0.7, 0.3], [0, 5])
    bernoulli = mlg.NakagamiChannel(20, 12, 1).pulsed(0.3)
    z = received(mixture, 100)
    assert torch.allclose(mixture.log_prob(z), bernoulli.log_prob(z), rtol=1e-6)
    for channel in (mixture, mlg.MiddletonChannel(20, 12, 0.5), BURSTS):
        detector = mlg.MLDetector(QAM, channel)
        counted = mlg.simulate(detector, channel, target_errors=50_000, confidence=0.999)
        assert counted.low < mlg.sep(detector, channel) < counted.high


@settings(max_examples=15)
@given(st.floats(-5, 35), st.floats(-10, 25), st.floats(-1, 2), st.floats(-3, -0.01))
def test_the_decision_map_is_exact_under_pulses(snr_db, inr_db, log_m, log_duty):
    channel = mlg.NakagamiChannel(snr_db, inr_db, 10**log_m).pulsed(10**log_duty)
    detector = mlg.MLDetector(
        mlg.Constellation(np.random.default_rng(0).normal(size=(8, 2))), channel
    )
    y = received(
        channel.replace(inr_db=inr_db - 3, duty=0.5), 40_000, points=detector.constellation
    )
    logits = detector.logits(y)
    assert (logits.amax(1) - logits.gather(1, detector(y)[:, None])[:, 0]).max() < 1e-7
    assert torch.allclose(detector.llr(y[:500]), mlg.Detector.llr(detector, y[:500]), 1e-8, 1e-8)


def test_the_design_kernel_matches_torch_under_pulses():
    surrogate = Surrogate(posed(5, BURSTS, mlg.MLDetector))
    leaf = torch.tensor(
        normalised(np.random.default_rng(0).normal(size=(5, 2))), requires_grad=True
    )
    surrogate.loss(leaf).backward()
    assert np.allclose(surrogate(leaf.detach().numpy())[1], leaf.grad, rtol=1e-6, atol=1e-10)


def test_pulses_have_their_duty_length_and_power():
    drawn = BURSTS.interference(np.random.default_rng(0), 2_000_000)
    hit = drawn != 0
    found = hit.mean(), hit.sum() / np.count_nonzero(hit[1:] > hit[:-1]), np.mean(abs(drawn) ** 2)
    assert found == pytest.approx((0.3, 20, 10**1.5), rel=0.025)
    assert BURSTS.replace(m=2, duty=0.1).in_pulse.settings["inr_db"] == 25
    for bad, message in [({"duty": 1e-5}, "duty"), ({"inr_db": 56}, "within a pulse")]:
        with pytest.raises(ValueError, match=message):
            BURSTS.replace(**bad)
    with pytest.raises(ValueError, match="length"):
        BURSTS.replace(duty=0.99)


def test_an_ordered_capture_is_replayed_in_runs():
    channel = mlg.RecordedChannel(np.exp(0.01j * np.arange(628)), 0, 60, ordered=True)
    steps = channel(torch.zeros(3, 2000), torch.Generator().manual_seed(0)).diff().abs()
    assert steps.max() < 25  # of an amplitude of 1000


@pytest.mark.parametrize("length", [1, 2, 7])
def test_forward_backward_matches_enumeration(length):
    detector, y = mlg.ForwardBackwardDetector(QAM, BURSTS), received(BURSTS, 40, length)
    residuals, total = detector.residuals(y), 0
    densities = mlg.AWGNChannel(20), mlg.NakagamiChannel(20, 15 - 10 * np.log10(0.3), 5)
    likelihoods = torch.stack([pdf.log_prob(residuals).exp() for pdf in densities])
    chain = np.array([[1 - 0.3 / 14, 0.3 / 14], [0.05, 0.95]])
    for states in map(np.array, itertools.product((0, 1), repeat=length)):
        own = torch.stack([likelihoods[state, :, t] for t, state in enumerate(states)], 1) + 1e-40
        prior = [0.7, 0.3][states[0]] * chain[states[:-1], states[1:]].prod()
        total += prior * own.sum(2).prod(1)[:, None, None] * own / own.sum(2, keepdim=True)
    total /= total.sum(2, keepdim=True)
    assert torch.allclose(detector.logits(y).softmax(-1), total, atol=1e-9)
    assert torch.allclose(detector.llr(y).sigmoid(), total @ QAM.bits.double(), atol=1e-9)
    assert torch.allclose(total.gather(2, detector(y)[..., None])[..., 0], total.amax(2))


def test_forward_backward_is_ml_without_memory_and_better_with_it():
    y = received(BURSTS, 20_000)
    for channel in (BURSTS.replace(length=None), BURSTS.replace(length=1 / 0.7)):
        llrs = [kind(QAM, channel).llr(y) for kind in (mlg.ForwardBackwardDetector, mlg.MLDetector)]
        assert torch.allclose(*llrs, atol=1e-8)
    detector = mlg.ForwardBackwardDetector(QAM, BURSTS)
    assert torch.allclose(detector.llr(y), mlg.Detector.llr(detector, y), 1e-7, 1e-7)  # in windows
    options = {"metrics": ["sep", "gmi"], "values": 5, "confidence": 0.999}
    (row,) = mlg.compare(QAM, BURSTS, mlg.ForwardBackwardDetector, **options)
    assert row["sep_low"] < 0.172 < row["sep_high"] < 0.1995
    assert 2.76 < row["gmi_low"] < 3.19 < row["gmi_high"]
    for refused in (lambda: mlg.sep(detector, BURSTS), lambda: mlg.plots.regions(detector)):
        with pytest.raises(ValueError, match=r"has memory; use .*Monte Carlo"):
            refused()


@pytest.mark.parametrize(("duty", "length"), [(0.1, 50), (0.005, 300)])
def test_intervals_cover_when_errors_come_in_bursts(duty, length):
    """In the second case, most runs see no pulse at all."""
    channel, qpsk = mlg.NakagamiChannel(15, 10, 2).pulsed(duty, length), mlg.Constellation.qam(4)
    detector = mlg.EuclideanDetector(qpsk, channel)
    sep, ber = mlg.sep(detector, channel), mlg.ber(detector, channel)
    runs = [mlg.simulate(detector, channel, seed=seed, max_trials=20_000) for seed in range(150)]
    assert np.mean([run.low < sep < run.high for run in runs]) >= 0.92
    assert np.mean([run.ber_low < ber < run.ber_high for run in runs]) >= 0.92


def test_blanking_is_tuned_and_lies_between_euclidean_and_ml():
    channel = mlg.NakagamiChannel(15, 20, 2).pulsed(0.1)
    tuned = mlg.BlankingDetector(QAM, channel)
    others = [mlg.BlankingDetector(QAM, channel, x * tuned.threshold) for x in (0.7, 2)]
    field = [mlg.EuclideanDetector(QAM, channel), *others, tuned, mlg.MLDetector(QAM, channel)]
    euclidean, low, high, best, ml = (mlg.gmi(each, channel, tol=1e-2) for each in field)
    assert max(euclidean + 1, low, high) < best < ml
    assert not tuned.llr(100.0).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "family"),
    [
        (mlg.NakagamiChannel(0, 10, 2), "nakagami"),
        (mlg.NakagamiChannel(0, 5, 3).pulsed(0.1, 10), "pulsed"),
        (mlg.GaussianMixtureChannel(0, 20, [0.6, 0.3, 0.1], [0, 1, 30]), "mixture"),
    ],
)
def test_the_true_family_ranks_first(truth, family):
    samples = 0.01 * np.exp(0.3j) * truth.draw_disturbance(100_000, 0)
    assert families.ranked(samples, None)[0].family == family
    if family != "nakagami":
        model = families.FAMILIES[family](samples, None, True, None)
        found, wanted = (each.settings for each in (model.channel, truth))
        for key in wanted.keys() & {"inr_db", "m", "duty", "length"}:
            assert found[key] == pytest.approx(wanted[key], rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_few_rows_cover_an_ordered_capture_evenly(seed):
    """Bursts fill a quarter of it, and make QPSK a guess. Random starts would be 0.02 off."""
    capture = np.exp(1j * np.arange(2**18)) * (np.arange(2**18) % 2**14 < 2**12)
    channel = mlg.RecordedChannel(capture, 20, 60, ordered=True)
    detector = mlg.EuclideanDetector(mlg.Constellation.qam(4), channel)
    run = mlg.simulate(detector, channel, seed=seed, target_errors=None, max_trials=2**18)
    assert run.sep == pytest.approx(0.25 * 0.75, abs=0.012)


@pytest.mark.parametrize(
    ("channel", "published"),
    [
        (mlg.MiddletonChannel(20, 20, 0.01), 3.82),
        (mlg.NakagamiChannel(20, 20, 2).pulsed(0.1), 2.87),
    ],
)
def test_clipped_is_the_nearest_point_with_calibrated_llrs(channel, published):
    clipped, y = mlg.ClippedDetector(QAM, channel), received(channel, 2000)
    assert mlg.gmi(clipped, channel, scale=1, tol=3e-3) > published - 0.03
    distances = (y[:, None] - 10 * QAM.points).abs().square()
    assert torch.equal(clipped(y), distances.argmin(1))
    chances, bits = (-distances / 5).softmax(1), QAM.bits.double()
    by_hand = ((chances @ bits).log() - (chances @ (1 - bits)).log()).clamp(-2, 2)
    assert torch.allclose(mlg.ClippedDetector(QAM, channel, 5, 2).llr(y), by_hand, atol=1e-6)


def test_clipped_joins_the_default_comparison_on_pulses_alone():
    qpsk, steady = mlg.Constellation.qam(4), mlg.NakagamiChannel(10, 5, 2)
    for axis, value, last in (("sir_db", 5, "ml"), ("duty", 0.5, "clipped")):
        assert mlg.compare(qpsk, steady, axis=axis, values=value, tol=0.1)[-1]["detector"] == last
