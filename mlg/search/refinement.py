"""Local descent under the energy and distance constraints."""

import contextlib
import math
import time
from typing import Any

import numpy as np
from scipy.optimize import minimize

from mlg.arrays import Floats
from mlg.search.constraints import normalised
from mlg.search.problem import Loss
from mlg.search.search import Search
from mlg.search.starts import standard_shapes
from mlg.search.surrogate import Surrogate

POLISH_FROM = 0.8  # the share of the budget after which only the finalists go on
_EXACT_FROM = 0.95
_RATE_STEPS, _RATE_PRECISION = 4, 10  # times those for an error rate, whose minima are less flat
_GRADIENT_COST = 5  # of the exact SEP's gradient, in evaluations of it
_TINY = 1e-300


class _OutOfTime(Exception):
    pass


def descend(
    search: Search,
    objective: Loss,
    cost: float,
    start: Floats,
    steps: int = 80,
    tol: float = 1e-5,
    until: float = math.inf,
) -> tuple[float, Floats]:
    """L-BFGS on ln loss. Normalising holds the energy, and penalties the other constraints."""
    problem = search.problem
    best, took = (math.inf, normalised(start)), 0.0
    # L-BFGS opens with a step of length one, which should be small beside the spacing.
    unit = 0.1 * problem.spacing
    if problem.more_is_better:
        steps, tol = _RATE_STEPS * steps, tol / _RATE_PRECISION

    def log_loss(flat: Floats) -> tuple[float, Floats]:
        nonlocal best, took
        if best[0] < math.inf and search.progress_after(took) > until:
            raise _OutOfTime
        began, points = time.perf_counter(), normalised(flat.reshape(-1, 2))
        (value, slope), (penalty, push) = objective(points), problem.constraints.penalty(points)
        search.spend(cost)
        value = max(float(value), _TINY)
        slope = slope / value + push
        slope -= points * (slope * points).sum() / problem.order
        total, took = math.log(value) + float(penalty), time.perf_counter() - began
        best = (total, points) if total < best[0] else best
        return total, slope.ravel() / math.sqrt(2 * np.mean(flat**2))

    options: Any = {"maxfun": steps, "ftol": tol, "gtol": 0.0}
    with contextlib.suppress(_OutOfTime):
        minimize(log_loss, best[1].ravel() / unit, jac=True, method="L-BFGS-B", options=options)
    return best


def polish(search: Search) -> None:
    """Take the finalists down a finer surrogate, and the winner down the exact loss if known."""
    problem = search.problem
    fine = Surrogate(problem, problem.polish_fineness)
    finalists = np.stack([points for _, points in search.archive.entries])
    # The coarse surrogate has ranked them partly by its own errors.
    search.spend(len(finalists) * fine.cost)
    losses = np.log(fine(finalists)[0] + _TINY) + problem.constraints.penalty(finalists)[0]
    for points in finalists[losses.argsort()]:
        search.offer(descend(search, fine, fine.cost, points, 60, 1e-6, until=_EXACT_FROM)[1])
        if search.progress_after(search.offer_seconds) > _EXACT_FROM:
            break
    for shape in standard_shapes(problem):
        if search.has_time_for(1):
            search.offer(shape)
    if problem.exact_loss and search.history and search.has_time_for(3 * _GRADIENT_COST):
        steps = math.ceil(320 / max(problem.order, 16) * min(search.effort, 1))
        until = 1 - search.progress_after(search.offer_seconds) + search.progress
        search.offer(descend(search, problem.exact_loss, 0, search.best, steps, 1e-6, until)[1])
