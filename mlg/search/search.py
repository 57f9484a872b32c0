"""What every design method shares: the budget, the best design so far, and the result."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlg import limits
from mlg.arrays import Floats, Integers, to_numpy
from mlg.constellations import labelling
from mlg.constellations.constellation import Constellation
from mlg.evaluation.adaptive import TOLERANCE
from mlg.evaluation.error_rates import confusion
from mlg.evaluation.estimate import Estimate
from mlg.limits import InputError
from mlg.search.archive import Archive
from mlg.search.problem import Problem, as_array, closest

REPORTED_TOLERANCE = 1e-4
_WORK = 6e8  # density evaluations at order 16 and effort 1
_CALL_WORK = 10_000  # what the Python around one evaluation costs, in the same units


@dataclass(frozen=True)
class Step:
    """The best design after ``seconds`` of search, with ``progress`` of the budget spent.

    ``sep`` is ``Problem.score``: below about 1e-170, it is taken at a lower SNR.
    """

    seconds: float
    progress: float
    sep: float
    constellation: Constellation


@dataclass(frozen=True)
class Design:
    """``history`` has every improvement. After Ctrl-C, this is the best design until then."""

    constellation: Constellation
    sep: Estimate
    sep_before_refinement: Estimate
    seconds: float
    history: list[Step]
    interrupted: bool

    def __repr__(self) -> str:
        ending = ", interrupted" if self.interrupted else ""
        found = f"order={self.constellation.order}, sep={self.sep}"
        return f"Design({found}, seconds={self.seconds:.1f}{ending})"


class Search:
    """The budget is counted in work, which repeats exactly, unless ``seconds`` is given."""

    def __init__(
        self,
        problem: Problem,
        start: Constellation | None,
        effort: float,
        seconds: float | None,
        callback: Callable[[Step], None] | None,
    ) -> None:
        self.problem, self.start, self.callback = problem, start, callback
        self.seconds = None if seconds is None else limits.real("seconds", seconds, 0.1, 1e7)
        size = problem.order / 16
        self.effort = limits.real("effort", effort, 1e-4, 1e4)
        self.limit = self.effort * _WORK * min(size**1.3, size, 6)
        if start is not None and start.order != problem.order:
            raise InputError(f"the start has {start.order} points; set the order to match")
        if start is not None and closest(as_array(start)) < problem.min_distance:
            raise InputError(f"the start needs min_distance ≤ {closest(as_array(start)):.3g}")
        self.archive = Archive(problem)
        self.work, self.began = 0.0, time.perf_counter()
        self.history: list[Step] = []
        self.unrefined: Constellation | None = None
        if start is not None:
            self.offer(as_array(start))

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @property
    def progress(self) -> float:
        return self.elapsed / self.seconds if self.seconds else self.work / self.limit

    def spend(self, work: float) -> None:
        self.work += work + _CALL_WORK

    def offer(self, points: Floats) -> None:
        """Judge points with the real evaluator, and keep them if they are the best so far."""
        feasible = self.problem.feasible(points)
        value = math.inf if feasible is None else self.problem.score(feasible, TOLERANCE).value
        if value < (self.history[-1].sep if self.history else math.inf):
            self.history.append(Step(self.elapsed, self.progress, value, Constellation(feasible)))
        self.report()

    def consider(self, value: float, points: Floats) -> None:
        """Archive a local minimum of the surrogate, and offer it if it takes the lead."""
        if self.archive.add(value, points):
            self.offer(points)
        else:
            self.report()

    def report(self) -> None:
        if self.callback and self.history:
            best = self.history[-1]
            self.callback(Step(self.elapsed, self.progress, best.sep, best.constellation))

    def state(self) -> dict[str, Any]:
        """Plain values from which ``restore`` carries on."""
        steps = [(s.seconds, s.progress, s.sep, as_array(s.constellation)) for s in self.history]
        return {
            "work": self.work,
            "elapsed": self.elapsed,
            "archive": [(value, points.tolist()) for value, points in self.archive.entries],
            "history": [(t, done, sep, points.tolist()) for t, done, sep, points in steps],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.work, self.began = state["work"], time.perf_counter() - state["elapsed"]
        self.archive.entries = [(value, np.array(points)) for value, points in state["archive"]]
        self.history = [
            Step(t, done, sep, Constellation(x)) for t, done, sep, x in state["history"]
        ]

    def begin_refinement(self) -> None:
        self.unrefined = self.history[-1].constellation if self.history else None

    def run(self, method: Callable[[], None]) -> Design:
        interrupted = False
        try:
            method()
        except KeyboardInterrupt:
            if not self.history:
                raise
            interrupted = True
        seconds, problem = self.elapsed, self.problem
        best = self.history[-1].constellation if self.history else problem.lattice
        if self.start is not None:
            # A gain within the evaluator's error is no gain.
            new, old = (problem.score(as_array(x), REPORTED_TOLERANCE) for x in (best, self.start))
            best = best if new.value + new.error < old.value - old.error else self.start
        before, after = (problem.sep(x, REPORTED_TOLERANCE) for x in (self.unrefined or best, best))
        labelled = Constellation(as_array(best), self._labels(best))
        return Design(labelled, after, before, seconds, self.history, interrupted)

    def _labels(self, points: Constellation) -> Integers:
        """Binary switching on the confusion matrix, which is the BER exactly."""
        if not labelling.has_bits(points.order):
            return np.arange(points.order)
        weights = sum(
            to_numpy(confusion(self.problem.detector(points, c), c, tol=1e-2).matrix)
            for c in self.problem.backed_off(40)
        )
        own = points is self.start
        first = to_numpy(points.labels) if own else labelling.quasi_gray(to_numpy(points.points))
        return labelling.binary_switching(np.asarray(weights), first)
