"""Exact hard decisions at a cost that hardly depends on the order."""

import math

import numpy as np

from mlg.arrays import Array, Floats, Integers
from mlg.constellations.geometry import first_alike
from mlg.densities.density import Density
from mlg.execution.threads import spread
from mlg.kernels import decisions
from mlg.kernels.density import Samples

_MIN_SAMPLES = 4096
_MAX_SIDE = 1024
_MAX_POOL = 2**22
_COVERED = 3.5  # RMS residuals beyond the points; few samples fall further out


class DecisionMap:
    """For each cell of a grid, the symbols that can win there.

    It starts as one cell that lists every symbol, and halves its cells as samples go by, so its
    set-up stays in proportion to the work it saves. Decisions never depend on how fine it is.
    """

    def __init__(self, density: Density, points: Floats) -> None:
        """``points`` are ``[2, M]`` as received."""
        self.compiled, self.points = density.compiled, points
        self._half = float(abs(points).max()) + _COVERED * math.sqrt(1 + density.extent.power)
        self._seen = 0
        # Of coincident points, only the first can win.
        rivals = np.unique(first_alike(points.T))
        self._one_cell: tuple[Array, Array] = (
            np.full((1, 1), ~0, np.int32),
            np.array([len(rivals), *rivals], np.int16),
        )
        self._cells = self._one_cell

    def decide(self, samples: Samples, status: Array) -> Integers:
        """No refined cell holds for samples that each have a density of their own."""
        y, alike = samples.y, samples.h is None and samples.shifts is None
        self._seen += len(y) * alike
        while self._worth_refining():
            self._cells = self._refined()
        grid, pool = self._cells if alike else self._one_cell
        out = np.empty(len(y), np.int64)
        cost = 1 + len(pool) / grid.size
        spread(decisions.decide, len(y), cost, *self._context(), grid, pool, samples, out, status)
        return out

    def _context(self) -> tuple[object, ...]:
        return self.compiled, self.points, self._half

    def _worth_refining(self) -> bool:
        grid, pool = self._cells
        room = len(grid) < _MAX_SIDE and len(pool) < _MAX_POOL
        return room and self._seen >= max(_MIN_SAMPLES, 8 * grid.size)

    def _refined(self) -> tuple[Array, Array]:
        grid, pool = self._cells
        mixed, kept = np.flatnonzero(grid < 0), np.zeros(len(pool), np.uint8)
        cost = 9 * len(pool) / max(len(mixed), 1)
        spread(decisions.prune, len(mixed), cost, *self._context(), grid, pool, mixed, kept)
        finer = np.empty((2 * len(grid), 2 * len(grid)), np.int32)
        head = int(pool[0]) + 1
        new_pool = np.empty(head + 4 * len(pool), np.int16)
        new_pool[:head] = pool[:head]
        end = decisions.rebuild(grid, pool, kept, finer, new_pool, head)
        return finer, new_pool[:end].copy()
