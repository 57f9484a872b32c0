"""Exact bit LLRs, without an array of samples × order."""

import math

import numpy as np

from mlg.arrays import Array, Floats
from mlg.kernels.decisions import NOT_FINITE, UNSURE
from mlg.kernels.density import (
    Law,
    along_axis,
    clip,
    exp,
    floor,
    shift_at,
    shifted_density,
    with_quiet,
)
from mlg.kernels.runtime import inline, kernel

_CLEAR = 24.0  # nats above the floor, so that 4096 terms below it add under 1e-6


@inline
def _log_sum(scores: Floats, mask: int, value: int) -> float:
    """ln Σ exp(score) over the labels with ``label & mask == value``."""
    top = -np.inf
    for label in range(len(scores)):
        top = max(top, scores[label] if label & mask == value else -np.inf)
    total = 0.0
    for label in range(len(scores)):
        total += exp(scores[label] - top if label & mask == value else -np.inf)
    return top + math.log(total)


@kernel
def _distinct(values: Floats) -> tuple[Floats, Array]:
    """The different values, and the place of each value among them."""
    found, place, count = np.empty(len(values)), np.zeros(len(values), np.uint64), 0
    for i in range(len(values)):
        k = 0
        while k < count and found[k] != values[i]:
            k += 1
        found[k], place[i], count = values[i], k, max(count, k + 1)
    return found[:count], place


@kernel
def llr(
    start: int,
    stop: int,
    law: Law,
    points: Floats,
    y: Array,
    shifts: Floats | None,
    limit: float,
    out: Array,
    status: Array,
) -> None:
    """``points`` are sorted by label. ``limit`` is the largest number that ``out`` can hold.

    An LLR that rests on scores near the law's floor is NaN.
    """
    order = points.shape[1]
    scores, weights = np.empty(order), np.empty(order)
    # Points on a grid share their coordinates, and a separable density needs each only once.
    columns, column = _distinct(points[0])
    rows, row = _distinct(points[1])
    shared = law.separable and law.table.shape[1] > 0 and len(columns) + len(rows) <= order
    by_column, by_row = np.empty(len(columns)), np.empty(len(rows))
    for n in range(start, stop):
        if not (math.isfinite(y[n].real) and math.isfinite(y[n].imag)):
            status[NOT_FINITE] = True
            return
        u, v = clip(np.float64(y[n].real)), clip(np.float64(y[n].imag))
        shift = shift_at(shifts, n)
        if shared:
            for k in range(len(columns)):
                by_column[k] = along_axis(law, u - columns[k])
            for k in range(len(rows)):
                by_row[k] = along_axis(law, v - rows[k])
            for i in range(order):
                main = law.offset + shift + by_column[column[i]] + by_row[row[i]]
                scores[i] = with_quiet(main, law.quiet, u - points[0, i], v - points[1, i])
        else:
            for i in range(order):
                scores[i] = shifted_density(law, shift, u - points[0, i], v - points[1, i])
        top = -np.inf
        for i in range(order):
            top = max(top, scores[i])
        for i in range(order):
            weights[i] = exp(scores[i] - top)
        # Folding the upper half onto the lower sums out the leading bit.
        for bit in range(out.shape[1]):
            half = order >> (bit + 1)
            zeros = ones = 0.0
            for i in range(half):
                low, high = weights[i], weights[np.uint64(half + i)]
                zeros += low
                ones += high
                weights[i] = low + high
            if min(zeros, ones) > 1e-280:
                value = math.log(ones / zeros)
            else:
                value = _log_sum(scores, half, half) - _log_sum(scores, half, 0)
            if top - abs(value) < floor(law.patches) + _CLEAR:
                value, status[UNSURE] = np.nan, True
            out[n, bit] = -limit if value < -limit else limit if value > limit else value
