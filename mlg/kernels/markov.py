"""The two-state chain of pulses: what each sample says of its state, and what the others do.

A chain is ``start`` and ``end``, the probabilities that a pulse does so at the next symbol.
"""

import math

import numpy as np

from mlg.arrays import Floats
from mlg.kernels.density import Law, Samples, clip, exp, faded, gain_at, main_term
from mlg.kernels.runtime import inline, kernel

SURE = 300.0  # nats; stronger evidence changes nothing, and would overflow the odds


@inline
def _log_sum(scores: Floats) -> float:
    top = -np.inf
    for i in range(len(scores)):
        top = max(top, scores[i])
    total = 0.0
    for i in range(len(scores)):
        total += exp(scores[i] - top)
    return top + math.log(total)


@kernel
def evidence(
    start: int, stop: int, law: Law, points: Floats, samples: Samples, out: Floats
) -> None:
    """ln p(y | pulse) − ln p(y | none), where ``law`` is the density within a pulse."""
    loud, quiet = np.empty(points.shape[1]), np.empty(points.shape[1])
    for n in range(start, stop):
        u, v = clip(np.float64(samples.y[n].real)), clip(np.float64(samples.y[n].imag))
        a, b = gain_at(samples.h, n)
        for i in range(len(loud)):
            x, y = faded(samples.h, a, b, points[0, i], points[1, i])
            loud[i] = main_term(law, law.patches, u - x, v - y)
            quiet[i] = -((u - x) ** 2) - (v - y) ** 2
        out[n] = _log_sum(loud) - _log_sum(quiet) + math.log(math.pi)


@inline
def _next(odds: float, evidence: float, start: float, end: float) -> float:
    """From the odds of a pulse before a sample is seen, to those at the next sample."""
    seen = odds * exp(min(max(evidence, -SURE), SURE))
    return min(max((start + (1 - end) * seen) / (1 - start + end * seen), 1e-100), 1e100)


@kernel
def extrinsic(
    first: int, last: int, evidence: Floats, start: float, end: float, out: Floats
) -> None:
    """For each row: by how much the other samples move the log odds of a pulse at each one.

    The chain is reversible, so the backward pass is the forward one, run from the other end.
    """
    prior, length = start / end, evidence.shape[1]
    for row in range(first, last):
        odds = prior
        for t in range(length):
            out[row, t], odds = odds / prior, _next(odds, evidence[row, t], start, end)
        odds = prior
        for t in range(length - 1, -1, -1):
            out[row, t] = math.log(out[row, t] * odds / prior)
            odds = _next(odds, evidence[row, t], start, end)


@kernel
def predicted(evidence: Floats, start: float, end: float) -> Floats:
    """The probability of a pulse at each sample, given those before it."""
    out, odds = np.empty(len(evidence)), start / end
    for t in range(len(evidence)):
        out[t], odds = odds / (1 + odds), _next(odds, evidence[t], start, end)
    return out
