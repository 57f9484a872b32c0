"""The interval of a mean over seeds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlg.studies.seeds import mean_over_seeds


def rows_of(metric, values, error=0.0):
    limits = [{metric: x, f"{metric}_low": x - error, f"{metric}_high": x + error} for x in values]
    return [{"order": 16, "seed": seed} | row for seed, row in enumerate(limits)]


@pytest.mark.parametrize("seeds", [2, 3, 10])
@pytest.mark.parametrize(("metric", "truth"), [("sep", 0.01), ("gmi", 2.0)])
def test_it_holds_the_true_mean_as_often_as_it_says(metric, truth, seeds):
    runs = np.random.default_rng(0).normal(truth, 0.05 * truth, (2000, seeds))
    means = [mean_over_seeds(rows_of(metric, run.tolist())) for run in runs]
    held = np.mean([row[f"{metric}_low"] <= truth <= row[f"{metric}_high"] for row in means])
    assert held == pytest.approx(0.95, abs=0.015)  # three standard errors


@given(st.lists(st.floats(1e-30, 1), min_size=1, max_size=6))
def test_an_error_rates_limits_stay_above_zero_and_around_the_mean(values):
    row = mean_over_seeds(rows_of("sep", values))
    assert 0 < row["sep_low"] <= row["sep"] <= row["sep_high"] <= 1


def test_seeds_that_agree_keep_their_own_error():
    row = mean_over_seeds(rows_of("gmi", [3.0] * 4, error=0.1))
    assert (row["gmi_low"], row["gmi_high"], row["gmi_std"]) == pytest.approx((2.9, 3.1, 0))
    assert (row["seed"], row["seeds"]) == (None, 4)
