"""The loops over every bit and sample that make the uplink's frames."""

import math

import numpy as np

from mlg.arrays import Array
from mlg.kernels.runtime import inline, kernel
from mlg.kernels.single import F32, log32


@inline
def _uniform(bits: np.uint32) -> np.float32:
    """As NumPy's generators make one from 32 random bits."""
    return F32(F32(np.int32(bits >> 8)) * F32(2.0**-24))


@inline
def _sine(x: np.float32) -> np.float32:
    """For |x| ≤ π/2, by its series."""
    z = x * x
    high = F32(-1 / 5040) + z * (F32(1 / 362880) + z * F32(-1 / 39916800))
    return F32(x * (F32(1) + z * (F32(-1 / 6) + z * (F32(1 / 120) + z * high))))


@kernel
def add_noise(radii: Array, angles: Array, gain: np.float32, signal: Array, out: Array) -> None:
    """``gain``·``signal`` + CN(0, 1), by Box and Muller's method on two rows of random bits.

    ``signal`` and ``out`` have I and Q in turn.
    """
    for n in range(len(radii)):
        radius = np.sqrt(abs(log32(F32(1) - _uniform(radii[n]))))
        turns = _uniform(angles[n]) - F32(0.5)
        sine = _sine(F32(2 * math.pi) * (F32(0.25) - abs(abs(turns) - F32(0.25))))
        cosine = _sine(F32(2 * math.pi) * (F32(0.25) - abs(turns)))
        out[2 * n] = gain * signal[2 * n] - radius * cosine
        out[2 * n + 1] = gain * signal[2 * n + 1] - radius * (sine if turns > 0 else -sine)


@kernel
def cross_fade(early: Array, late: Array, lead: int, ramp: Array, out: Array) -> None:
    """Join blocks ``[blocks, size]``, each moving from ``early`` to ``late`` along the ``ramp``.

    The first ``lead`` values of each block are dropped. All arrays are real.
    """
    for block in range(len(early)):
        first, second = early[block, lead:], late[block, lead:]
        joined = out[block * len(ramp) : (block + 1) * len(ramp)]
        for n in range(len(joined)):
            joined[n] = first[n] + (second[n] - first[n]) * ramp[n]


@kernel
def add_faded(x: Array, knots: Array, ramp: Array, out: Array) -> None:
    """Add x times a gain that moves from each of the ``knots`` to the next along the ``ramp``."""
    for block in range(len(knots) - 1):
        own = slice(block * len(ramp), (block + 1) * len(ramp))
        given, total = x[own], out[own]
        first, step = knots[block], knots[block + 1] - knots[block]
        for n in range(len(total)):
            total[n] += given[n] * (first + step * ramp[n])


@kernel
def added_modulo_2(bits: Array, words: Array) -> Array:
    """For each row of ``bits``, the XOR of the ``words`` at its ones."""
    out = np.empty(len(bits), np.int32)
    for row in range(len(bits)):
        own, total = bits[row], np.int32(0)
        for n in range(len(words)):
            total = np.int32(total ^ np.int32(words[n] & -np.int32(own[n])))
        out[row] = total
    return out
