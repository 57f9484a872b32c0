"""A target for a metric, and where a measured curve crosses it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlg.arrays import Floats
from mlg.evaluation.paired import Ratio
from mlg.studies.metrics import METRICS
from mlg.studies.rows import Row

_LEAST_EXCESS = -2.0  # stands for a level without errors, where a slope is needed


class Goal(NamedTuple):
    """Its methods take a ``limit``: the row's value itself, or its ``best`` or its ``worst``."""

    metric: str
    target: float

    def excess(self, row: Row, limit: str = "value") -> float:
        """How far a row misses the target. It is positive if the row fails."""
        best, worst = ("_high", "_low") if self._is_rate_of_data else ("_low", "_high")
        ending = {"value": "", "best": best, "worst": worst}[limit]
        return float(self.excess_of(np.float64(row[self.metric + ending])))

    def excess_of(self, values: Floats | np.float64) -> Floats:
        """Error rates are nearly straight in their logarithm."""
        if self._is_rate_of_data:
            return np.asarray(self.target - values)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(values / self.target))

    def clearly_holds(self, row: Row) -> bool:
        return self.excess(row, "worst") <= 0

    def clearly_fails(self, row: Row) -> bool:
        return self.excess(row, "best") > 0

    def is_undecided(self, row: Row) -> bool:
        return not self.clearly_holds(row) and not self.clearly_fails(row)

    def crossed_at(self, rows: dict[float, Row], limit: str = "value") -> float | None:
        """None if the curve fails at the highest level, or holds at them all."""
        levels = sorted(rows)
        excess = np.array([[self.excess(rows[level], limit) for level in levels]])
        (level,) = _last_crossings(np.array(levels), excess, at_once=limit == "best")
        return None if math.isnan(level) else float(level)

    @property
    def _is_rate_of_data(self) -> bool:
        return METRICS[self.metric].more_is_better


@dataclass(frozen=True)
class SimulatedLevel:
    """The level at which a simulated curve meets its goal, as a ``Statistic`` that can be paired.

    Each of ``ratios`` comes from the same samples, at one of two or more rising ``levels``.
    """

    goal: Goal
    levels: Sequence[float]
    ratios: Sequence[Ratio]

    @property
    def parts(self) -> int:
        return max(ratio.parts for ratio in self.ratios)

    @property
    def of_capture(self) -> bool:
        return self.ratios[0].of_capture

    @property
    def balanced(self) -> Sequence[float]:
        return self.ratios[0].balanced

    @property
    def unseen(self) -> float:
        change = min(ratio.unseen for ratio in self.ratios)
        return abs(float(self.goal.excess_of(np.float64(self.goal.target + change)))) / self._slope

    def weighted(self, weights: Floats) -> Floats:
        """A curve that does not cross the target between the levels goes on at the mean slope."""
        excess = self._excess(weights)
        beyond_end = self.levels[-1] + excess[:, -1] / self._slope
        before_start = self.levels[0] + excess[:, 0] / self._slope
        outside = np.where(excess[:, -1] > 0, beyond_end, before_start)
        between = _last_crossings(np.array(self.levels), excess)
        return np.where(np.isnan(between), outside, between)

    def _excess(self, weights: Floats) -> Floats:
        return self.goal.excess_of(np.stack([x.weighted(weights) for x in self.ratios], axis=1))

    @property
    def _slope(self) -> float:
        """By how much the excess falls in one dB."""
        (excess,) = self._excess(np.ones((1, self.parts)))
        fall = excess.max() - max(excess[-1], _LEAST_EXCESS)
        return float(fall / (self.levels[-1] - self.levels[0]))


def _last_crossings(levels: Floats, excess: Floats, at_once: bool = False) -> Floats:
    """For each curve ``[curves, levels]``, the level beyond which it holds, or else NaN.

    A rate that falls to zero has no slope in its logarithm. It is taken to fall in a straight line,
    or else ``at_once``.
    """
    fails = excess > 0
    crosses = fails.any(axis=1) & ~fails[:, -1]
    left = len(levels) - 1 - fails[crosses, ::-1].argmax(axis=1)
    more, less = excess[crosses, left], excess[crosses, left + 1]
    to_zero = 0.0 if at_once else -np.expm1(-more)
    share = np.where(less > -np.inf, more / (more - less), to_zero)
    found = np.full(len(excess), np.nan)
    found[crosses] = levels[left] + share * (levels[left + 1] - levels[left])
    return found
