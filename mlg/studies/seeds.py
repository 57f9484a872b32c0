"""Rows that differ only in their seed, as one row with their means and spreads."""

import math
import statistics
from typing import Any

from scipy.special import stdtrit

from mlg.studies.metrics import METRICS
from mlg.studies.rows import Row

_LARGEST_EXPONENT = 50  # far beyond any rate, and short of an overflow


def mean_over_seeds(rows: list[Row], confidence: float = 0.95) -> Row:
    """The mean of each number, or the first row's entry where a column holds text.

    A column x with limits also gets ``x_std``, ``x_min`` and ``x_max``. Its limits become those of
    the mean: they join the rows' own uncertainty with Student's interval over the seeds.
    """
    mean = rows[0] | {"seeds": len(rows)}
    for column in rows[0]:
        values = [row.get(column) for row in rows]
        if all(map(_is_number, values)):
            mean[column] = statistics.mean(values)  # type: ignore[type-var]
        elif None in values:
            mean[column] = None
    if "seed" in mean:
        mean["seed"] = None
    for column in rows[0]:
        if f"{column}_low" in mean and mean[column] is not None:
            mean |= _spread(column, [row[column] for row in rows], mean, confidence)
    return mean


def _spread(column: str, values: list[float], mean: Row, confidence: float) -> Row:
    count, value = len(values), mean[column]
    found: Row = {f"{column}_std": None, f"{column}_min": min(values), f"{column}_max": max(values)}
    if count == 1:
        return found
    found[f"{column}_std"] = deviation = statistics.stdev(values)
    below = above = float(stdtrit(count - 1, (1 + confidence) / 2)) * deviation / math.sqrt(count)
    if column in METRICS and not METRICS[column].more_is_better and value > 0:
        # An error rate varies by factors, so this interval is even on a logarithmic scale.
        factor = math.exp(min(above / value, _LARGEST_EXPONENT))
        below, above = value - value / factor, value * factor - value
    least, most = _possible(column, mean)
    # The rows may share their samples, so their own uncertainty does not shrink with their number.
    if (low := mean[f"{column}_low"]) is not None:
        found[f"{column}_low"] = max(value - math.hypot(value - low, below), least)
    if (high := mean[f"{column}_high"]) is not None:
        found[f"{column}_high"] = min(value + math.hypot(high - value, above), most)
    return found


def _possible(column: str, row: Row) -> tuple[float, float]:
    """A level in dB may be any number."""
    if column in METRICS:
        return 0.0, METRICS[column].most(row)
    if column in ("sep_diff", "ber_diff", "bler_diff", "throughput_diff"):
        return -1.0, 1.0
    return -math.inf, math.inf


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
