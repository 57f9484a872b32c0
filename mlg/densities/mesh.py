"""The received plane, cut into rectangles on which the channel's density is smooth.

Cells are rows of ``[left, bottom, width, height]``.
"""

import numpy as np

from mlg.arrays import Complexes, Floats, Integers
from mlg.densities.density import Accuracy, Extent
from mlg.kernels import quadrature
from mlg.kernels.density import Law
from mlg.kernels.runtime import spread

_MAX_BULGE = 1.25  # for a Gaussian, cells about three standard deviations wide
_EXACT = Accuracy()


class Mesh:
    """Where the probability of each of ``points``, ``[2, M]`` as received, lies under ``law``.

    ``belief`` is a detector's law and points, if its regions have detail where ``law`` is flat.
    """

    def __init__(
        self,
        law: Law,
        extent: Extent,
        points: Floats,
        accuracy: Accuracy = _EXACT,
        belief: tuple[Law, Floats] | None = None,
    ) -> None:
        self.law, self.points, self.accuracy = law, points, accuracy
        self.order = points.shape[1]
        self._reach, self._belief = extent.reach, belief

    def root(self) -> Floats:
        """One cell, outside which no probability fits a double."""
        half: float = abs(self.points).max() + self._reach
        # Off centre, so that no cell edge lies along an axis of symmetry, where decisions tie.
        return np.array([[side * half for side in (-1.0732, -1.1415, 2.1708, 2.2361)]])

    def resolve(self, cells: Floats, cutoff: float) -> tuple[Floats, Floats, float]:
        """Split cells until each is smooth, or holds a probability of ``cutoff`` at most.

        Returns the smooth cells, the faint ones, and a bound on all probability in the latter.
        No ridge or ring of the density can hide between the nodes of a smooth cell.
        """
        smooth, faint, neglected = [cells[:0]], [cells[:0]], 0.0
        while len(cells):
            mass, bulge = _bounds(self.law, self.points, cells, cutoff)
            if self._belief:
                bulge = np.maximum(bulge, _bounds(*self._belief, cells, -1.0)[1])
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

    def masses(self, nodes: Complexes, weights: Floats, edges: Integers) -> Floats:
        """``[groups, M]``: P(symbol i is sent and Y lands in the group), by quadrature.

        Group g is made of the nodes ``edges[g]:edges[g + 1]``.
        """
        rows = np.stack([nodes.real, nodes.imag, weights / self.order])
        out = np.empty((len(edges) - 1, self.order))
        cost = self.order * len(nodes) / max(len(out), 1)
        spread(quadrature.masses, len(out), cost, self.law, self.points, rows, edges, out)
        return out


def _bounds(law: Law, points: Floats, cells: Floats, cutoff: float) -> tuple[Floats, Floats]:
    found, cost = np.empty((len(cells), 3)), 3 * points.size
    spread(quadrature.bound_cells, len(cells), cost, law, points, cells, cutoff, found)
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
