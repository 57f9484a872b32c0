"""Exact bit LLRs, without an array of samples × order."""

import math

import numpy as np

from mlg.arrays import Array, Floats, Integers
from mlg.kernels.decisions import NOT_FINITE, UNSURE
from mlg.kernels.density import (
    NEGLIGIBLE,
    CompiledDensity,
    Samples,
    clip,
    exp,
    faded,
    floor,
    gain_at,
    log,
    log_density,
    sag,
    shift_at,
    shifted_density,
)
from mlg.kernels.runtime import inline, kernel

_CLEAR = 24.0  # nats above the floor, so that 4096 terms below it add under 1e-6
_BATCH = 64
_TINY, _UNDERFLOWING = 1e-300, 640.0  # an LLR beyond this has a sum that is too near that


@inline
def _log_sum(scores: Floats, n: int, carried: Integers, value: int) -> float:
    """ln Σ exp(score) at sample n, over the points whose bit has that value."""
    top = -np.inf
    for i in range(len(scores)):
        top = max(top, scores[i, n] if carried[i] == value else -np.inf)
    total = 0.0
    for i in range(len(scores)):
        if carried[i] == value and scores[i, n] - top > NEGLIGIBLE:
            total += exp(scores[i, n] - top)
    return top + math.log(total)


@kernel
def llr(
    start: int,
    stop: int,
    pdf: CompiledDensity,
    points: Floats,
    bits: Integers,
    samples: Samples,
    limit: float,
    out: Array,
    status: Array,
) -> None:
    """``bits[b, i]`` is bit b of point i. ``limit`` is the largest number that ``out`` can hold.

    An LLR that rests on scores near the density's floor is NaN.
    """
    order, (y, h, shifts) = points.shape[1], samples
    scores, sums = np.empty((order, _BATCH)), np.empty((len(bits), 2, _BATCH))
    u, v, a, b, shift, top, work = np.empty((7, _BATCH))
    # Samples are the inner loop, which is long enough to vectorise at any order.
    for first in range(start, stop, _BATCH):
        count = min(_BATCH, stop - first)
        for n in range(count):
            sample = y[first + n]
            if not (math.isfinite(sample.real) and math.isfinite(sample.imag)):
                status[NOT_FINITE] = True
                return
            u[n], v[n] = clip(np.float64(sample.real)), clip(np.float64(sample.imag))
            shift[n], top[n] = shift_at(shifts, first + n), -np.inf
            a[n], b[n] = gain_at(h, first + n)
        for i in range(order):
            real, imag = points[0, i], points[1, i]
            for n in range(count):
                x_i, y_i = faded(h, a[n], b[n], real, imag)
                scores[i, n] = shifted_density(pdf, shift[n], u[n] - x_i, v[n] - y_i)
            for n in range(count):
                top[n] = max(top[n], scores[i, n])
        sums[:] = 0.0
        for i in range(order):
            for n in range(count):
                work[n] = exp(scores[i, n] - top[n])
            for bit in range(len(bits)):
                value = np.uint64(bits[bit, i])
                for n in range(count):
                    sums[bit, value, n] += work[n]
        for bit in range(len(bits)):
            for n in range(count):
                work[n] = log((sums[bit, 1, n] + _TINY) / (sums[bit, 0, n] + _TINY))
            for n in range(count):
                ratio = work[n]
                if abs(ratio) > _UNDERFLOWING:
                    ratio = _log_sum(scores, n, bits[bit], 1) - _log_sum(scores, n, bits[bit], 0)
                if top[n] - abs(ratio) < floor(pdf.patches) + _CLEAR:
                    ratio, status[UNSURE] = np.nan, True
                out[first + n, bit] = (
                    -limit if ratio < -limit else limit if ratio > limit else ratio
                )


@kernel
def contributors(
    pdf: CompiledDensity, points: Floats, bits: Integers, left: float, bottom: float, side: float
) -> Array:
    """The points that count towards any LLR, somewhere in a square.

    For each of its bits, a point that is left out lies ``_CLEAR`` below another with that value.
    """
    order = points.shape[1]
    highest, surest = np.empty(order), np.full((len(bits), 2), -np.inf)
    for i in range(order):
        u, v, low, high = left - points[0, i], bottom - points[1, i], np.inf, -np.inf
        for corner in range(4):
            score = log_density(pdf, u + corner // 2 * side, v + corner % 2 * side)
            low, high = min(low, score), max(high, score)
        above, below = sag(pdf, 0, u, v, side, side), sag(pdf, 1, u, v, side, side)
        highest[i], low = high + above[0] + above[1], low - below[0] - below[1]
        for bit in range(len(bits)):
            surest[bit, bits[bit, i]] = max(surest[bit, bits[bit, i]], low)
    counts = np.zeros(order, np.bool_)
    for i in range(order):
        for bit in range(len(bits)):
            counts[i] |= highest[i] >= surest[bit, bits[bit, i]] - _CLEAR
    return counts
