"""Local descent under the energy and distance constraints."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from mlg.arrays import Floats
from mlg.constellations.constellation import Constellation
from mlg.constellations.labelling import has_bits
from mlg.search.problem import as_array, normalised
from mlg.search.search import Search
from mlg.search.surrogate import Surrogate

POLISH_FROM = 0.8  # the share of the budget after which only the finalists go on


def descend(
    search: Search,
    objective: Callable[[Floats], tuple[Floats | float, Floats]],
    cost: float,
    start: Floats,
    steps: int = 80,
    tol: float = 1e-5,
    until: float = math.inf,
) -> tuple[float, Floats]:
    """L-BFGS on ln SEP. Normalising holds the energy, and a penalty keeps points apart."""
    problem = search.problem
    # L-BFGS opens with a step of length one, which should be small beside the spacing.
    unit = 0.1 * problem.spacing

    def log_sep(flat: Floats) -> tuple[float, Floats]:
        points = normalised(flat.reshape(-1, 2))
        (value, slope), (penalty, push) = objective(points), problem.crowding(points)
        search.spend(cost)
        value = max(float(value), 1e-300)
        slope = slope / value + push
        slope -= points * (slope * points).sum() / problem.order
        return math.log(value) + float(penalty), slope.ravel() / math.sqrt(2 * np.mean(flat**2))

    def watch(intermediate_result: OptimizeResult) -> None:
        if search.progress > until:
            raise StopIteration

    first = normalised(start).ravel() / unit
    options: Any = {"maxfun": steps, "ftol": tol, "gtol": 0.0}
    found = minimize(log_sep, first, jac=True, method="L-BFGS-B", callback=watch, options=options)
    return float(found.fun), normalised(found.x.reshape(-1, 2))


def standard_shapes(search: Search) -> list[Floats]:
    order = search.problem.order
    shapes = [search.problem.lattice, Constellation.psk(order), Constellation.pam(order)]
    return [as_array(x) for x in shapes + ([Constellation.qam(order)] if has_bits(order) else [])]


def polish(search: Search) -> None:
    """Take the finalists down on a finer grid, and the winner down the real SEP."""
    problem, fine = search.problem, Surrogate(search.problem, 2.5)
    for shape in standard_shapes(search):
        search.offer(shape)
    for _, points in search.archive.entries:
        search.offer(descend(search, fine, fine.cost, points, 60, 1e-6, until=0.95)[1])
        if search.progress > 0.95:
            break
    best = as_array(search.history[-1].constellation)
    steps = math.ceil(320 / max(problem.order, 16) * min(search.effort, 1))
    search.offer(descend(search, problem.exact, 0, best, steps, 1e-6, until=1)[1])
