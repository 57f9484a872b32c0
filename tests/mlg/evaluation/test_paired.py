import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mlg
from mlg.channels.streams import Stream, balanced_frequencies, spread_over_rows
from mlg.evaluation import paired
from mlg.evaluation.paired import Ratio
from mlg.studies import targets
from mlg.studies.rows import PARTS


def mean_of(values, **layout):
    return Ratio.of(values, np.ones(len(values)), **layout)


def coverage_and_width(found, truth):
    """The width is relative to the central 95 % of a Gaussian with the estimates' spread."""
    value, low, high = np.transpose(found)
    return np.mean((low <= truth) & (truth <= high)), np.mean(high - low) / 3.92 / value.std()


@pytest.mark.parametrize("risk", [0.5, 0.05, 1e-4])
@pytest.mark.parametrize("count", [12, 100])
def test_gaussian_differences_give_a_little_more_than_students_interval(count, risk):
    shared, own = np.random.default_rng(0).normal(size=(2, count))
    value, low, high = paired.difference(mean_of(50 * shared + own), mean_of(50 * shared), risk)
    least, most = stats.ttest_1samp(own, 0).confidence_interval(1 - risk)
    assert value == pytest.approx(own.mean())
    assert 1 <= (high - low) / (most - least) < 1.5


def test_rare_large_differences_are_covered():
    rng = np.random.default_rng(0)
    runs = (rng.random((300, 60)) < 0.12) * rng.uniform(0.2, 1, (300, 60))
    found = [paired.difference(mean_of(x), mean_of(0 * x), 0.05) for x in runs]
    coverage, width = coverage_and_width(found, 0.12 * 0.6)
    assert coverage >= 0.92
    assert width < 1.5


def test_rows_that_cover_a_range_evenly_get_a_narrower_interval_that_still_holds():
    def losses(seed):
        places = []
        for row in range(60):
            rng = Stream(seed, row)
            rng.row = row
            places.append([*spread_over_rows(rng, 2), rng.random()])
        start, width, luck = np.transpose(places)
        return (start < 0.25) * (0.5 + width) * (0.5 + luck)

    def found(**layout):
        return [paired.difference(mean_of(x, **layout), mean_of(0 * x), 0.05) for x in runs]

    runs = [losses(seed) for seed in range(100)]
    coverage, width = coverage_and_width(found(balanced=balanced_frequencies()), 0.25)
    assert coverage >= 0.92
    assert width < 0.7 * coverage_and_width(found(), 0.25)[1]


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(0, 20)), min_size=2, max_size=300))
def test_swapping_the_two_mirrors_an_interval_that_holds_its_value(counts):
    first, second = (mean_of(x, unseen=0.01) for x in np.transpose(counts))
    value, low, high = paired.difference(first, second, 0.05)
    assert low < value < high
    assert paired.difference(second, first, 0.05) == pytest.approx((-value, -high, -low))


def test_one_part_gives_no_limits():
    assert paired.difference(mean_of([3]), mean_of([1]), 0.05) == (2, -math.inf, math.inf)


def crossing_of_frames(thresholds_db):
    """Each frame loses its blocks below an SNR of its own, as in slow fading."""

    def measure(level, roughly):
        lost = np.round(20 * stats.norm.sf(level, thresholds_db, 0.4))
        rate, margin = lost.mean() / 20, 2 * (lost / 20).std() / math.sqrt(len(lost)) + 0.01
        row = {"bler": rate, "bler_low": max(rate - margin, 0), "bler_high": rate + margin}
        parts = {"numerators": lost, "denominators": [20] * len(lost)}
        return row | {"block_errors": lost.sum(), PARTS: parts}

    return targets.crossing({}, 60, measure, "bler", 0.1, start=10)


@pytest.mark.slow
def test_a_paired_gain_in_db_covers_the_truth_and_is_far_narrower_than_the_two_levels():
    found, added = [], []
    for seed in range(150):
        fade, one, other = np.random.default_rng(seed).normal(size=(3, 60))
        first = crossing_of_frames(10 + 3 * fade + 0.5 * one)
        gain = targets.columns(crossing_of_frames(8 + 3 * fade + 0.5 * other), first, 0.1)
        found.append([gain[f"gain_db{end}"] for end in ("", "_low", "_high")])
        added.append(2 * (first.high - first.low))
    coverage, width = coverage_and_width(found, 2)
    assert coverage >= 0.92
    assert width < 1.5
    assert np.ptp(found, axis=1).mean() < np.mean(added) / 2


@pytest.mark.parametrize("start", [-30, 3.5, 40])
def test_a_search_finds_a_closed_form_from_any_start(start):
    def measure(level, roughly):
        rate = stats.norm.sf(10 ** (level / 20))
        return {"ber": rate, "ber_low": 0.999 * rate, "ber_high": 1.001 * rate}

    found = targets.crossing({}, 60, measure, "ber", 1e-3, start=start)
    assert found.low < 20 * math.log10(stats.norm.isf(1e-3)) < found.high < found.low + 0.01


@pytest.mark.parametrize(("metric", "target"), [("sep", 0.05), ("ber", 0.02), ("gmi", 3.0)])
def test_simulated_gains_on_the_symbol_link_are_paired_and_hold_the_integral(metric, target):
    shapes = [mlg.Constellation.qam(16), mlg.Constellation.hexagonal(16)]
    setting = shapes, mlg.AWGNChannel(0), mlg.EuclideanDetector
    options = {"axis": "snr_db", "values": [8, 17], "metrics": [metric], "target": target}
    exact = mlg.compare(*setting, **options)[-1]
    rows = mlg.compare(*setting, **options, method="monte_carlo", max_trials=20_000)
    first, own = rows[0], rows[-1]
    assert own["gain_db_low"] < exact["gain_db"] < own["gain_db_high"]
    added = sum(row["required_db_high"] - row["required_db_low"] for row in (first, own))
    assert own["gain_db_high"] - own["gain_db_low"] < 0.7 * added
    assert PARTS not in own


def test_two_equal_detectors_have_a_coded_gain_of_zero_whatever_their_own_limits():
    detectors = {"one": mlg.EuclideanDetector, "same": mlg.EuclideanDetector}
    options = {"axis": "snr_db", "values": [5, 8], "metrics": ["bler"], "target": 0.1}
    rows = mlg.compare(mlg.Constellation.qam(16), mlg.AWGNChannel(0), detectors, **options)
    row = rows[-1]
    assert row["gain_db_low"] < row["gain_db"] == 0 < row["gain_db_high"]
    assert row["gain_db_high"] < (row["required_db_high"] - row["required_db"]) / 3
