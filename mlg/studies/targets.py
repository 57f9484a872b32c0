"""The level at which a metric reaches a target, and the gains in dB that follow."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mlg import validation
from mlg.studies.metrics import METRICS, only_bounded
from mlg.studies.rows import Row
from mlg.studies.scoring import Scoring
from mlg.validation import InputError

COLUMNS = (
    *("target", "target_status"),
    *(f"{name}_db{end}" for name in ("required", "gain") for end in ("", "_low", "_high")),
)
AXES = ("snr_db", "sir_db", "ebn0_db")
_SCAN_DB = 1.0  # half the width of the narrowest hump seen, that of CAI
_RESOLUTION_DB, _REACHES_DB = 0.05, (0.125, 0.5, 1.0, 2.0)
_INTERPOLATION_DB = 0.002  # what a straight line over that resolution can miss by
_MOST_STEPS = 6  # of that size, in search of a level that is clear of the target
_SCAN_TOL, _SCAN_ERRORS = 2e-2, 5


class Crossing(NamedTuple):
    """A limit is None where the sweep's range does not contain it."""

    status: str
    value: float | None = None
    low: float | None = None
    high: float | None = None


def check(target: float, metric: str, axis: str) -> None:
    if axis not in AXES:
        raise InputError(f"a target needs sweep.axis to be one of {', '.join(AXES)}")
    most = math.log2(validation.ORDER_RANGE[1]) if METRICS[metric].more_is_better else 1
    validation.real(f"the target for {metric}", target, 1e-250, most)


def roughly(scoring: Scoring, target: float) -> Scoring:
    """Just enough to see whether a point is well clear of the target."""
    few = math.ceil(_SCAN_ERRORS / target)
    method = replace(scoring.method, tol=max(scoring.method.tol, _SCAN_TOL))
    if not METRICS[scoring.metrics[0]].more_is_better:
        method = replace(method, max_trials=min(method.max_trials, few))
    code = replace(scoring.code, max_blocks=min(scoring.code.max_blocks, few))
    return replace(scoring, method=method, code=code)


def crossing(
    known: dict[float, Row],
    top: float,
    measure: Callable[[float, bool], Row],
    metric: str,
    target: float,
) -> Crossing:
    """The level beyond which the target holds, up to the ``top`` of the sweep.

    ``known`` has the sweep's rows by level, and ``measure(level, roughly)`` gives further ones.
    Curves have humps, so the scan runs down from the top until the target first fails.
    """
    rows, excess = dict(known), partial(_excess, metric, target)

    def holds(level: float, rough: bool) -> bool:
        if level not in rows:
            rows[level] = measure(level, rough)
        undecided = excess(rows[level], "worst") > 0 >= excess(rows[level], "best")
        if undecided and (rough or level in vague):
            rows[level] = measure(level, False)
        return excess(rows[level], "") <= 0

    vague = {level for level, row in known.items() if only_bounded(row, metric)}
    levels = _filled(sorted({*known, top}))
    failing = next((x for x in reversed(levels) if not holds(x, x not in known)), None)
    if failing == levels[-1]:
        return Crossing("not reached")
    if only_bounded(rows[levels[-1]], metric) and excess(rows[levels[-1]], "worst") > 0:
        return Crossing("too few trials")
    if all(excess(row, "worst") <= 0 for row in rows.values()):
        return Crossing("always met", None, None, levels[0])
    if failing is not None:
        below, above = failing, levels[levels.index(failing) + 1]
        while above - below > _RESOLUTION_DB:
            middle = (below + above) / 2
            below, above = (below, middle) if holds(middle, False) else (middle, above)
        # Each limit needs a level nearby that is clear of the target, or it would be far too wide.
        for edge, way, limit in ((below, -1, "best"), (above, 1, "worst")):
            for reach in _REACHES_DB:
                near = (row for level, row in rows.items() if 0 <= way * (level - edge) <= reach)
                if any(way * excess(row, limit) <= 0 for row in near):
                    break
                if levels[0] < edge + way * reach < levels[-1]:
                    holds(edge + way * reach, False)

    value, low, high = (_last_crossing(rows, excess, limit) for limit in ("", "best", "worst"))
    status = "too few trials" if failing is None else "reached"
    return Crossing(status, value, _shifted(low, -1), _shifted(high, 1))


