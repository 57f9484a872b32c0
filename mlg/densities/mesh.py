"""The received plane, cut into rectangles on which the channel's density is smooth.

Cells are rows of ``[left, bottom, width, height]``.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mlg.arrays import Complexes, Floats, Integers, alike
from mlg.densities.density import Accuracy, Density, Extent, compiled_key
from mlg.execution.threads import spread
from mlg.identity import Cache
from mlg.kernels import quadrature
from mlg.kernels.density import CompiledDensity

_MAX_BULGE = 1.25  # for a Gaussian, cells about three standard deviations wide
_EXACT = Accuracy()
_BLOCK = 2**19  # masses held at once
_LEAST_SKIPPING = 128  # below this order, finding the far symbols costs more than it saves
_TAIL_CELLS = 1000  # about the most that are left faint around one point
_GRID_SAVING = 3  # how many times fewer levels than points a grid must have
_OFF_AXIS = (
    1e-10  # decisions tie on an axis of symmetry; what lies closer holds under 1e-8 of a rate
)
_ROOTS = Cache()


class Sector(NamedTuple):
    """The right half of the plane, its upper half, or the quarter that is both."""

    right: bool = False
    upper: bool = False

    @property
    def copies(self) -> int:
        """How many of it fill the plane."""
        return (1 + self.right) * (1 + self.upper)


WHOLE_PLANE = Sector()


class Mesh:
    """Where the probability of each of ``points``, ``[2, M]`` as received, lies under ``pdf``.

    All is in the density's axes, and times ``turn`` in the detector's. ``belief`` is a detector's
    density and points, if its regions have detail where ``pdf`` is flat. The mesh covers only a
    ``sector``, in which each probability counts for its images in the rest of the plane too.
    """

    def __init__(
        self,
        pdf: CompiledDensity,
        extent: Extent,
        points: Floats,
        accuracy: Accuracy = _EXACT,
        belief: tuple[Density, Floats] | None = None,
        turn: complex = 1,
        sector: Sector = WHOLE_PLANE,
    ) -> None:
        self.compiled, self.points, self.accuracy, self.turn = pdf, points, accuracy, turn
        self.order = points.shape[1]
        self._extent, self._belief, self._sector = extent, belief, sector
        self._radius = math.inf

    def root(self) -> Floats:
        """One cell, outside which no probability fits a double."""
        half: float = abs(self.points).max() + self._extent.reach
        # Off centre, so that no cell edge lies along an axis of symmetry, where decisions tie.
        corner = np.where(self._sector, _OFF_AXIS, half * np.array([-1.0732, -1.1415]))
        return np.concatenate([corner, half * np.array([1.0976, 1.0946]) - corner])[None]

    def skip_tails(self, probability: float) -> float:
        """From now on, leave out symbols that are too far to add ``probability`` in all.

        Returns a bound on what they do add.
        """
        if self.order < _LEAST_SKIPPING:
            return 0.0
        alone = Mesh(self.compiled, self._extent, np.zeros((2, 1)))
        cells, _, neglected = alone.resolve(alone.root(), probability / _TAIL_CELLS)
        cells = quarters(quarters(cells))
        furthest = np.hypot(*np.maximum(-cells[:, :2], cells[:, :2] + cells[:, 2:]).T)
        inwards = np.argsort(-furthest)
        tails = _bounds(self.compiled, alone.points, cells[inwards], 1.0)[0].cumsum()
        skipped = int(tails.searchsorted(probability))
        self._radius = float(furthest[inwards[skipped]])
        return neglected + (float(tails[skipped - 1]) if skipped else 0.0)

    def resolve(self, cells: Floats, cutoff: float) -> tuple[Floats, Floats, float]:
        """Split cells until each is smooth, or holds a probability of ``cutoff`` at most.

        Returns the smooth cells, the faint ones, and a bound on all probability in the latter.
        No ridge or ring of the density can hide between the nodes of a smooth cell.
        """
        smooth, faint, neglected = [cells[:0]], [cells[:0]], 0.0
        copies = self._sector.copies
        while len(cells):
            mass, bulge = _bounds(self.compiled, self.points, cells, cutoff / copies, self._radius)
            mass *= copies
            if self._belief:
                bulge = np.maximum(bulge, self._believed_bulge(*self._belief, cells))
            # Cutting the rougher way first leaves long cells along a ridge.
            rough = (bulge > _MAX_BULGE) & (4 * bulge >= bulge[:, ::-1])
            counts, unsettled = mass > cutoff, rough.any(axis=1)
            smooth.append(cells[counts & ~unsettled])
            faint.append(cells[~counts])
            neglected += float(mass[~counts].sum())
            cells, rough = cells[counts & unsettled], rough[counts & unsettled]
            for axis in (0, 1):
                chosen = rough[:, axis]
                cells = np.concatenate([cells[~chosen], _halves(cells[chosen], axis)])
                rough = np.concatenate([rough[~chosen], rough[chosen], rough[chosen]])
        return np.concatenate(smooth), np.concatenate(faint), neglected

    def resolved_root(self, cutoff: float) -> tuple[Floats, Floats, float]:
        """``resolve`` for the whole plane. The detectors of a comparison share the result."""
        if self._belief:
            return self.resolve(self.root(), cutoff)
        problem = compiled_key(self.compiled), self._extent, self.points.tobytes(), self._sector
        return _ROOTS.get(
            (*problem, self._radius, cutoff), lambda: self.resolve(self.root(), cutoff)
        )

    def tile_by_tile(self, cells: Floats) -> Floats:
        """In an order in which a batch of them has few symbols near it."""
        if math.isinf(self._radius):
            return cells
        return cells[np.lexsort(self._tile_of(cells[:, :2].T))]

    def masses(
        self, nodes: Complexes, weights: Floats, edges: Integers, parts: int = 1
    ) -> Iterator[tuple[Integers, Integers, Floats]]:
        """P(symbol i is sent and Y lands in a run of nodes), in blocks of bounded size.

        Run r is made of the nodes ``edges[r]:edges[r + 1]``, and a group of ``parts`` runs in a
        row. Yields groups, the symbols near them, and the masses ``[groups, parts, symbols]``.
        """
        rows = np.stack([nodes.real, nodes.imag, weights * (self._sector.copies / self.order)])
        runs = np.stack([edges[:-1], edges[1:]], axis=1).reshape(-1, parts, 2)
        for tile, near in self._tiles(rows[:2], edges[:-1:parts]):
            kernel, *points = self._kernel_for(self.points.take(near, axis=1))
            for groups in np.array_split(tile, 1 + len(tile) * parts * len(near) // _BLOCK):
                own = runs[groups].reshape(-1, 2)
                out = np.empty((len(own), len(near)))
                cost = len(near) * len(nodes) / len(edges)
                spread(kernel, len(own), cost, self.compiled, *points, rows, own, out)
                yield groups, near, out.reshape(len(groups), parts, len(near))

    def _believed_bulge(self, belief: Density, points: Floats, cells: Floats) -> Floats:
        """Where the assumed density has other axes, each cell's bounding box in those is used."""
        if (turn := self.turn / belief.turn) == 1:
            return _bounds(belief.compiled, points, cells, -1.0)[1]
        centres = (cells[:, :2] + cells[:, 2:] / 2) @ [turn, 1j * turn]
        sides = cells[:, 2:] @ np.abs([[turn.real, turn.imag], [turn.imag, turn.real]])
        boxes = np.hstack([np.stack([centres.real, centres.imag], axis=1) - sides / 2, sides])
        worst = _bounds(belief.compiled, points, boxes, -1.0)[1].max(axis=1, keepdims=True)
        return np.asarray(worst * (cells[:, 2:] / cells[:, 2:].max(axis=1, keepdims=True)) ** 2)

    def _tiles(self, nodes: Floats, first: Integers) -> Iterator[tuple[Integers, Integers]]:
        """Groups that lie together, and the symbols within the radius of any of their nodes."""
        if self._radius > np.ptp(self.points) or not len(first):
            yield np.arange(len(first)), np.arange(self.order)
            return
        low, high = (bound.reduceat(nodes, first, axis=1) for bound in (np.minimum, np.maximum))
        for tile in alike(self._tile_of((low + high) / 2)):
            below = low[:, tile].min(axis=1, keepdims=True) - self.points
            above = self.points - high[:, tile].max(axis=1, keepdims=True)
            distance = np.hypot(*np.maximum(below, above).clip(min=0))
            yield tile, np.flatnonzero(distance <= self._radius)

    def _tile_of(self, places: Floats) -> Floats:
        """A tile is as wide as the radius. Finer ones would skip more, but each costs a call."""
        return np.floor(places / self._radius)

    def _kernel_for(self, points: Floats) -> tuple[Any, ...]:
        (columns, column), (rows, row) = (np.unique(x, return_inverse=True) for x in points)
        count = points.shape[1]
        full = _GRID_SAVING * (len(columns) + len(rows)) <= count >= len(columns) * len(rows) / 2
        if self.compiled.separable and full:
            return quadrature.masses_on_grid, columns, rows, column * len(rows) + row
        return quadrature.masses, points


def _bounds(
    pdf: CompiledDensity, points: Floats, cells: Floats, cutoff: float, radius: float = math.inf
) -> tuple[Floats, Floats]:
    found, cost = np.empty((len(cells), 3)), 3 * points.size
    spread(quadrature.bound_cells, len(cells), cost, pdf, points, cells, cutoff, radius, found)
    return found[:, 0], found[:, 1:]


def quarters(cells: Floats) -> Floats:
    """Four blocks, each with one quarter of every cell."""
    return _halves(_halves(cells, 0), 1)


def _halves(cells: Floats, axis: int) -> Floats:
    low = cells.copy()
    low[:, axis + 2] /= 2
    high = low.copy()
    high[:, axis] += low[:, axis + 2]
    return np.concatenate([low, high])
