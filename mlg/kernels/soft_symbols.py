"""The compiled twin of the symbols' step in the cancellers' loop."""

import numpy as np

from mlg.arrays import Array
from mlg.kernels.runtime import kernel
from mlg.kernels.single import BATCH, F32, exp32, log32, raise_to

_LEAST_EXPONENT = F32(-40)


@kernel
def soft_symbols(
    start: int,
    stop: int,
    points: Array,
    z: Array,
    gains: Array,
    variance: Array,
    mean: Array,
    spread: Array,
    evidence: Array,
) -> None:
    """The posterior mean and variance of gain·x, and ln f(z), for z = gain·x + CN(0, variance)."""
    order = len(points)
    scores, given = np.empty((order, BATCH), F32), np.ones((5, BATCH), F32)
    top, sums = np.empty(BATCH, F32), np.empty((4, BATCH), F32)
    for first in range(start, stop, BATCH):
        own = slice(first, min(first + BATCH, stop))
        samples, gain, noise = z[own], gains[own], variance[own]
        for n in range(len(samples)):
            matched, precision = samples[n] * gain[n].conjugate(), F32(1) / noise[n]
            given[0, n], given[1, n] = matched.real * precision, matched.imag * precision
            given[2, n] = (gain[n].real * gain[n].real + gain[n].imag * gain[n].imag) * precision
            given[3, n] = (samples[n].real ** 2 + samples[n].imag ** 2) * precision
            given[4, n] = noise[n]
        top[:], sums[:] = -np.inf, 0
        for i in range(order):
            a, b = points[i].real, points[i].imag
            for n in range(BATCH):
                scores[i, n] = (
                    (a + a) * given[0, n] + (b + b) * given[1, n] - (a * a + b * b) * given[2, n]
                )
            raise_to(scores[i], top)
        for i in range(order):
            a, b = points[i].real, points[i].imag
            for n in range(BATCH):
                weight = exp32(max(scores[i, n] - top[n], _LEAST_EXPONENT))
                sums[0, n] += weight
                sums[1, n] += weight * a
                sums[2, n] += weight * b
                sums[3, n] += weight * (a * a + b * b)
        for n in range(BATCH):
            top[n] += log32(sums[0, n] / given[4, n]) - given[3, n]
        means, spreads, logs = mean[own], spread[own], evidence[own]
        for n in range(len(samples)):
            part = F32(1) / sums[0, n]
            a, b = sums[1, n] * part, sums[2, n] * part
            means[n], logs[n] = gain[n] * complex(a, b), top[n]
            spreads[n] = given[2, n] * noise[n] * max(sums[3, n] * part - a * a - b * b, F32(0))
