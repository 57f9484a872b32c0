"""Exact bit LLRs, without an array of samples × order."""

import math

import numpy as np

from mlg.arrays import Array, Floats
from mlg.kernels.decisions import clip
from mlg.kernels.density import Law, exp, log_density
from mlg.kernels.runtime import inline, kernel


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
def llr(
    start: int,
    stop: int,
    law: Law,
    points: Floats,
    y: Array,
    limit: float,
    out: Array,
    failed: Array,
) -> None:
    """``points`` are sorted by label. ``limit`` is the largest number that ``out`` can hold."""
    order = points.shape[1]
    scores, weights = np.empty(order), np.empty(order)
    for n in range(start, stop):
        if not (math.isfinite(y[n].real) and math.isfinite(y[n].imag)):
            failed[0] = True
            return
        u, v = clip(np.float64(y[n].real)), clip(np.float64(y[n].imag))
        for i in range(order):
            scores[i] = log_density(law, u - points[0, i], v - points[1, i])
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
                out[n, bit] = math.log(ones / zeros)
            else:
                value = _log_sum(scores, half, half) - _log_sum(scores, half, 0)
                out[n, bit] = min(max(value, -limit), limit)
