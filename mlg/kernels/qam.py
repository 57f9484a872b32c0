"""LLRs and soft symbols of square QAM in Gaussian noise, where I and Q can be taken apart.

``levels`` are those of one axis, in the order of their labels. Each loop runs over a batch of
symbols, with a fixed length and few arrays, so that it vectorises.
"""

import numpy as np

from mlg.arrays import Array
from mlg.kernels.runtime import inline, kernel
from mlg.kernels.single import BATCH, F32, bit_llr, exp32, raise_to

_LEAST_EXPONENT = F32(-40)


@inline
def _load(symbols: Array, sinr: Array, given: Array) -> None:
    """The rows are I, Q and the SINR."""
    for n in range(len(symbols)):
        given[0, n], given[1, n] = symbols[n].real, symbols[n].imag
    for n in range(len(symbols)):
        given[2, n] = sinr[n]


@inline
def _score(levels: Array, x: Array, sinr: Array, scores: Array) -> None:
    """Each level's log likelihood, less a term that all of them share."""
    for i in range(len(levels)):
        level, row = levels[i], scores[i]
        for n in range(BATCH):
            row[n] = sinr[n] * level * (x[n] + x[n] - level)


@kernel
def llr(start: int, stop: int, levels: Array, symbols: Array, sinr: Array, out: Array) -> None:
    """``out`` is ``[symbols, bits]``, and the bits alternate between I and Q."""
    bits = out.shape[1]
    given, work = np.zeros((3, BATCH), F32), np.empty((4, BATCH), F32)
    scores, by_bit = np.empty((len(levels), BATCH), F32), np.empty((bits, BATCH), F32)
    for first in range(start, stop, BATCH):
        own = slice(first, min(first + BATCH, stop))
        _load(symbols[own], sinr[own], given)
        for axis in range(2):
            _score(levels, given[axis], given[2], scores)
            for place in range(bits // 2):
                bit_llr(scores, len(levels) >> place + 1, work, by_bit[2 * place + axis])
        rows = out[own]
        for bit in range(bits):
            for n in range(len(rows)):
                rows[n, bit] = by_bit[bit, n]


@inline
def _moments(levels: Array, scores: Array, work: Array, mean: Array, variance: Array) -> None:
    """Of one axis. Its variance is added to the other's."""
    top, total, first, second = work[0], work[1], work[2], work[3]
    for n in range(BATCH):
        top[n], total[n], first[n], second[n] = -np.inf, 0, 0, 0
    for i in range(len(levels)):
        raise_to(scores[i], top)
    for i in range(len(levels)):
        level, row = levels[i], scores[i]
        for n in range(BATCH):
            row[n] = exp32(max(row[n] - top[n], _LEAST_EXPONENT))
        for n in range(BATCH):
            total[n] += row[n]
            first[n] += row[n] * level
            second[n] += row[n] * level * level
    for n in range(BATCH):
        mean[n] = first[n] / total[n]
    for n in range(BATCH):
        variance[n] += max(second[n] / total[n] - mean[n] * mean[n], F32(0))


@kernel
def soft_symbols(
    start: int, stop: int, levels: Array, symbols: Array, sinr: Array, mean: Array, variance: Array
) -> None:
    """The posterior ``mean`` and ``variance`` of each symbol."""
    given, work = np.zeros((3, BATCH), F32), np.empty((4, BATCH), F32)
    scores, found = np.empty((len(levels), BATCH), F32), np.empty((3, BATCH), F32)
    for first in range(start, stop, BATCH):
        own = slice(first, min(first + BATCH, stop))
        _load(symbols[own], sinr[own], given)
        found[2] = 0
        for axis in range(2):
            _score(levels, given[axis], given[2], scores)
            _moments(levels, scores, work, found[axis], found[2])
        means, variances = mean[own], variance[own]
        for n in range(len(means)):
            means[n] = complex(found[0, n], found[1, n])
        for n in range(len(means)):
            variances[n] = found[2, n]