def between_points(rows: dict[float, Row], metric: str, target: float) -> Crossing:
    """The same from finished rows alone, by level.

    The curve is unknown between two levels, so the limits are the nearest levels that are clearly
    on either side of the target.
    """
    levels, excess = sorted(rows), partial(_excess, metric, target)
    if excess(rows[levels[-1]], "") > 0:
        return Crossing("not reached")
    unclear = [level for level in levels if excess(rows[level], "worst") > 0]
    if not unclear:
        return Crossing("always met", None, None, levels[0])
    if (value := _last_crossing(rows, excess, "")) is None:
        return Crossing("too few trials")
    low = max((level for level in levels if excess(rows[level], "best") > 0), default=None)
    high = min((level for level in levels if level > unclear[-1]), default=None)
    return Crossing("reached", value, low, high)


def monotonic_crossing(
    measure: Callable[[float, bool], Row], metric: str, target: float, start: float
) -> Crossing:
    """The same for a curve without humps, from levels 1 dB apart. It suits a gentle slope.

    Rough measurements lead from ``start`` to the crossing. Full ones then reach out on each side,
    until a level is clear of the target.
    """
    excess, level = partial(_excess, metric, target), start
    least, most = validation.DB_RANGE
    way = _SCAN_DB if excess(measure(level, True), "") > 0 else -_SCAN_DB
    while least < level + way < most and way * excess(measure(level + way, True), "") > 0:
        level += way
    rows = {x: measure(x, False) for x in (level, level + way) if least <= x <= most}
    for _ in range(_MOST_STEPS):
        if excess(rows[lowest := min(rows)], "best") <= 0 and lowest - _SCAN_DB >= least:
            rows[lowest - _SCAN_DB] = measure(lowest - _SCAN_DB, False)
        if excess(rows[highest := max(rows)], "worst") > 0 and highest + _SCAN_DB <= most:
            rows[highest + _SCAN_DB] = measure(highest + _SCAN_DB, False)
    value, low, high = (_last_crossing(rows, excess, limit) for limit in ("", "best", "worst"))
    return Crossing("not reached" if value is None else "reached", value, low, high)


def crossing_of(row: Row) -> Crossing:
    """Read back from the columns of a row."""
    return Crossing(*(row[key] for key in COLUMNS[1:5]))


def columns(own: Crossing, first: Crossing, target: float) -> Row:
    """The gain is how many dB less this entry needs than the first. Their limits add up."""

    def less(a: float | None, b: float | None) -> float | None:
        return None if a is None or b is None else a - b

    gains = less(first.value, own.value), less(first.low, own.high), less(first.high, own.low)
    if own is first:
        gains = (gains[0],) * 3
    return dict(zip(COLUMNS, (target, *own, *gains), strict=True))


def _excess(metric: str, target: float, row: Row, limit: str) -> float:
    """How far a row misses the target. Error rates are nearly straight in their logarithm."""
    if METRICS[metric].more_is_better:
        return float(target - row[metric + {"": "", "best": "_high", "worst": "_low"}[limit]])
    rate = row[metric + {"": "", "best": "_low", "worst": "_high"}[limit]]
    return math.log(rate / target) if rate else -math.inf


def _last_crossing(
    rows: dict[float, Row], excess: Callable[[Row, str], float], limit: str
) -> float | None:
    curve = [(level, excess(rows[level], limit)) for level in sorted(rows, reverse=True)]
    for (right, less), (left, more) in itertools.pairwise(curve):
        if less > 0:
            break
        if more > 0:
            # With no errors on the right there is no slope, only the two ends.
            share = more / (more - less) if less > -math.inf else {"best": 0.0}.get(limit, 0.5)
            return left + share * (right - left)
    return None


def _filled(levels: list[float]) -> list[float]:
    """With points in between, so that no gap is wider than a step of the scan."""
    filled = levels[:1]
    for left, right in itertools.pairwise(levels):
        between = np.linspace(left, right, math.ceil((right - left) / _SCAN_DB - 1e-9) + 1)
        filled += [*between[1:-1].tolist(), right]
    return filled


def _shifted(level: float | None, way: int) -> float | None:
    return None if level is None else level + way * _INTERPOLATION_DB
