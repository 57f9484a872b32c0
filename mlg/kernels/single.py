"""Single-precision arithmetic that vectorises over a batch of samples."""

import math

import numpy as np

from mlg.arrays import Array
from mlg.kernels.runtime import inline

BATCH = 128
F32 = np.float32
_FLOOR = F32(-80)  # of an exponent; further down lie the slow subnormal numbers
_LOWEST = F32(-1e30)
_LN2 = F32(math.log(2))
_ROOT_HALF = int(F32(0.5**0.5).view(np.int32))


@inline
def exp32(x: np.float32) -> np.float32:
    """For x < 88, to 1e-4: a cubic for the fraction of x/ln 2, and the rest into the exponent."""
    octaves = max(x, _FLOOR) * F32(1 / math.log(2))
    whole = np.floor(octaves)
    t = octaves - whole
    cubic = F32(1) + t * (F32(0.69511679) + t * (F32(0.22764499) + t * F32(0.07706704)))
    return F32(np.int32(F32(cubic).view(np.int32) + (np.int32(whole) << 23)).view(np.float32))


@inline
def log32(x: np.float32) -> np.float32:
    """For a positive, normal x, to 1e-6."""
    bits = F32(x).view(np.int32)
    power = np.int32(bits - _ROOT_HALF) >> 23
    near_one = np.int32(bits - (power << 23)).view(np.float32)
    s = (near_one - F32(1)) / (near_one + F32(1))
    z = s * s
    return F32(F32(np.int32(power)) * _LN2 + s * (F32(2) + z * (F32(2 / 3) + z * F32(2 / 5))))


@inline
def raise_to(values: Array, top: Array) -> None:
    for n in range(BATCH):
        # A plain maximum would become a masked store, which is ten times slower on AMD.
        top[n] = max(max(top[n], values[n]), _LOWEST)


@inline
def bit_llr(scores: Array, mask: int, work: Array, out: Array) -> None:
    """From the ``scores`` of the labels in order, for the bit that the ``mask`` picks.

    Each value of the bit is summed beside its own best score, so that neither underflows.
    """
    for n in range(BATCH):
        work[0, n], work[1, n], work[2, n], work[3, n] = -np.inf, -np.inf, 0, 0
    for i in range(len(scores)):
        raise_to(scores[i], work[int(i & mask > 0)])
    for i in range(len(scores)):
        row, top, total = scores[i], work[int(i & mask > 0)], work[2 + int(i & mask > 0)]
        for n in range(BATCH):
            total[n] += exp32(row[n] - top[n])
    for n in range(BATCH):
        out[n] = work[1, n] - work[0, n] + log32(work[3, n] / work[2, n])
