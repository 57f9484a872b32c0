"""The received plane, cut into rectangles on which the channel's density is smooth.

Cells are rows of ``[left, bottom, width, height]``.
"""

import math

import numpy as np

from mlg.arrays import Complexes, Floats, Integers
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.kernels import quadrature
from mlg.kernels.density import Law
from mlg.kernels.runtime import spread

_MAX_BULGE = 1.25  # for a Gaussian, cells about three standard deviations wide


class Plane:
    """Where each symbol's probability lies, once the channel has had its way."""

    def __init__(
        self, constellation: Constellation, channel: Channel, belief: Channel | None = None
    ) -> None:
        self.law = channel._density().law
        self.points = constellation._received(channel.gain)
        self.order = constellation.order
        # A belief in the Nakagami phase draws long thin regions through each point, even where
        # the true density is flat. They need narrow cells too.
        self._ridges = None
        ridged = getattr(belief, "phase", None) == "nakagami"
        if belief and ridged and belief.settings != channel.settings:
            self._ridges = belief._density().law, constellation._received(belief.gain)

    def root(self) -> Floats:
        """One cell, outside which no probability fits a double."""
        half: float = abs(self.points).max() + self.law.ring + math.sqrt(1500 / self.law.decay)
        # Off centre, so that no cell edge lies along an axis of symmetry, where decisions tie.
        return np.array([[side * half for side in (-1.0732, -1.1415, 2.1708, 2.2361)]])

    def resolve(self, cells: Floats, cutoff: float) -> tuple[Floats, Floats, float]:
        """Split cells until each is smooth, or holds a probability of ``cutoff`` at most.

        Returns the smooth cells, the faint ones, and a bound on all probability in the latter.
        No ridge or ring of the density can hide between the nodes of a smooth cell.
        """
        smooth, faint, neglected = [cells[:0]], [cells[:0]], 0.0
        while len(cells):
            mass, bulge = _survey(self.law, self.points, cells, cutoff)
            if self._ridges:
                bulge = np.maximum(bulge, _survey(*self._ridges, cells, -1.0)[1])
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


def _survey(law: Law, points: Floats, cells: Floats, cutoff: float) -> tuple[Floats, Floats]:
    found = np.empty((len(cells), 3))
    spread(quadrature.survey, len(cells), 3 * points.size, law, points, cells, cutoff, found)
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
