"""The forward–backward algorithm for a hidden Markov chain, and the two chains that use it.

One is the two-state chain of pulses, given by ``start`` and ``end``: the probabilities that a pulse
does so at the next symbol. The other is a Gaussian whose power moves between a few levels.
"""

import math
from typing import Any

import numpy as np

from mlg.arrays import Array, Floats
from mlg.kernels.density import CompiledDensity, Samples, clip, exp, faded, gain_at, main_term
from mlg.kernels.runtime import inline, kernel
from mlg.kernels.single import F32, exp32

SURE = 300.0  # nats; stronger evidence changes nothing, and would overflow the odds
_LEAST_MOVE = 1e-100  # so that no sample is impossible
_LEAST_EXPONENT = F32(-40)  # so that products of likelihoods stay normal numbers
Powers = tuple[np.float32, ...]


@inline
def _filter(
    states: tuple[Any, ...], likelihoods: Array, moves: Array, back: bool, out: Array
) -> None:
    """``out[t]`` becomes the odds of each state, given the samples to one side of t.

    Only the length of ``states`` counts. It is a tuple, so that the loops over it are unrolled.
    """
    count, length = len(states), likelihoods.shape[1]
    for step in range(length - 1):
        t = np.uint64(length - 1 - step if back else step)
        then = np.uint64(length - 2 - step if back else step + 1)
        total = out[t, 0] * likelihoods[0, t]
        for i in range(1, count):
            total += out[t, i] * likelihoods[i, t]
        for j in range(count):
            ahead = out[t, 0] * likelihoods[0, t] * moves[j, 0]
            for i in range(1, count):
                ahead += out[t, i] * likelihoods[i, t] * moves[j, i]
            out[then, j] = ahead / total


@kernel
def _forward_backward(
    states: tuple[Any, ...], first: Array, moves: Array, likelihoods: Array
) -> tuple[Array, Array]:
    """``[time, states]``: the odds given the earlier samples, and the later samples' likelihood.

    ``likelihoods`` is ``[states, time]``, and ``moves[i, j]`` is the probability of j after i.
    """
    shape = likelihoods.shape[1], len(states)
    before, after = np.empty(shape, likelihoods.dtype), np.empty(shape, likelihoods.dtype)
    before[0], after[-1] = first, 1
    _filter(states, likelihoods, moves.T.copy(), False, before)
    _filter(states, likelihoods, moves, True, after)
    return before, after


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
    start: int, stop: int, pdf: CompiledDensity, points: Floats, samples: Samples, out: Floats
) -> None:
    """ln p(y | pulse) − ln p(y | none), where ``pdf`` is the density within a pulse."""
    pulse, quiet = np.empty(points.shape[1]), np.empty(points.shape[1])
    for n in range(start, stop):
        u, v = clip(np.float64(samples.y[n].real)), clip(np.float64(samples.y[n].imag))
        a, b = gain_at(samples.h, n)
        for i in range(len(pulse)):
            x, y = faded(samples.h, a, b, points[0, i], points[1, i])
            pulse[i] = main_term(pdf, pdf.patches, u - x, v - y)
            quiet[i] = -((u - x) ** 2) - (v - y) ** 2
        out[n] = _log_sum(pulse) - _log_sum(quiet) + math.log(math.pi)


@kernel
def pulse_odds(evidence: Floats, start: float, end: float) -> tuple[Floats, Floats]:
    """The odds of a pulse at each sample: given the earlier samples, and given all the others."""
    likelihoods = np.ones((2, len(evidence)))
    for t in range(len(evidence)):
        likelihoods[1, t] = exp(min(max(evidence[t], -SURE), SURE))
    moves = np.maximum(np.array([[1 - start, start], [end, 1 - end]]), _LEAST_MOVE)
    before, after = _forward_backward((0, 1), np.array([end, start]), moves, likelihoods)
    predicted = before[:, 1] / before[:, 0]
    return predicted, predicted * (after[:, 1] / after[:, 0])


@kernel
def extrinsic(
    first: int, last: int, evidence: Floats, start: float, end: float, out: Floats
) -> None:
    """For each row: by how much the other samples move the log odds of a pulse at each one."""
    for row in range(first, last):
        out[row] = np.log(pulse_odds(evidence[row], start, end)[1] * (end / start))


@kernel
def chances(powers: Powers, weights: Array, moves: Array, energy: Array, variance: Array) -> Array:
    """``[levels, time]``: the posterior of a Gaussian's power, for one row of ``energy``."""
    count, length, most = len(powers), len(energy), max(powers)
    out, total = np.empty((count, length), F32), np.zeros(length, F32)
    for i in range(count):
        own, level = out[i], powers[i]
        for t in range(length):
            ratio = (most + variance[t]) / (level + variance[t])
            exponent = energy[t] * (level - most) / ((level + variance[t]) * (most + variance[t]))
            own[t] = ratio * exp32(max(exponent, _LEAST_EXPONENT))
    before, after = _forward_backward(powers, weights, moves, out)
    for t in range(length):
        for i in range(count):
            out[i, t] *= before[t, i] * after[t, i]
            total[t] += out[i, t]
    for i in range(count):
        own = out[i]
        for t in range(length):
            own[t] /= total[t]
    return out


@kernel
def shares(
    start: int,
    stop: int,
    powers: Powers,
    weights: Array,
    moves: Array,
    energy: Array,
    variance: Array,
    out: Array,
) -> None:
    """``out[0]`` is the share of r in the posterior mean of I, and ``out[1]`` is I's variance."""
    for row in range(start, stop):
        noise, size, share, spread = variance[row], energy[row], out[0, row], out[1, row]
        found = chances(powers, weights, moves, size, noise)
        for t in range(len(size)):
            # The shares' variance is that of what they leave, which in a pulse keeps its digits.
            taken = left = squared = F32(0)
            for i in range(len(powers)):
                part = F32(1) / (powers[i] + noise[t])
                chance, rest = found[i, t], noise[t] * part
                taken += chance * powers[i] * part
                left, squared = left + chance * rest, squared + chance * rest * rest
            share[t] = taken
            spread[t] = taken * noise[t] + size[t] * max(squared - left * left, F32(0))
