"""The pair of integration rules whose difference estimates a cell's error.

Quarters take the three-point Gauss rule. Whole cells take another rule of degree 5, which errs
the other way: a cell and its quarter often share a segment, whose error must still show.
"""

import math
from typing import Any

import numpy as np

from mlg.arrays import Array, Floats, Integers

_OUTER = 0.97
_INNER = math.sqrt((_OUTER**2 / 3 - 1 / 5) / (_OUTER**2 - 1 / 3))
_EDGE = (1 / 3 - _INNER**2) / (_OUTER**2 - _INNER**2)
_CHECK = [-_OUTER, -_INNER, _INNER, _OUTER], [_EDGE, 1 - _EDGE, 1 - _EDGE, _EDGE]
# Whole and quartered, then the same for short intervals; laid end to end and moved to [0, 1].
_RULES: list[tuple[Any, Any]] = [_CHECK, *map(np.polynomial.legendre.leggauss, (3, 1, 2))]
_SIZES = np.array([len(nodes) for nodes, _ in _RULES])
_NODES = (np.concatenate([nodes for nodes, _ in _RULES]) + 1) / 2
_WEIGHTS = np.concatenate([weights for _, weights in _RULES]) / 2


def place(
    start: Floats, stop: Floats, quartered: Array, short: float = 0.0
) -> tuple[Integers, Floats, Floats]:
    """Put nodes on intervals. Returns each node's interval, position and weight, in order.

    Intervals below ``short``, which abound among slivers, make do with one node or two.
    """
    rule = quartered + 2 * (stop - start < short)
    sizes = _SIZES[rule]
    interval = np.arange(len(start)).repeat(sizes)
    k = np.arange(len(interval)) + (_SIZES.cumsum()[rule] - sizes.cumsum())[interval]
    length = (stop - start)[interval]
    return interval, start[interval] + length * _NODES[k], length * _WEIGHTS[k]
