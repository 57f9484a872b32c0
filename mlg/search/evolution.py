"""The paper's method: differential evolution, then local refinement."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, differential_evolution

from mlg import validation
from mlg.arrays import Floats
from mlg.constellations.constellation import Constellation
from mlg.search.constraints import normalised
from mlg.search.posing import DesignedFor, Links, posed
from mlg.search.refinement import POLISH_FROM, descend, polish
from mlg.search.search import Design, Search, Step
from mlg.search.starts import scattered, standard_shapes
from mlg.search.surrogate import Surrogate

_EXPLORE_UNTIL = 0.15
_RELABELLED = 6  # members that go on, where labels count


def design_de(
    order: int,
    channel: Links,
    detector: DesignedFor = None,
    *,
    start: Constellation | None = None,
    objective: str = "sep",
    min_distance: float | None = None,
    max_papr_db: float | None = None,
    seed: int = 0,
    effort: float = 1.0,
    seconds: float | None = None,
    population: int = 40,
    callback: Callable[[Step], None] | None = None,
) -> Design:
    """Design ``order`` points at unit mean energy, by differential evolution.

    Args:
        channel: the link to design for, or a list of links whose mean objective is optimised. Under
            fading, OFDM, a radar or a capture, the design works on simulated samples. It may be an
            ``mlg.nr.Uplink``, whose MCS must then have this order.
        detector: the class of a detector that needs no training, or a trained detector that serves
            any points, such as ``metric`` or ``gmm``. The default is ML-G. On an uplink, it is the
            ``mlg.nr.Receiver`` that equalises the symbols, and the default is ``pilots``.
        objective: ``"sep"``, ``"ber"``, ``"mi"`` or ``"gmi"``. For the BER and the GMI, the labels
            are searched together with the points.
        start: a constellation to start from. It is returned unless the design is better by more
            than the uncertainty of the comparison.
        min_distance: the least distance between points, at unit mean energy. The default is 0.01
            for the SEP. For the other objectives, points may coincide.
        max_papr_db: the most by which a point's power may exceed the mean power.
        effort: a factor on the amount of work. The same seed and effort give the same design.
        seconds: a time budget, in place of ``effort``.
        callback: a function that is called now and then with the best design so far.

    Examples:
        >>> import mlg
        >>> found = design_de(2, mlg.AWGNChannel(snr_db=0), effort=0.05)
        >>> print(f"{found.sep:.3f}")  # Q(√2): two opposite points
        0.079
    """
    rng = np.random.default_rng(validation.seed(seed))
    population = validation.integer("population", population, 5, 10_000)
    problem = posed(order, channel, detector, min_distance, objective, max_papr_db, seed)
    search = Search(problem, start, effort, seconds, callback)

    def method() -> None:
        surrogate = Surrogate(search.problem)
        starts = _explore(search, surrogate, population, rng)
        search.begin_refinement()
        if problem.labelled:
            starts = [*starts[:1], *map(surrogate.relabelled, starts[:_RELABELLED])]
        # Evolution leaves large constellations far from any minimum, so shapes go first.
        starts[0:0] = standard_shapes(problem)
        while search.progress < POLISH_FROM or not search.archive.entries:
            # After the evolved population, starts hop from the best minima found.
            points = starts.pop(0) if starts else search.archive.propose(rng)
            value, points = descend(search, surrogate, surrogate.cost, points, until=POLISH_FROM)
            search.consider(value, points)
        polish(search)

    return search.run(method)


def _explore(
    search: Search, surrogate: Surrogate, population: int, rng: np.random.Generator
) -> list[Floats]:
    """Evolve a population, and return its better half, best first."""
    problem = search.problem
    members = np.stack([scattered(problem.order, rng) for _ in range(population)])
    if search.start is not None:
        members[0] = search.start
    search.offer(members[0] if search.start is not None else problem.fallback)
    due = 0.0

    def objective(columns: Floats) -> Floats:
        points = normalised(columns.T.reshape(-1, problem.order, 2))
        search.spend(len(points) * surrogate.cost)
        return np.asarray(np.log(surrogate(points)[0]) + problem.constraints.penalty(points)[0])

    def generation(intermediate_result: OptimizeResult) -> bool:
        nonlocal due
        if search.progress >= due and search.can_spare_offer:
            search.offer(intermediate_result.x.reshape(-1, 2))
            due = search.progress + _EXPLORE_UNTIL / 6
        return search.progress > _EXPLORE_UNTIL

    reach = max(2.5, float(abs(members).max()))
    evolve: Any = differential_evolution  # its stubs know no vectorised objective
    found = evolve(
        objective,
        [(-reach, reach)] * (2 * problem.order),
        strategy="currenttobest1bin",
        maxiter=10**9,
        tol=0,
        atol=1e-3,
        recombination=0.3,
        rng=rng,
        callback=generation,
        polish=False,
        init=members.reshape(population, -1),
        updating="deferred",
        vectorized=True,
    )
    if search.can_spare_offer:
        search.offer(found.x.reshape(-1, 2))
    ranked = np.argsort(found.population_energies)[: population // 2]
    return list(found.population[ranked].reshape(-1, problem.order, 2))
