"""What every design method shares: the budget, the best design so far, and the result."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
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
from mlg.search.constraints import closest
from mlg.search.problem import Problem, as_array

REPORTED_TOLERANCE = 1e-4
_WORK = 6e8  # density evaluations at order 16 and effort 1
_RATE_WORK = 3  # times that, since rates have many more minima that are nearly as good
_CALL_WORK = 10_000  # what the Python around one evaluation costs, in the same units
# A time budget runs to this share, less what the closing evaluations will take. The search may
# end at POLISH_FROM of that, so both ends stay within a fifth of the budget.
_HORIZON = 1.06
_CLOSING_OFFERS, _PRECISE_OFFERS = 3, 30  # their cost, at each tolerance
_PRECISE_SHARE, _LABEL_SHARE, _OFFER_SHARE = 0.08, 0.04, 0.15  # of a time budget


@dataclass(frozen=True)
class Step:
    """The best design after ``seconds`` of search, with ``progress`` of the budget spent.

    ``value`` is that of the objective, and ``sep`` is the same if that is the SEP, else None.
    Below about 1e-170, an error rate is taken at a lower SNR.
    """

    seconds: float
    progress: float
    sep: float | None
    constellation: Constellation
    value: float


@dataclass(frozen=True)
class Design:
    """``value`` is that of the ``objective``, and ``history`` has every improvement.

    After Ctrl-C, this is the best design until then.
    """

    constellation: Constellation
    sep: Estimate
    sep_before_refinement: Estimate
    seconds: float
    history: list[Step]
    interrupted: bool
    objective: str
    value: Estimate

    def __repr__(self) -> str:
        ending = ", interrupted" if self.interrupted else ""
        found = f"order={self.constellation.order}, {self.objective}={self.value}"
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
        self.problem, self.callback = problem, callback
        self.seconds = None if seconds is None else limits.real("seconds", seconds, 0.1, 1e7)
        size = problem.order / 16
        self.effort = limits.real("effort", effort, 1e-4, 1e4)
        work = (
            _RATE_WORK * min(size**1.3, size) if problem.more_is_better else min(size**1.3, size, 6)
        )
        self.limit = self.effort * _WORK * work
        self._given, self.start = start, None if start is None else _checked(start, problem)
        self.archive = Archive(problem)
        self.work, self.began = 0.0, time.perf_counter()
        self.history: list[Step] = []
        self.unrefined: Constellation | None = None
        self._offer_times: list[float] = []
        self._loss = math.inf
        if self.start is not None:
            self.offer(self.start)

    @property
    def best(self) -> Floats:
        return as_array(self.history[-1].constellation)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @property
    def progress(self) -> float:
        return self.progress_after(0.0)

    @property
    def offer_seconds(self) -> float:
        """What one evaluation takes. The first may have compiled kernels."""
        return min(self._offer_times[-2:], default=0.0)

    def progress_after(self, seconds: float) -> float:
        if not self.seconds:
            return self.work / self.limit
        closing = self.offer_seconds * (_PRECISE_OFFERS if self._precise else _CLOSING_OFFERS)
        return (self.elapsed + seconds) / max(_HORIZON * self.seconds - closing, 1e-3)

    def has_time_for(self, offers: float) -> bool:
        return not self.seconds or self.progress_after(offers * self.offer_seconds) < 1

    def spend(self, work: float) -> None:
        self.work += work + _CALL_WORK

    def offer(self, points: Floats) -> None:
        """Judge points with the real evaluator, and keep them if they are the best so far."""
        began, feasible = time.perf_counter(), self.problem.constraints.feasible(points)
        if feasible is not None:
            loss = self.problem.score(feasible, TOLERANCE).value
            self._offer_times.append(time.perf_counter() - began)
            if loss < self._loss:
                self._record(self.elapsed, self.progress, loss, feasible)
        self.report()

    def consider(self, value: float, points: Floats) -> None:
        """Archive a local minimum of the surrogate, and offer it if it takes the lead."""
        if self.archive.add(value, points) and self.can_spare_offer:
            self.offer(points)
        else:
            self.report()

    @property
    def can_spare_offer(self) -> bool:
        """An offer before the end only shows progress, so it must not crowd out the search."""
        return not self.seconds or sum(self._offer_times[1:]) <= _OFFER_SHARE * self.elapsed

    def report(self) -> None:
        if self.callback and self.history:
            self.callback(replace(self.history[-1], seconds=self.elapsed, progress=self.progress))

    def state(self) -> dict[str, Any]:
        """Plain values from which ``restore`` carries on."""
        steps = [
            (
                s.seconds,
                s.progress,
                self.problem.converted(s.value),
                as_array(s.constellation).tolist(),
            )
            for s in self.history
        ]
        archive = [(value, points.tolist()) for value, points in self.archive.entries]
        return {"work": self.work, "elapsed": self.elapsed, "archive": archive, "history": steps}

    def restore(self, state: dict[str, Any]) -> None:
        self.work, self.began = state["work"], time.perf_counter() - state["elapsed"]
        self.archive.entries = [(value, np.array(points)) for value, points in state["archive"]]
        self.history = []
        for step in state["history"]:
            self._record(*step)

    def begin_refinement(self) -> None:
        self.unrefined = self.history[-1].constellation if self.history else None

    def run(self, method: Callable[[], None]) -> Design:
        interrupted, problem = False, self.problem
        try:
            method()
        except KeyboardInterrupt:
            if not self.history:
                raise
            interrupted = True
        if not self.history:
            self.offer(problem.fallback)
        tol = REPORTED_TOLERANCE if self._precise else TOLERANCE
        best = self.history[-1].constellation
        if self.start is not None and self._given is not None:
            # A gain within the evaluator's error is no gain.
            new, old = (problem.score(x, tol) for x in (self.best, self.start))
            if new.value + new.error >= old.value - old.error:
                best = problem.turned(self._given, back=True)
        if not problem.labelled:
            best = Constellation(
                as_array(best), self._labels(best, best is self.history[-1].constellation)
            )
        sep = problem.measure("sep", best, tol)
        before = problem.measure("sep", self.unrefined, tol) if self.unrefined else sep
        value = sep if problem.objective == "sep" else problem.measure(problem.objective, best, tol)
        found = problem.turned(best), sep, before, self.elapsed, self.history, interrupted
        return Design(*found, problem.objective, value)

    @property
    def _precise(self) -> bool:
        """Whether there is time to report at the finer tolerance."""
        return (
            not self.seconds or _PRECISE_OFFERS * self.offer_seconds < _PRECISE_SHARE * self.seconds
        )

    def _record(self, seconds: float, progress: float, loss: float, points: Floats) -> None:
        self._loss, value = loss, self.problem.converted(loss)
        sep = value if self.problem.objective == "sep" else None
        self.history.append(Step(seconds, progress, sep, Constellation(points), value))

    def _labels(self, points: Constellation, fresh: bool) -> Integers:
        """Binary switching on the confusion matrix, which is the BER exactly."""
        if not labelling.has_bits(points.order):
            return np.arange(points.order)
        weights = sum(
            to_numpy(confusion(self.problem.detector(points, c), c, tol=1e-2).matrix)
            for c in self.problem.backed_off(40)
        )
        first = (
            labelling.on_gray_grid(to_numpy(points.points)) if fresh else to_numpy(points.labels)
        )
        seconds = _LABEL_SHARE * self.seconds if self.seconds else math.inf
        return labelling.binary_switching(np.asarray(weights), first, seconds=seconds)


def _checked(start: Constellation, problem: Problem) -> Floats:
    if start.order != problem.order:
        raise InputError(f"the start has {start.order} points; set the order to match")
    points = problem.as_start(start)
    if closest(points) < problem.min_distance:
        raise InputError(f"the start needs min_distance ≤ {closest(points):.3g}")
    if not problem.constraints.met_by(points):
        papr_db = 10 * math.log10((points**2).sum(axis=1).max())
        raise InputError(f"the start needs max_papr_db ≥ {math.ceil(100 * papr_db) / 100}")
    return points
