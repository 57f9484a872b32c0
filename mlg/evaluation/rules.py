"""The pair of quadrature rules whose difference estimates a cell's error.

Quarters take the three-point Gauss rule. Whole cells take another rule of degree 5, which errs
the other way: a cell and its quarter often share a stretch, whose error must still show.
"""

import math

import numpy as np

from mlg.arrays import Array, Floats, Integers

_OUTER = 0.97
_INNER = math.sqrt((_OUTER**2 / 3 - 1 / 5) / (_OUTER**2 - 1 / 3))
_EDGE = (1 / 3 - _INNER**2) / (_OUTER**2 - _INNER**2)
_GAUSS = np.polynomial.legendre.leggauss(3)
# Both on [0, 1]: four entries for whole cells, then three for quarters.
_NODES = (np.append([-_OUTER, -_INNER, _INNER, _OUTER], _GAUSS[0]) + 1) / 2
_WEIGHTS = np.append([_EDGE, 1 - _EDGE, 1 - _EDGE, _EDGE], _GAUSS[1]) / 2


def place(start: Floats, stop: Floats, quartered: Array) -> tuple[Integers, Floats, Floats]:
    """Put nodes on intervals. Returns each node's interval, position and weight, in order."""
    sizes = 4 - quartered
    interval = np.arange(len(start)).repeat(sizes)
    k = np.arange(len(interval)) + (np.where(quartered, 7, 4) - sizes.cumsum()).repeat(sizes)
    length = (stop - start).repeat(sizes)
    return interval, start.repeat(sizes) + length * _NODES[k], length * _WEIGHTS[k]
