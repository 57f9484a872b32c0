"""Fit polynomial patches to a function of the plane, halving boxes until they meet a tolerance.

A box is sampled on a Chebyshev grid with two more nodes a side than its patch has terms. The
coefficients that the patch drops estimate its error. Witnesses, which are further values from all
over the plane, catch what falls between the nodes.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from mlg.arrays import Array, Complexes, Floats, Integers
from mlg.kernels.patches import TERMS, Patches, look_up

Function = Callable[[Complexes], Floats]

_MOST_NODES = 2**15  # 10 MB, and two million values of the function
_SHORTCUT_SIDE = 512
_BEND_MARGIN = 1.15  # over the largest second derivative at the nodes
_BEND_LEVELS = 4  # to the octave
_NOISE_BEND = 2.0
_ALIKE = 8  # a box is halved both ways, unless one way is this many times rougher

_SIZE = TERMS + 2
_NODES = chebyshev.chebpts2(_SIZE)
_WIDEST_GAP = float(np.diff(_NODES).max())
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _SIZE - 1))
_TO_BEND = chebyshev.chebval(_NODES, chebyshev.chebder(_TO_SERIES, 2)).T
_TO_POWERS = np.stack(
    [np.pad(chebyshev.cheb2poly(np.eye(k + 1)[k]), (0, TERMS - k - 1)) for k in range(TERMS)], 1
)


class PatchFitter:
    """A growing tree of patches for a log density, whose error counts against max(1, |value|)."""

    def __init__(self, function: Function, half: float, witnesses: Complexes) -> None:
        self._function, self._half = function, half
        self._witnesses = witnesses[np.maximum(abs(witnesses.real), abs(witnesses.imag)) < half]
        self._witnessed = function(self._witnesses)
        self._witness_leaves = np.zeros(len(self._witnesses), np.int64)
        self._count = 1
        self._child, self._axis, self._after = np.zeros((3, _MOST_NODES), np.int32)
        self._boxes = np.zeros((_MOST_NODES, 4))
        self._powers = np.zeros((_MOST_NODES, TERMS, TERMS))
        self._bend = np.zeros((_MOST_NODES, 2, 2))
        self._rough = np.zeros((_MOST_NODES, 2), np.bool_)
        self._top, self._error = np.zeros((2, _MOST_NODES))
        self._after[0], self._boxes[0, 2:] = -1, 1 / half
        self._fit(np.array([0]))

    def refine(self, tolerance: float, floor: float) -> bool:
        """Meet ``tolerance`` wherever the function rises above ``floor``, if there is room."""
        while len(chosen := self._failing(tolerance, floor)):
            if self._count + 6 * len(chosen) > _MOST_NODES:
                return False
            for axis in (0, 1):
                rough = self._rough[chosen, axis]
                chosen = np.append(chosen[~rough], self._halve(chosen[rough], axis))
            self._fit(chosen)
        return True

    def worst(self, tolerance: float) -> float:
        """The largest error among the leaves that meet ``tolerance``."""
        errors = self._error[self._leaves()]
        return float(errors[errors <= tolerance].max(initial=0.0))

    def mass_beyond(self, tolerance: float) -> float:
        """A bound on the integral of exp(function) over the leaves that miss ``tolerance``."""
        missed = self._failing(tolerance, -np.inf)
        area = 4 / self._boxes[missed, 2:].prod(axis=1)
        return float(area @ np.exp(np.minimum(self._top[missed], 0)))

    def patches(self, tolerance: float, floor: float) -> Patches:
        # Rounded up to a few levels, so that a search for the largest can skip most of the tree.
        bend = 2 ** (
            np.ceil(_BEND_LEVELS * np.log2(self._bend[: self._count] + 1e-300)) / _BEND_LEVELS
        )
        # Where a patch missed, any valley may lie, but no peak that is sharper than the noise.
        missed = self._failing(tolerance, -np.inf)
        bend[missed, 0], bend[missed, 1] = bend[missed, 0].clip(max=_NOISE_BEND), np.inf
        levels = [np.array([0])]
        while len(first := self._child[levels[-1]][self._child[levels[-1]] > 0]):
            levels.append(np.append(first, first + 1))
        for nodes in reversed(levels):
            parents = nodes[self._child[nodes] > 0]
            bend[parents] = np.maximum(bend[self._child[parents]], bend[self._child[parents] + 1])
        return self._table(floor, self._shortcut(), bend)

    def _table(self, floor: float, shortcut: Array, bend: Floats) -> Patches:
        arrays: list[Array] = [self._child, self._axis, self._after, self._boxes, self._powers]
        child, axis, after, boxes, powers = (each[: self._count] for each in arrays)
        return Patches(self._half, floor, shortcut, child, axis, after, boxes, powers, bend)

    def _leaves(self) -> Integers:
        return np.flatnonzero(self._child[: self._count] == 0)

    def _failing(self, tolerance: float, floor: float) -> Integers:
        leaves = self._leaves()
        return leaves[(self._error[leaves] > tolerance) & (self._top[leaves] > floor)]

    def _halve(self, parents: Integers, axis: int) -> Integers:
        lower = self._count + 2 * np.arange(len(parents))
        self._count += 2 * len(parents)
        self._child[parents], self._axis[parents] = lower, axis
        self._after[lower], self._after[lower + 1] = lower + 1, self._after[parents]
        for children, sign in ((lower, -1), (lower + 1, 1)):
            self._boxes[children] = self._boxes[parents]
            self._rough[children] = self._rough[parents]
            self._boxes[children, axis + 2] *= 2
            self._boxes[children, axis] += sign / self._boxes[children, axis + 2]
        return np.append(lower, lower + 1)

    def _fit(self, leaves: Integers) -> None:
        centre, zoom = self._boxes[leaves, :2], self._boxes[leaves, 2:]
        u, v = (centre[:, :, None] + _NODES / zoom[:, :, None]).transpose(1, 0, 2)
        places = u[:, :, None] + 1j * v[:, None]
        values = self._function(places.ravel()).reshape(places.shape)
        series = _TO_SERIES @ values @ _TO_SERIES.T
        self._powers[leaves] = _TO_POWERS @ series[:, :TERMS, :TERMS] @ _TO_POWERS.T
        second = np.stack([_TO_BEND @ values, values @ _TO_BEND.T], 1).reshape(len(leaves), 2, -1)
        bend = _BEND_MARGIN * np.stack([-second.min(axis=2), second.max(axis=2)], 1).clip(min=0)
        self._bend[leaves] = bend * zoom[:, None] ** 2
        dropped = [abs(part).sum(axis=(1, 2)) for part in (series[:, TERMS:], series[..., TERMS:])]
        tails = np.stack(dropped, 1)
        estimated = tails.sum(axis=1)
        seen, highest = (each[leaves] for each in self._testimony())
        error = np.maximum(estimated, seen)
        between_nodes = bend[:, 0].sum(axis=1) * _WIDEST_GAP**2 / 8
        top = np.maximum(values.max(axis=(1, 2)) + between_nodes + estimated, highest)
        self._top[leaves], self._error[leaves] = top, error / np.maximum(1, -top)
        unexplained = seen > _ALIKE * estimated
        self._rough[leaves] = (_ALIKE * tails >= tails[:, ::-1]) | unexplained[:, None]

    def _testimony(self) -> tuple[Floats, Floats]:
        """For each new leaf, the largest error at a witness, and the largest value of one."""
        # Only a witness at the root, or in a box that has been halved, can lie in a new leaf.
        before = self._witness_leaves
        moved = np.flatnonzero((before == 0) | (self._child[before] > 0))
        plain = self._table(0.0, np.zeros((1, 1), np.int32), self._bend)
        leaves, fitted = look_up(plain, self._witnesses[moved])
        self._witness_leaves[moved] = leaves
        witnessed = self._witnessed[moved]
        error, highest = np.zeros(self._count), np.full(self._count, -np.inf)
        np.maximum.at(error, leaves, abs(fitted - witnessed))
        np.maximum.at(highest, leaves, witnessed)
        return error, highest

    def _shortcut(self) -> Array:
        """For each cell of a grid, the deepest node that holds the whole cell."""
        side = _SHORTCUT_SIDE if self._count > _SHORTCUT_SIDE else 1
        nodes = np.zeros((side, side), np.int32)
        waiting = [(0, nodes)]  # each node with a view of the cells that it holds
        while waiting:
            node, cells = waiting.pop()
            lower, axis = int(self._child[node]), int(self._axis[node])
            middle = cells.shape[axis] // 2
            if not lower or not middle:
                cells[:] = node
            elif axis == 0:
                waiting += [(lower, cells[:middle]), (lower + 1, cells[middle:])]
            else:
                waiting += [(lower, cells[:, :middle]), (lower + 1, cells[:, middle:])]
        return nodes
