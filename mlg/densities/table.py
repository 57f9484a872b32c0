"""Cubic splines on w ≥ 1 with a fixed number of cells to the octave.

The functions tabulated here grow like ln w, so such knots give the same accuracy at every
scale, and a float's own bits name its cell. Past the last knot a table is constant: there the
Gaussian factor of a density, kept outside the table, is 1e10 times larger.
"""

import numpy as np
import torch
from scipy.interpolate import CubicSpline
from torch import Tensor

from mlg.arrays import Floats
from mlg.kernels.density import CELL_BITS, OCTAVES, TOP

_CELLS = 2**CELL_BITS
_index = np.arange(_CELLS * OCTAVES + 2)
KNOTS: Floats = np.ldexp(1 + _index % _CELLS / _CELLS, _index // _CELLS)


def fit(values: Floats) -> Floats:
    """From ``[functions, knots]`` to cubics ``[cells, functions, 4]`` in t ∈ [0, 1)."""
    cubics = CubicSpline(KNOTS, values.T).c.transpose(1, 2, 0)
    return np.ascontiguousarray(cubics * np.diff(KNOTS)[:, None, None] ** np.arange(3, -1, -1))


def interpolate(cubics: Tensor, w: Tensor) -> list[Tensor]:
    """Each function of the table ``[functions, 4, cells]`` at ``w``, differentiably."""
    w = w.clamp(max=TOP)
    octave = w.detach().log2().floor()
    place = (w * torch.exp2(-octave) - 1) * _CELLS
    cell = place.detach().floor().clamp(0, _CELLS - 1)
    t, index = place - cell, (octave * _CELLS + cell).long()
    return [((a[index] * t + b[index]) * t + c[index]) * t + d[index] for a, b, c, d in cubics]
