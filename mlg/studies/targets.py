"""The level at which a metric reaches a target, and the gains in dB that follow."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from mlg import validation
from mlg.evaluation import paired
from mlg.evaluation.paired import Ratio
from mlg.studies.goals import Goal, SimulatedLevel
from mlg.studies.metrics import METRICS, only_bounded
from mlg.studies.rows import PARTS, Row
from mlg.studies.scoring import Scoring
from mlg.validation import InputError

Measure = Callable[[float, bool], Row]  # from a level, and whether a rough result is enough

COLUMNS = (
    *("target", "target_status"),
    *(f"{name}_db{end}" for name in ("required", "gain") for end in ("", "_low", "_high")),
)
AXES = ("snr_db", "sir_db", "ebn0_db")
_SCAN_DB = 1.0  # half the width of the narrowest hump seen, that of CAI
_STEP_DB = 2.0  # from a start; a shallow curve then needs few levels, and a steep one is bisected
_RESOLUTION_DB = 0.05
_INTERPOLATION_DB = 0.002  # what a straight line over that resolution can miss by
_REACHES_DB = (0.125, 0.5, 1.0, 2.0, 4.0, 6.0)  # in search of a level clear of the target
_WORST_BOUND = 10  # times the target; above that, a run without errors says nothing about it
_SCAN_TOL, _SCAN_ERRORS = 2e-2, 5


class Crossing(NamedTuple):
    """A limit is None where the measured levels do not contain it.

    ``simulated`` is what pairs it with another crossing from the same samples.
    """

    status: str
    value: float | None = None
    low: float | None = None
    high: float | None = None
    simulated: SimulatedLevel | None = None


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
    measure: Measure | None,
    metric: str,
    target: float,
    start: float | None = None,
    bottom: float = validation.DB_RANGE[0],
) -> Crossing:
    """The level beyond which the target holds. Every search for a level, on either link, is this.

    Curves have humps, so a scan runs down from the ``top`` until the target first fails. The search
    then bisects, and reaches out on each side for a level that is clear of the target.

    Args:
        known: finished rows by level. The scan ends at the lowest of them.
        measure: gives further rows, all from the same samples. Without it, nothing is known between
            two levels, so the limits are the nearest levels that are clear of the target.
        start: with it, rough measurements lead from there to the crossing. The scan then begins
            where the target holds at two levels in a row, and may go down to the ``bottom``.
    """
    curve = _Curve(Goal(metric, target), known, measure)
    if start is None:
        levels = sorted(known) if measure is None else _filled(sorted({*known, top}))
    else:
        start = curve.rough_crossing(start, bottom, top)
        levels = _steps(start, bottom)[:0:-1] + curve.climbed(_steps(start, top))
    bottom = levels[0]

    failing = next((level for level in reversed(levels) if not curve.holds(level)), None)
    if failing == levels[-1]:
        return Crossing("not reached")
    if all(map(curve.goal.clearly_holds, curve.rows.values())):
        return Crossing("always met", None, None, bottom)
    highest = curve.rows[levels[-1]]
    if only_bounded(highest, metric) and highest[f"{metric}_high"] > _WORST_BOUND * target:
        return Crossing("too few trials")
    if measure is None or failing is None:
        return curve.read_off()
    below, above = curve.bisected(failing, levels[levels.index(failing) + 1])
    return curve.read_off(curve.around(below, above, bottom, top))


class _Curve:
    """The ``rows`` that a search has, by level."""

    def __init__(self, goal: Goal, known: dict[float, Row], measure: Measure | None) -> None:
        self.goal = goal
        self.rows = dict(known)
        self._measure = measure
        self._roughly = measure and cache(lambda level: measure(level, True))
        self._in_full: set[float] = set()  # the other rows are rough, or from other samples

    def in_full(self, level: float) -> Row:
        if self._measure and level not in self._in_full:
            self.rows[level] = self._measure(level, False)
            self._in_full.add(level)
        return self.rows[level]

    def holds(self, level: float) -> bool:
        """Measured no more exactly than it takes to tell."""
        if self._roughly and level not in self.rows:
            self.rows[level] = self._roughly(level)
        if self.goal.is_undecided(self.rows[level]):
            self.in_full(level)
        return self.goal.excess(self.rows[level]) <= 0

    def rough_crossing(self, start: float, bottom: float, top: float) -> float:
        """The nearest level that seems to hold, while the one below it seems to fail."""

        def seems_to_hold(level: float) -> bool:
            return not self._roughly or self.goal.excess(self._roughly(level)) <= 0

        if not seems_to_hold(start):
            upward = _steps(start, top)
            return next(filter(seems_to_hold, upward), upward[-1])
        return list(itertools.takewhile(seems_to_hold, _steps(start, bottom)))[-1]

    def climbed(self, levels: list[float]) -> list[float]:
        """The first of ``levels``, up to two in a row at which the target holds."""
        for count, pair in enumerate(itertools.pairwise(levels), 2):
            if all(map(self.holds, pair)):
                return levels[:count]
        return levels

    def bisected(self, below: float, above: float) -> tuple[float, float]:
        """Once neither end is clear of the target, a finer step would resolve only chance."""
        while above - below > _RESOLUTION_DB:
            if all(self.goal.is_undecided(self.rows[end]) for end in (below, above)):
                break
            middle = (below + above) / 2
            fails = self.goal.excess(self.in_full(middle)) > 0
            below, above = (middle, above) if fails else (below, middle)
        return below, above

    def around(self, below: float, above: float, bottom: float, top: float) -> list[float]:
        """Levels measured in full, out to one on each side that is clear of the target."""

        def ends_above(row: Row) -> bool:
            return self.goal.clearly_holds(row) or only_bounded(row, self.goal.metric)

        downward = self._outward(below, bottom, above - below, self.goal.clearly_fails)
        return sorted(downward + self._outward(above, top, above - below, ends_above))

    def _outward(
        self, edge: float, end: float, step: float, is_clear: Callable[[Row], bool]
    ) -> list[float]:
        """It takes the levels that have a row. Where those lie too far apart, it adds one."""
        way, passed = math.copysign(1, end - edge), [edge]
        for reach in (min(x, abs(end - edge)) for x in _REACHES_DB if x >= step):
            if is_clear(self.in_full(passed[-1])):
                break
            within = [x for x in self.rows if way * passed[-1] < way * x <= way * edge + reach]
            for level in sorted(within, key=lambda x: way * x) or [edge + way * reach]:
                if level not in passed and not is_clear(self.in_full(passed[-1])):
                    passed.append(level)
        self.in_full(passed[-1])
        return passed

    def read_off(self, near: list[float] | None = None) -> Crossing:
        """``near`` are the levels around the crossing, which were measured on the same samples."""
        goal, rows = self.goal, self.rows
        value, low, high = (goal.crossed_at(rows, limit) for limit in ("value", "best", "worst"))
        low = None if low is None else low - _INTERPOLATION_DB
        high = None if high is None else high + _INTERPOLATION_DB
        if self._measure is None:
            low = max((x for x in rows if goal.clearly_fails(rows[x])), default=None)
            unclear = max(x for x in rows if not goal.clearly_holds(rows[x]))
            high = min((x for x in rows if x > unclear), default=None)
        if value is None:
            return Crossing("too few trials", None, low, high)
        simulated = None
        if near and near[0] <= value <= near[-1] and all(rows[x].get(PARTS) for x in near):
            simulated = SimulatedLevel(goal, near, [Ratio(**rows[x][PARTS]) for x in near])
        return Crossing("reached", value, low, high, simulated)


def crossing_of(row: Row) -> Crossing:
    """Read back from the columns of a row."""
    return Crossing(*(row[key] for key in COLUMNS[1:5]))


def columns(own: Crossing, first: Crossing, target: float, confidence: float = 0.95) -> Row:
    """The gain is how many dB less this entry needs than the first.

    Its limits are paired if both were simulated. Otherwise the limits of the two levels add up.
    """

    def less(a: float | None, b: float | None) -> float | None:
        return None if a is None or b is None else a - b

    gain = less(first.value, own.value)
    ends = less(first.low, own.high), less(first.high, own.low)
    if own is first:
        ends = gain, gain
    elif own.simulated and first.simulated:
        _, low, high = paired.difference(first.simulated, own.simulated, 1 - confidence)
        ends = (low, high) if math.isfinite(high - low) else (None, None)
    values = target, own.status, own.value, own.low, own.high, gain, *ends
    return dict(zip(COLUMNS, values, strict=True))


def _steps(start: float, end: float) -> list[float]:
    """From ``start`` toward ``end``."""
    count = math.floor(abs(end - start) / _STEP_DB)
    return [start + math.copysign(k * _STEP_DB, end - start) for k in range(count + 1)]


def _filled(levels: list[float]) -> list[float]:
    """With points in between, so that no gap is wider than a step of the scan."""
    filled = levels[:1]
    for left, right in itertools.pairwise(levels):
        between = np.linspace(left, right, math.ceil((right - left) / _SCAN_DB - 1e-9) + 1)
        filled += [*between[1:-1].tolist(), right]
    return filled
