"""Look-ups in a map of the LLRs over the plane.

``tiles[column, row]`` holds the first of a tile's patches, and how many it has to a side. A patch
is a polynomial for each bit, as ``[TERMS, TERMS·bits]``, in coordinates that run from 0 to 1.
"""

import numpy as np

from mlg.arrays import Array
from mlg.kernels.runtime import kernel

TERMS = 4  # along each axis
TILE = 2.0  # in units of the noise's RMS, so that no peak of a density hides between the nodes
_BATCH = 256


@kernel
def look_up(
    start: int, stop: int, tiles: Array, patches: Array, y: Array, out: Array, missed: Array
) -> None:
    """A sample is ``missed`` if its patch holds NaN. So does patch 0, which serves outside."""
    side, bits = len(tiles), out.shape[1]
    places, chosen = np.empty((2, _BATCH), np.float32), np.empty(_BATCH, np.uint32)
    along = np.empty((_BATCH, TERMS * bits), np.float32)
    # Three passes over a batch, so that its cache misses overlap.
    for first in range(start, stop, _BATCH):
        count = min(_BATCH, stop - first)
        for k in range(count):
            n = np.uint64(first + k)
            u, v = y[n].real / TILE + side / 2, y[n].imag / TILE + side / 2
            if not ((u >= 0) & (u < side) & (v >= 0) & (v < side)):
                chosen[k], places[0, k], places[1, k] = 0, 0, 0
                continue
            column, row = np.uint32(u), np.uint32(v)
            cuts = tiles[column, row, 1]
            u, v = (u - column) * cuts, (v - row) * cuts
            chosen[k] = tiles[column, row, 0] + np.uint32(u) * cuts + np.uint32(v)
            places[0, k], places[1, k] = u - np.uint32(u), v - np.uint32(v)
        for k in range(count):
            p, x = chosen[k], places[0, k]
            for j in range(TERMS * bits):
                high = (patches[p, 3, j] * x + patches[p, 2, j]) * x
                along[k, j] = (high + patches[p, 1, j]) * x + patches[p, 0, j]
        for k in range(count):
            n, x = np.uint64(first + k), places[1, k]
            for bit in range(bits):
                at = np.uint64(TERMS * bit)
                high = (along[k, at + 3] * x + along[k, at + 2]) * x
                out[n, bit] = (high + along[k, at + 1]) * x + along[k, at]
            missed[n] = np.isnan(along[k, 0])
