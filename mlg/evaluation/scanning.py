"""Integration rules that follow a detector's decision boundaries.

The detector is a black box. Boundaries are found by sampling along lines and bisecting.
"""

import math
from typing import NamedTuple

import numpy as np
import torch

from mlg.arrays import Array, Complexes, Floats, Integers, to_numpy
from mlg.densities.mesh import quarters
from mlg.detectors.base import Detector
from mlg.evaluation.rules import place

_SAMPLES = 3  # inside each line, besides its ends
_BRANCHING_STEPS = 8  # later steps follow one boundary, so rounding noise cannot multiply them


class Segments(NamedTuple):
    """Segments of constant decision, in order along each line; t runs from 0 to 1."""

    line: Integers
    start: Floats
    stop: Floats
    decision: Integers


class Rows(NamedTuple):
    """Parallel lines through each cell, with their weights in the integral across them."""

    cell: Integers
    quartered: Array
    origin: Complexes
    span: Complexes
    weight: Floats


class Scanner:
    """Finds boundaries in a mesh's axes. Quarters are scanned along u, or v if ``transposed``."""

    def __init__(
        self, detector: Detector, tol: float, turn: complex, transposed: bool = False
    ) -> None:
        self.detector, self.turn, self.transposed = detector, turn, transposed
        self.steps = max(math.floor(-math.log2(tol)), _BRANCHING_STEPS)
        self.short = 4 * math.sqrt(min(tol, 1e-3))

    def scan(self, cells: Floats) -> tuple[Rows, Segments]:
        """Lay rows through each cell, whole and in quarters, and cut them at the boundaries.

        The integral along a row jumps or kinks where a boundary leaves through a side, so the
        cells are first sliced into bands at those heights.
        """
        left, bottom, width, height = np.concatenate([cells, quarters(cells)]).T
        quartered = np.arange(len(left)) >= len(cells)
        # Rows can miss a thin cap that runs along them, so the two rules scan crosswise.
        level = quartered != self.transposed
        corner = left + 1j * bottom
        along, across = np.where(level, width, 1j * height), np.where(level, 1j * height, width)
        sides = self._cut(np.concatenate([corner, corner + along]), np.tile(across, 2))
        cell, low = sides.line % len(corner), sides.start
        _, first = np.unique(cell + low / 2, return_index=True)  # by cell, then height
        cell, low = cell[first], low[first]
        band, t, weight = place(low, _ends(cell, low), quartered[cell], self.short)
        cell = cell[band]
        origin, weight = corner[cell] + t * across[cell], weight * abs(across)[cell]
        rows = Rows(cell % len(cells), quartered[cell], origin, along[cell], weight)
        return rows, self._cut(origin, rows.span)

    def _decide(self, y: Complexes) -> Integers:
        return to_numpy(self.detector(torch.from_numpy(y if self.turn == 1 else y * self.turn)))

    def _cut(self, origin: Complexes, span: Complexes) -> Segments:
        # Lines sample at different places, so that a long thin sliver cannot dodge them all.
        shift = origin.real * 754.877666 + origin.imag * 569.840291
        shift -= np.floor(shift)
        t = np.ones((len(origin), _SAMPLES + 2))
        t[:, 0], t[:, 1:-1] = 0, (np.arange(_SAMPLES) + shift[:, None]) / _SAMPLES
        y = origin[:, None] + t * span[:, None]
        sampled = self._decide(y)
        line, k = np.nonzero(sampled[:, :-1] != sampled[:, 1:])
        low, gap = y[line, k], y[line, k + 1] - y[line, k]
        before, after = sampled[line, k], sampled[line, k + 1]
        for step in range(self.steps if len(line) else 0):
            gap *= 0.5
            probe = low + gap
            middle = self._decide(probe)
            onward = middle == before
            low += gap * onward
            third = np.flatnonzero(~onward & (middle != after))
            if step < _BRANCHING_STEPS and len(third):
                # A third symbol in between: the far half holds a boundary of its own.
                found: list[Array] = [x[third] for x in (line, probe, gap, middle, after)]
                after[third] = middle[third]
                known: list[Array] = [line, low, gap, before, after]
                line, low, gap, before, after = map(np.concatenate, zip(known, found, strict=True))
        start = np.append(t[:, 0], ((low + gap * 0.5 - origin[line]) / span[line]).real)
        line = np.append(np.arange(len(origin)), line)
        order = np.argsort(line + start / 2, kind="stable")
        line, start = line[order], start[order]
        return Segments(line, start, _ends(line, start), np.append(sampled[:, 0], after)[order])


def _ends(owner: Integers, start: Floats) -> Floats:
    """Each segment ends where its owner's next one starts, or else at 1."""
    stop = np.ones_like(start)
    stop[:-1] = np.where(owner[1:] == owner[:-1], start[1:], 1.0)
    return stop
