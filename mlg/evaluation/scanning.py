"""Quadrature rules that follow a detector's decision boundaries.

The detector is a black box. Boundaries are found by sampling along lines and bisecting.
"""

import math
from typing import NamedTuple

import numpy as np
import torch

from mlg.arrays import Array, Complexes, Floats, Integers, to_numpy
from mlg.detectors.base import Detector
from mlg.evaluation.plane import quarters
from mlg.evaluation.rules import place

_SAMPLES = 3  # inside each line, besides its ends
_BRANCHING_STEPS = 8  # later steps follow one boundary, so rounding noise cannot multiply them


class Segments(NamedTuple):
    """Stretches of constant decision, in order along each line; t runs from 0 to 1."""

    line: Integers
    start: Floats
    stop: Floats
    decision: Integers


class Rows(NamedTuple):
    """Horizontal lines through cells, with their weights in the integral over v."""

    cell: Integers
    quartered: Array
    origin: Complexes
    length: Floats
    weight: Floats


class Scanner:
    """Finds a detector's boundaries. ``transposed`` swaps the roles of u and v."""

    def __init__(self, detector: Detector, tol: float, transposed: bool = False) -> None:
        self.detector, self.transposed = detector, transposed
        self.steps = math.ceil(-math.log2(tol)) + 2

    def scan(self, cells: Floats) -> tuple[Rows, Segments]:
        """Lay rows through each cell, whole and in quarters, and cut them at the boundaries.

        The integral along a row jumps or kinks where a boundary leaves through a side, so the
        cells are first sliced into bands at those heights.
        """
        count = len(cells)
        cells = cells[:, [1, 0, 3, 2]] if self.transposed else cells
        left, bottom, width, height = np.concatenate([cells, quarters(cells)]).T
        corner = left + 1j * bottom
        sides = self._cut(np.concatenate([corner, corner + width]), np.tile(1j * height, 2))
        marks = np.unique(sides.line % len(corner) + 1j * sides.start)  # by cell, then height
        cell, low = marks.real.astype(np.int64), marks.imag
        band, t, weight = place(low, _ends(cell, low), cell >= count)
        cell = cell[band]
        origin = corner[cell] + 1j * t * height[cell]
        rows = Rows(cell % count, cell >= count, origin, width[cell], weight * height[cell])
        return rows, self._cut(origin, rows.length.astype(np.complex128))

    def in_plane(self, y: Complexes) -> Complexes:
        """From the coordinates of ``Rows`` to those of the received plane."""
        return 1j * y.conj() if self.transposed else y

    def _decide(self, y: Complexes) -> Integers:
        return to_numpy(self.detector(torch.from_numpy(self.in_plane(y))))

    def _cut(self, origin: Complexes, span: Complexes) -> Segments:
        # Lines sample at different places, so that a long thin sliver cannot dodge them all.
        shift = (origin.real * 754.877666 + origin.imag * 569.840291) % 1
        t = np.ones((len(origin), _SAMPLES + 2))
        t[:, 0], t[:, 1:-1] = 0, (np.arange(_SAMPLES) + shift[:, None]) / _SAMPLES
        sampled = self._decide(origin[:, None] + t * span[:, None])
        line, k = np.nonzero(sampled[:, :-1] != sampled[:, 1:])
        low, gap = t[line, k], t[line, k + 1] - t[line, k]
        before, after = sampled[line, k], sampled[line, k + 1]
        for step in range(self.steps if len(line) else 0):
            gap = gap / 2
            middle = self._decide(origin[line] + (low + gap) * span[line])
            onward = middle == before
            third = ~onward & (middle != after)
            if step < _BRANCHING_STEPS and third.any():
                found = (line, low + gap, gap, middle, after, np.zeros_like(onward))
                known = (line, low, gap, before, np.where(third, middle, after), onward)
                line, low, gap, before, after, onward = (
                    np.concatenate([old, new[third]]) for old, new in zip(known, found, strict=True)
                )
            low = low + gap * onward
        line = np.concatenate([np.arange(len(origin)), line])
        start = np.concatenate([t[:, 0], low + gap / 2])
        order = np.argsort(line + start / 2, kind="stable")
        line, start = line[order], start[order]
        return Segments(line, start, _ends(line, start), np.append(sampled[:, 0], after)[order])


def _ends(owner: Integers, start: Floats) -> Floats:
    """Each stretch ends where its owner's next one starts, or else at 1."""
    stop = np.ones_like(start)
    stop[:-1] = np.where(owner[1:] == owner[:-1], start[1:], 1.0)
    return stop
