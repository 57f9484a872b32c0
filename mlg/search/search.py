"""What every design method shares: the budget, the best design so far, and the result."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mlg import validation
from mlg.arrays import Floats, Integers, to_numpy
from mlg.constellations import labelling
from mlg.constellations.constellation import Constellation
from mlg.evaluation.estimate import Estimate
from mlg.search.archive import Archive
from mlg.search.constraints import closest
from mlg.search.problem import Problem, as_array, mean_of
from mlg.validation import InputError

_WORK = 6e8  # density evaluations at order 16 and effort 1
_RATE_WORK = 3  # times that, since rates have many more minima that are nearly as good
_CALL_WORK = 10_000  # what the Python around one evaluation costs, in the same units
# A time budget runs to this share, less what the closing evaluations will take. The search may
# end at POLISH_FROM of that, so both ends stay within a fifth of the budget.
_HORIZON = 1.06
_CLOSING_OFFERS, _PRECISE_OFFERS = 5, 40  # their cost, at each tolerance
_PRECISE_SHARE, _LABEL_SHARE, _OFFER_SHARE = 0.08, 0.04, 0.15  # of a time budget


@dataclass(frozen=True)
class Step:
    """The best design after ``seconds`` of search, when the share ``progress`` has been spent.

    ``value`` is the value of the objective. ``sep`` is the same if the objective is the SEP, and
    otherwise None. An error rate that is too small to compute or to simulate is taken at a lower
    SNR.
    """

    seconds: float
    progress: float
    sep: float | None
    constellation: Constellation
    value: float


@dataclass(frozen=True)
class Design:
    """The result of a design. After Ctrl-C, it is the best design found until then.

    ``value`` is the value of the ``objective``, and ``history`` has every improvement.
    ``difference_from_qam`` is the design's value less QAM's, if the order is a power of two. On a
    simulated link, both constellations are measured on the same fresh samples for it, and each
    ``error`` is the half-width of a 95 % interval.
    """

    constellation: Constellation
    sep: Estimate
    sep_before_refinement: Estimate
    seconds: float
    history: list[Step]
    interrupted: bool
    objective: str
    value: Estimate
    difference_from_qam: Estimate | None = field(default=None, kw_only=True)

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
        self.seconds = None if seconds is None else validation.real("seconds", seconds, 0.1, 1e7)
        size = problem.order / 16
        self.effort = validation.real("effort", effort, 1e-4, 1e4)
        work = (
            _RATE_WORK * min(size**1.3, size) if problem.more_is_better else min(size**1.3, size, 6)
        )
        self.limit = self.effort * _WORK * work * problem.work_share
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
        """Score points with the real evaluator, and keep them if they are the best so far."""
        began, feasible = time.perf_counter(), self.problem.constraints.feasible(points)
        if feasible is not None:
            loss = self.problem.score(feasible)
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
        precise, best = self._precise, self.history[-1].constellation
        if self._given is not None and self.start is not None:
            best = best if problem.improves(self.best, self.start, precise) else self._given
        if not problem.labelled:
            best = Constellation(as_array(best), self._labels(best, best is not self._given))
        sep = problem.measure("sep", best, precise)
        before = problem.measure("sep", self.unrefined, precise) if self.unrefined else sep
        value, difference = sep, None
        if problem.objective != "sep":
            value = problem.measure(problem.objective, best, precise)
        if labelling.has_bits(problem.order):
            qam = Constellation.qam(problem.order)
            difference = mean_of(problem.differences(best, qam, precise))
        found = best, sep, before, self.elapsed, self.history, interrupted
        return Design(*found, problem.objective, value, difference_from_qam=difference)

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
        first = (
            labelling.on_gray_grid(to_numpy(points.points)) if fresh else to_numpy(points.labels)
        )
        seconds = _LABEL_SHARE * self.seconds if self.seconds else math.inf
        return labelling.binary_switching(self.problem.confusions(points), first, seconds=seconds)


def _checked(start: Constellation, problem: Problem) -> Floats:
    if start.order != problem.order:
        raise InputError(f"the start has {start.order} points; set the order to match")
    points = problem.as_start(start)
    if closest(points) < problem.min_distance:
        raise InputError(f"the start is too crowded; set min_distance ≤ {closest(points):.3g}")
    if not problem.constraints.met_by(points):
        papr_db = 10 * math.log10((points**2).sum(axis=1).max())
        raise InputError(
            f"the start's peak is too high; set max_papr_db ≥ {math.ceil(100 * papr_db) / 100}"
        )
    return points
