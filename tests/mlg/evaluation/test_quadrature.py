import numpy as np
import pytest
import torch
from scipy import stats

import mlg

QAM = mlg.Constellation.qam(16)


@pytest.mark.slow
def test_reference_rates(sep_cases):
    for detector, channel, expected, tol in sep_cases:
        result = mlg.sep(detector, channel)
        assert float(result) == pytest.approx(expected, rel=tol, abs=0), detector
        assert 0 < result.error <= 1e-3 * result.value
        if tol == 0.001:  # these rows are exact to their seven digits
            assert abs(result.value - expected) <= result.error


@pytest.mark.parametrize("snr_db", [-40, 0, 15, 25])
@pytest.mark.parametrize("tol", [1e-2, 1e-5])
def test_bpsk_in_awgn_down_to_1e_minus_139(snr_db, tol):
    channel = mlg.AWGNChannel(snr_db)
    result = mlg.sep(
        mlg.MLDetector(mlg.Constellation([1 + 2j, -1 - 2j]), channel), channel, tol=tol
    )
    exact = stats.norm.sf(np.sqrt(2 * 10 ** (snr_db / 10)))
    assert abs(result.value - exact) <= result.error <= tol * result.value


def test_a_rate_below_the_range_of_doubles_is_a_bound():
    channel = mlg.AWGNChannel(60)
    result = mlg.sep(mlg.MLDetector(mlg.Constellation.qam(4), channel), channel)
    assert str(result) == "< 1e-280"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_error_covers_a_finer_run_and_monte_carlo_agrees(detectors, seed):
    rng = np.random.default_rng(seed)
    snr_db, inr_db, m = rng.uniform(0, 30), rng.uniform(-5, 30), 10 ** rng.uniform(-1, 2)
    truths = [
        mlg.NakagamiChannel(snr_db, inr_db, m, p) for p in ("nakagami", "gaussian", "uniform")
    ]
    truths += [mlg.ConstantAmplitudeChannel(snr_db, inr_db), mlg.AWGNChannel(snr_db)]
    truth = [*truths, mlg.NakagamiChannel(snr_db - 1, inr_db + 2, 1.5)][seed // 4]
    points = mlg.Constellation(rng.normal(size=(rng.integers(2, 12), 2)))
    detector = list(detectors.values())[seed % 4](points, truths[0])
    result, finer = mlg.sep(detector, truth), mlg.sep(detector, truth, tol=3e-5)
    assert abs(result.value - finer.value) <= result.error
    run = mlg.simulate(detector, truth, target_errors=None, max_trials=4e5, confidence=1 - 1e-5)
    assert run.low <= finer.value <= run.high


def test_a_beliefs_thin_ridges_are_found_where_the_truth_is_flat():
    points = mlg.Constellation([21.6974 + 13.8055j, -30.2867 + 44.8079j])
    detector = mlg.MLDetector(points, mlg.NakagamiChannel(32.5, 29.9, 0.26))
    truth = mlg.NakagamiChannel(32.5, 29.9, 0.26, "gaussian")
    result, finer = mlg.sep(detector, truth), mlg.sep(detector, truth, tol=1e-5)
    assert abs(result.value - finer.value) <= result.error


def test_any_detector_is_evaluated_in_eval_mode():
    class Noisy(mlg.Detector):
        def logits(self, y):
            return torch.dropout(-self.residuals(y).abs().float(), 0.5, self.training)

    channel = mlg.NakagamiChannel(20, 12, 2)
    detector = Noisy(QAM, channel)
    assert float(mlg.sep(detector, channel)) == pytest.approx(0.4078295, rel=1e-3)
    assert detector.training


def test_ber_of_gray_16_qam_in_awgn():
    channel = mlg.AWGNChannel(12)
    result = mlg.ber(mlg.MLDetector(QAM, channel), channel)
    q1, q3, q5 = stats.norm.sf(np.array([1, 3, 5]) * np.sqrt(10**1.2 / 5))
    assert abs(result.value - (3 * q1 + 2 * q3 - q5) / 4) <= result.error <= 1e-3 * result.value


def test_confusion_matrix_of_an_uneven_line():
    channel, points = mlg.AWGNChannel(8), mlg.Constellation([-3, -1, 0, 4])
    result = mlg.confusion(mlg.EuclideanDetector(points, channel), channel)
    x = channel.gain * points.points.real.numpy()
    edges = np.array([-np.inf, *(x[1:] + x[:-1]) / 2, np.inf])
    exact = torch.tensor(np.diff(stats.norm.cdf(edges, x[:, None], 0.5**0.5)))
    assert ((result.matrix - exact).abs() <= result.error).all()
    assert ((result.per_symbol - 1 + exact.diag()).abs() <= result.per_symbol_error).all()
    assert result.error.max() < 1e-3


@pytest.mark.parametrize(("order", "snr_db"), [(4, 4.070), (16, 10.156), (64, 15.425)])
def test_published_mutual_information(order, snr_db):
    rate = mlg.mutual_information(mlg.Constellation.qam(order), mlg.AWGNChannel(snr_db))
    assert float(rate) / np.log2(order) == pytest.approx(0.8, abs=0.002)
    assert rate.error <= 1e-3


def test_rates_agree_with_sample_means(kind):
    channel, generator = mlg.NakagamiChannel(20, 14, 3), torch.Generator().manual_seed(0)
    symbols = torch.randint(16, (200_000,), generator=generator)
    y, detector = channel(QAM(symbols), generator=generator), kind(QAM, channel)

    def assert_close(rate, lost):
        lost = lost / np.log(2)
        assert abs(4 - lost.mean() - rate.value) < 4.5 * lost.std() / len(lost) ** 0.5 + rate.error

    wrong = detector.llr(y) * (1 - 2 * QAM.bits[symbols])
    plain, best = mlg.gmi(detector, channel, scale=1), mlg.gmi(detector, channel)
    assert_close(plain, torch.nn.functional.softplus(wrong).sum(1))
    scanned = [torch.nn.functional.softplus(s * wrong).sum(1) for s in np.geomspace(0.1, 2, 40)]
    assert_close(best, min(scanned, key=torch.mean))
    information = mlg.mutual_information(QAM, channel)
    assert best.value < information.value
    if kind is mlg.MLDetector:
        assert_close(information, -detector.logits(y).log_softmax(1)[range(len(y)), symbols])


@pytest.mark.slow
def test_sep_gradient_matches_finite_differences(kind):
    channel, rng = mlg.NakagamiChannel(14, 8, 2), np.random.default_rng(0)
    start, directions = torch.tensor(rng.normal(size=(5, 2))), rng.normal(size=(2, 5, 2))

    def at(points):
        return kind(mlg.Constellation(points), channel)

    points = start.clone().requires_grad_()
    value = mlg.differentiable_sep(at(points), channel)
    assert value.item() == float(mlg.sep(at(start), channel))
    value.backward()
    for step in 2e-3 * torch.tensor(directions):
        ahead, behind = (mlg.sep(at(start + s), channel, tol=1e-5).value for s in (step, -step))
        scale = points.grad.norm() * step.norm()
        assert abs((points.grad * step).sum() - (ahead - behind) / 2) < 2e-3 * scale


def test_sep_gradient_reaches_a_detectors_own_parameters():
    class Threshold(mlg.Detector):
        def logits(self, y):
            return (y.real - self.level)[..., None] * torch.tensor([-1, 1])

    channel = mlg.AWGNChannel(0)
    detector = Threshold(mlg.Constellation.pam(2), channel)
    detector.level = torch.nn.Parameter(torch.tensor(0.4, dtype=torch.float64))
    mlg.differentiable_sep(detector, channel).backward()
    density = stats.norm(scale=0.5**0.5).pdf
    assert detector.level.grad.item() == pytest.approx((density(0.6) - density(1.4)) / 2, rel=1e-3)
