"""Look-ups in a table of polynomial patches over the plane."""

from typing import NamedTuple

import numpy as np

from mlg.arrays import Array, Complexes, Floats, Integers
from mlg.kernels.runtime import inline, kernel

TERMS = 6  # along each axis of a patch, which is of degree 5


class Patches(NamedTuple):
    """A binary tree of boxes over [−half, half]², with a polynomial on each leaf.

    Outside that square the table is constant. A value below ``floor`` only says that the function
    is below it too. A node's two children are neighbours in the arrays, and node 0 is the root.
    """

    half: float
    floor: float
    shortcut: Array  # [side, side]: the smallest node that holds each cell of a grid
    child: Array  # [nodes]: the first child, or 0 for a leaf
    axis: Array  # [nodes]: 0 if the node is halved along u, 1 along v
    after: Array  # [nodes]: where a walk goes on if it skips this node's children; −1 at the end
    boxes: Floats  # [nodes, 4]: the centre, and the reciprocals of the half-sides
    powers: Floats  # [nodes, TERMS, TERMS]: coefficients, in coordinates that run from −1 to 1
    bend: Floats  # [nodes, 2, 2]: bounds on −∂² and +∂², along u and v


@inline
def _clamped(patches: Patches, x: float) -> float:
    return min(max(x, -patches.half), patches.half)


@inline
def _locate(patches: Patches, u: float, v: float) -> tuple[np.uint64, float, float]:
    """The leaf, and the place within it."""
    u, v = _clamped(patches, u), _clamped(patches, v)
    zoom = len(patches.shortcut) * (0.5 - 2.0**-50) / patches.half
    column, row = np.uint64((u + patches.half) * zoom), np.uint64((v + patches.half) * zoom)
    node = np.uint64(patches.shortcut[column, row])
    while patches.child[node]:
        upper = v >= patches.boxes[node, 1] if patches.axis[node] else u >= patches.boxes[node, 0]
        node = np.uint64(patches.child[node] + upper)
    x = (u - patches.boxes[node, 0]) * patches.boxes[node, 2]
    return node, x, (v - patches.boxes[node, 1]) * patches.boxes[node, 3]


@inline
def value(patches: Patches, u: float, v: float) -> float:
    node, x, y = _locate(patches, u, v)
    total = 0.0
    for a in range(TERMS - 1, -1, -1):
        row = 0.0
        for b in range(TERMS - 1, -1, -1):
            row = row * y + patches.powers[node, a, b]
        total = total * x + row
    return total


@inline
def value_and_slopes(patches: Patches, u: float, v: float) -> tuple[float, float, float]:
    node, x, y = _locate(patches, u, v)
    total = by_x = by_y = 0.0
    for a in range(TERMS - 1, -1, -1):
        row = row_by_y = 0.0
        for b in range(TERMS - 1, -1, -1):
            row_by_y = row_by_y * y + row
            row = row * y + patches.powers[node, a, b]
        by_x, by_y, total = by_x * x + total, by_y * x + row_by_y, total * x + row
    return total, by_x * patches.boxes[node, 2], by_y * patches.boxes[node, 3]


@inline
def largest_bend(
    patches: Patches, side: int, u: float, v: float, width: float, height: float
) -> tuple[float, float]:
    """Along u and v, over the leaves that meet the box whose lower left corner is (u, v)."""
    left, right = _clamped(patches, u), _clamped(patches, u + width)
    bottom, top = _clamped(patches, v), _clamped(patches, v + height)
    node, along_u, along_v = 0, 0.0, 0.0
    while node >= 0:
        at = np.uint64(node)
        x, y = patches.boxes[at, 0], patches.boxes[at, 1]
        x0, x1 = (left - x) * patches.boxes[at, 2], (right - x) * patches.boxes[at, 2]
        y0, y1 = (bottom - y) * patches.boxes[at, 3], (top - y) * patches.boxes[at, 3]
        own_u, own_v = patches.bend[at, side, 0], patches.bend[at, side, 1]
        apart = max(x0, y0, -x1, -y1) > 1 + 1e-9
        node = patches.after[at]
        if apart or (own_u <= along_u and own_v <= along_v):
            continue
        covered = max(x0, y0, -x1, -y1) <= -1
        if patches.child[at] and not covered:
            node = patches.child[at]
        else:
            along_u, along_v = max(along_u, own_u), max(along_v, own_v)
    return along_u, along_v


@kernel
def look_up(patches: Patches, places: Complexes) -> tuple[Integers, Floats]:
    """The leaf of each place, and the table's value there."""
    leaves, values = np.empty(len(places), np.int64), np.empty(len(places))
    for n in range(len(places)):
        leaves[n] = _locate(patches, places[n].real, places[n].imag)[0]
        values[n] = value(patches, places[n].real, places[n].imag)
    return leaves, values
