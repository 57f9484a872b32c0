"""The receiver's algebra on small Hermitian matrices, one for each band."""

import math

import numpy as np

from mlg.arrays import Array
from mlg.kernels.runtime import inline, kernel
from mlg.kernels.single import F32

_LEAST_REST = 1e-6  # of a covariance's determinant, once one sample is left out


@inline
def _eliminate(matrix: Array, lower: Array, pivots: Array) -> None:
    """``matrix`` = L·D·Lᴴ. ``lower`` gets L below its diagonal of ones, and ``pivots`` gets D."""
    for j in range(len(matrix)):
        pivot = matrix[j, j].real
        for k in range(j):
            pivot -= (lower[j, k].real ** 2 + lower[j, k].imag ** 2) * pivots[k]
        pivots[j] = pivot
        for i in range(j + 1, len(matrix)):
            entry = matrix[i, j]
            for k in range(j):
                entry -= lower[i, k] * lower[j, k].conjugate() * pivots[k]
            lower[i, j] = entry * (1 / pivot)


@inline
def _invert(lower: Array) -> None:
    """In place, with the diagonal of ones."""
    for i in range(len(lower)):
        for j in range(i):
            entry = -lower[i, j]
            for k in range(j + 1, i):
                entry -= lower[i, k] * lower[k, j]
            lower[i, j] = entry
        lower[i, i] = 1


@kernel
def whitening(matrices: Array, out: Array) -> bool:
    """``[n, antennas, antennas]`` to ``[antennas, antennas, n]``, which is zero on entry.

    It returns whether all the matrices are positive definite.
    """
    antennas = len(out)
    lower, pivots = np.empty((antennas, antennas), np.complex128), np.empty(antennas)
    for n in range(len(matrices)):
        _eliminate(matrices[n], lower, pivots)
        _invert(lower)
        for i in range(antennas):
            if not 0 < pivots[i] < np.inf:
                return False
            scale = 1 / math.sqrt(pivots[i])
            for j in range(i + 1):
                out[i, j, n] = lower[i, j] * scale
    return True


@kernel
def divergences(assumed: Array, samples: Array, out: Array) -> None:
    """tr(A⁻¹S) − antennas − ln det(A⁻¹S), for each pair of ``[n, antennas, antennas]``."""
    antennas = samples.shape[1]
    lower, pivots = np.empty((antennas, antennas), np.complex128), np.empty((2, antennas))
    for n in range(len(samples)):
        sample = samples[n]
        _eliminate(sample, lower, pivots[0])
        _eliminate(assumed[n], lower, pivots[1])
        _invert(lower)
        trace, ratio = 0.0, 1.0
        for i in range(antennas):
            whitened = 0.0
            for j in range(i + 1):
                for k in range(i + 1):
                    whitened += (lower[i, j] * sample[j, k] * lower[i, k].conjugate()).real
            trace += whitened / pivots[1, i]
            ratio *= pivots[0, i] / pivots[1, i]
        out[n] = trace - antennas - math.log(abs(ratio))


@kernel
def outer_sums(values: Array, out: Array) -> None:
    """``[antennas, n, samples]`` to ``[n, antennas, antennas]``, in double precision."""
    for n in range(len(out)):
        for i in range(len(values)):
            for j in range(i + 1):
                total = 0j
                for k in range(values.shape[2]):
                    first, second = np.complex128(values[i, n, k]), np.complex128(values[j, n, k])
                    total += first * second.conjugate()
                out[n, j, i], out[n, i, j] = total.conjugate(), total


@kernel
def left_out_losses(
    samples: Array, scored: Array, running: Array, per_band: Array, reach: int, loading: float
) -> Array:
    """The mean negative log likelihood of each ``scored`` pilot symbol, ``[slots, dmrs_symbols]``.

    Each of the ``samples`` ``[antennas, slots, dmrs_symbols, bands, band]`` is judged by the
    covariance of the others within ``reach`` bands, which follows from that of all by Sherman and
    Morrison's formula. ``running`` has the sums of x·xᴴ up to each band, of ``per_band`` samples.
    """
    antennas, slots, symbols, bands, band = samples.shape
    matrix, lower = np.empty((2, antennas, antennas), np.complex128)
    pivots, out = np.empty(antennas), np.zeros((slots, symbols))
    for slot in range(slots):
        for own in range(bands if scored[slot].any() else 0):
            first, stop = max(own - reach, 0), min(own + reach + 1, bands)
            divisor = per_band[slot] * (stop - first) - antennas
            for i in range(antennas):
                for j in range(i + 1):
                    total = running[slot, stop, i, j] - running[slot, first, i, j]
                    matrix[i, j] = total * (1 / divisor)
                matrix[i, i] += loading * (1 + matrix[i, i].real)
            _eliminate(matrix, lower, pivots)
            _invert(lower)
            determinant = 1.0
            for i in range(antennas):
                determinant *= pivots[i] * divisor / (divisor - 1)
                pivots[i] = 1 / (pivots[i] * divisor)
            for symbol in range(symbols):
                for n in range(band if scored[slot, symbol] else 0):
                    leverage = 0.0
                    for i in range(antennas):
                        whitened = 0j
                        for j in range(i + 1):
                            whitened += lower[i, j] * samples[j, slot, symbol, own, n]
                        leverage += (whitened.real**2 + whitened.imag**2) * pivots[i]
                    rest = max(1 - leverage, _LEAST_REST)
                    loss = math.log(abs(determinant) * rest) + (divisor - 1) * (1 - rest) / rest
                    out[slot, symbol] += loss / (bands * band)
    return out


@inline
def _repeat(values: Array, out: Array) -> None:
    width = len(out) // len(values)
    for band in range(len(values)):
        own = out[band * width :]
        for k in range(width):
            own[k] = values[band]


@inline
def _weighted_sum(weights: Array, values: Array, slot: int, symbol: int, out: Array) -> None:
    for antenna in range(len(weights)):
        weight, value = weights[antenna], values[antenna, slot, symbol]
        if antenna:
            for k in range(len(out)):
                out[k] += weight[k] * value[k]
        else:
            for k in range(len(out)):
                out[k] = weight[k] * value[k]


@kernel
def combine(grid: Array, h: Array, weights: Array, symbols: Array, sinr: Array) -> None:
    """``weights`` whiten, and are ``[antennas, antennas, slots, 1 or OFDM symbols, bands]``.

    The symbols are added to zeros, and the SINRs to their least value.
    """
    antennas, slots, count, width = grid.shape
    by_subcarrier = np.empty((antennas, antennas, width), np.complex64)
    sample, gain = np.empty(width, np.complex64), np.empty(width, np.complex64)
    for slot in range(slots):
        for symbol in range(count):
            matched, total = symbols[slot, symbol], sinr[slot, symbol]
            for i in range(antennas):
                for j in range(i + 1 if symbol < weights.shape[3] else 0):
                    _repeat(weights[i, j, slot, symbol], by_subcarrier[i, j])
                _weighted_sum(by_subcarrier[i, : i + 1], grid, slot, symbol, sample)
                _weighted_sum(by_subcarrier[i, : i + 1], h, slot, symbol, gain)
                for k in range(width):
                    matched[k] += gain[k].conjugate() * sample[k]
                for k in range(width):
                    total[k] += gain[k].real * gain[k].real + gain[k].imag * gain[k].imag
            for k in range(width):
                matched[k] *= F32(1) / total[k]
