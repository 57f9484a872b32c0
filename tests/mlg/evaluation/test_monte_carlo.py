import numpy as np
import pytest
from scipy import stats

import mlg
from mlg.evaluation import intervals

CHANNEL = mlg.NakagamiChannel(20, 12, 2)
QAM = mlg.Constellation.qam(16)
SURE = 1 - 1e-5


@pytest.mark.slow
def test_reference_rates(sep_cases):
    for detector, channel, expected, tol in sep_cases:
        if expected > 1e-4:
            run = mlg.simulate(detector, channel, target_errors=50_000, confidence=SURE)
            assert run.low * (1 - tol) < expected < run.high * (1 + tol), (detector, run)


def test_textbook_16_qam_in_awgn():
    channel = mlg.AWGNChannel(12)
    run = mlg.simulate(mlg.MLDetector(QAM, channel), channel, target_errors=1e5, confidence=SURE)
    q1, q3, q5 = stats.norm.sf(np.array([1, 3, 5]) * np.sqrt(10**1.2 / 5))
    assert run.low < 1 - (1 - 1.5 * q1) ** 2 < run.high < 1.03 * run.low
    assert run.ber_low < (3 * q1 + 2 * q3 - q5) / 4 < run.ber_high < 1.05 * run.ber_low


@pytest.mark.parametrize(("target", "cap"), [(1, 50), (3, 40), (10, 200)])
def test_intervals_cover_under_the_stopping_rule(target, cap):
    """Sums the probability of every possible outcome, so there is no sampling noise."""
    p = np.linspace(0.002, 0.998, 499)
    outcomes = [(k, cap, False, stats.binom.pmf(k, cap, p)) for k in range(target)]
    outcomes += [
        (target, n, True, stats.nbinom.pmf(n - target, target, p)) for n in range(target, cap + 1)
    ]
    coverage = 0
    for errors, trials, stopped, chance in outcomes:
        low, high = intervals.error_rate(errors, trials, stopped, 0.05)
        coverage += chance * ((low <= p) & (p <= high))
    assert 0.95 <= coverage.min() < 0.98  # with a target of 1, only one tail can miss


def test_stops_at_the_target_or_the_cap():
    detector = mlg.MLGDetector(QAM, CHANNEL)
    stopped = mlg.simulate(detector, CHANNEL, target_errors=7000)
    assert stopped.errors == 7000
    capped = mlg.simulate(detector, CHANNEL, target_errors=None, max_trials=12_345)
    assert capped.trials == 12_345


def test_no_errors_gives_an_upper_bound():
    channel = mlg.AWGNChannel(40)
    run = mlg.simulate(mlg.MLDetector(QAM, channel), channel, max_trials=1000)
    assert (run.errors, run.low) == (0, 0)
    assert run.high == run.ber_high == pytest.approx(1 - 0.025 ** (1 / 1000))


def test_detectors_share_draws_and_seed_zero_is_a_seed(detectors):
    built = [kind(QAM, CHANNEL) for kind in detectors.values()]
    together = mlg.simulate(built, CHANNEL, seed=0)
    assert together == [mlg.simulate(each, CHANNEL, seed=0) for each in built]
    assert together[0] == together[3]  # here exact ML makes the Euclidean decisions
    assert together != mlg.simulate(built, CHANNEL, seed=1)


def test_other_orders_have_no_ber():
    run = mlg.simulate(mlg.MLDetector(mlg.Constellation.psk(5), CHANNEL), CHANNEL, target_errors=9)
    assert (run.errors, run.ber) == (9, None)


@pytest.mark.parametrize(
    "bad", [{"seed": -1}, {"max_trials": 0}, {"target_errors": 0}, {"confidence": 95}]
)
def test_bad_settings_are_refused(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        mlg.simulate(mlg.MLDetector(QAM, CHANNEL), CHANNEL, **bad)


def test_different_constellations_cannot_share_draws():
    pair = [mlg.MLDetector(points, CHANNEL) for points in (QAM, mlg.Constellation.psk(16))]
    with pytest.raises(ValueError, match="same constellation"):
        mlg.simulate(pair, CHANNEL)
