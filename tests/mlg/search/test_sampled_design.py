import math

import numpy as np
import pytest
import torch
from scipy.integrate import quad
from scipy.special import erfc

import mlg
from mlg.search import losses
from mlg.search.constraints import normalised
from mlg.search.posing import posed
from mlg.search.surrogate import Surrogate

FADED = mlg.NakagamiChannel(14, 8, 5).rotated(20).faded(rice_k=2)
RADAR = mlg.RadarChannel(12, 12, period_us=80).ofdm(64, 16)
POINTS = normalised(np.random.default_rng(0).normal(size=(8, 2)))


def along_sphere(slope):
    return slope - POINTS * (slope * POINTS).sum() / len(POINTS)


def bpsk_under_rayleigh(snr_db):
    snr = 10 ** (snr_db / 10)
    return (1 - math.sqrt(snr / (1 + snr))) / 2


@pytest.mark.parametrize(
    ("objective", "kind"),
    [
        ("sep", mlg.MLGDetector),
        ("ber", mlg.MLDetector),
        ("mi", mlg.MLDetector),
        ("gmi", mlg.MLDetector),
        ("gmi", mlg.EuclideanDetector),
    ],
)
def test_the_kernel_equals_the_detector_in_torch(objective, kind):
    surrogate = Surrogate(posed(8, FADED, kind, objective=objective))
    value, slope = [surrogate(POINTS) for _ in range(5)][-1]  # the scale has settled
    leaf = torch.tensor(POINTS, requires_grad=True)
    (loss := surrogate.loss(leaf)).backward()
    assert value == pytest.approx(loss.item(), rel=1e-8)
    assert np.allclose(along_sphere(slope), along_sphere(leaf.grad.numpy()), atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [mlg.MixtureDetector, mlg.ClippedDetector, mlg.BlankingDetector])
def test_the_surrogate_is_the_detectors_gmi_and_has_its_slope(kind):
    problem = posed(8, RADAR, kind, objective="gmi")
    surrogate = Surrogate(problem)
    value, slope = [surrogate(POINTS) for _ in range(3)][-1]
    truth = mlg.simulate_gmi(problem.detector(mlg.Constellation(POINTS), RADAR), RADAR)
    assert 3 - value == pytest.approx(truth.gmi, abs=0.1)
    if kind is not mlg.BlankingDetector:  # whose loss jumps where a sample crosses its threshold
        step = 1e-3 * along_sphere(slope)
        change = surrogate(POINTS + step)[0] - surrogate(POINTS - step)[0]
        assert change == pytest.approx(2 * (slope * step).sum(), rel=0.02)


def test_paired_intervals_hold_the_closed_form():
    channel, near = mlg.AWGNChannel(3).faded(0), mlg.Constellation([1, 1j])
    exact = bpsk_under_rayleigh(3) - bpsk_under_rayleigh(3 - 10 * math.log10(2))
    detectors = [mlg.MLDetector(x, channel) for x in (mlg.Constellation.pam(2), near)]
    found = [
        losses.difference(*(losses.losses("sep", x, channel, seed, 0, 2**16) for x in detectors))
        for seed in range(40)
    ]
    assert sum(abs(each.value - exact) <= each.error for each in found) >= 36
    assert np.median([each.error for each in found]) < 0.1 * abs(exact)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["de", "autoencoder"])
def test_four_points_under_rayleigh_fading_are_as_good_as_qpsk(method):
    design = mlg.design_de if method == "de" else mlg.models.design_autoencoder
    found = design(4, mlg.AWGNChannel(10).faded(0), mlg.MLDetector, effort=0.3)

    def given_power(power):
        wrong = erfc(math.sqrt(10 * power / 2)) / 2
        return (1 - (1 - wrong) ** 2) * math.exp(-power)

    qpsk, gap = quad(given_power, 0, math.inf)[0], found.difference_from_qam
    assert abs(found.sep.value - qpsk) < 0.01 * qpsk + found.sep.error
    assert abs(gap.value) < 0.01 * qpsk + gap.error < 0.03 * qpsk


@pytest.mark.slow
def test_a_design_under_fading_gains_on_fresh_samples_and_repeats():
    channel = mlg.NakagamiChannel(12, 3, 2).faded(rice_k=4)
    found, again = (
        mlg.design_de(8, channel, mlg.MLDetector, objective="gmi", effort=0.1) for _ in range(2)
    )
    assert torch.equal(found.constellation.points, again.constellation.points)
    own, qam = (
        mlg.simulate_gmi(mlg.MLDetector(points, channel), channel, seed=9)
        for points in (found.constellation, mlg.Constellation.qam(8))
    )
    gap = found.difference_from_qam
    assert gap.value - gap.error > 0
    assert own.low - qam.high - gap.error < gap.value < own.high - qam.low + gap.error


def test_a_start_that_cannot_be_beaten_comes_back():
    start = mlg.Constellation([1j, -1j], labels=[1, 0])
    found = mlg.design_de(2, mlg.AWGNChannel(40).faded(5), mlg.MLDetector, start=start, effort=0.01)
    assert torch.allclose(found.constellation.points, start.points)


def test_a_capture_is_searched_on_one_segment_and_reported_on_the_other(tmp_path):
    rng = np.random.default_rng(0)
    axes = np.repeat([1, 1j], 20_000)  # the interference lies along I at first, and then along Q
    np.save(tmp_path / "capture.npy", axes * (rng.normal(size=len(axes)) + 1e-6j))
    capture = mlg.RecordedChannel.load(tmp_path / "capture.npy", 5, 10)
    found = mlg.design_de(2, capture, mlg.EuclideanDetector)
    assert abs(found.constellation.points[0].real) < 0.15
    expected = erfc(math.sqrt(10**0.5 / (1 + 2 * 10))) / 2
    assert found.sep.value == pytest.approx(expected, abs=0.02)


def test_a_users_detector_is_designed_for_if_it_has_a_gradient():
    class Laplace(mlg.Detector):
        def logits(self, y, h=None):
            residuals = self.residuals(y, h)
            return -(residuals.real.abs() + residuals.imag.abs())

    class Detached(Laplace):
        def logits(self, y, h=None):
            return super().logits(y.detach(), h)

    found = mlg.design_de(2, mlg.AWGNChannel(0), Laplace, effort=0.02)
    assert found.sep.value == pytest.approx(erfc(1) / 2, rel=0.05)
    with pytest.raises(ValueError, match="gradient of Detached"):
        mlg.design_de(2, mlg.AWGNChannel(0), Detached)


def test_the_mi_is_refused_without_a_density():
    with pytest.raises(ValueError, match="mi needs a density"):
        mlg.design_de(4, RADAR, objective="mi")
