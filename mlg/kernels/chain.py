"""The forward–backward algorithm for a Gaussian whose power follows a Markov chain."""

import numpy as np

from mlg.arrays import Array
from mlg.kernels.runtime import inline, kernel
from mlg.kernels.single import F32, exp32

_LEAST_EXPONENT = F32(-40)  # so that products of likelihoods stay normal numbers
Powers = tuple[np.float32, ...]  # a tuple, so that loops over the levels are unrolled


@inline
def _filter(powers: Powers, likelihoods: Array, moves: Array, backward: bool, out: Array) -> None:
    """``out[t]`` becomes the odds of each level, given the samples to one side of t."""
    count, length = len(powers), likelihoods.shape[1]
    for step in range(length - 1):
        t = np.uint64(length - 1 - step if backward else step)
        then, total = np.uint64(length - 2 - step if backward else step + 1), F32(0)
        for i in range(count):
            total += out[t, i] * likelihoods[i, t]
        for j in range(count):
            ahead = F32(0)
            for i in range(count):
                ahead += out[t, i] * likelihoods[i, t] * moves[j, i]
            out[then, j] = ahead / total


@kernel
def chances(powers: Powers, weights: Array, moves: Array, energy: Array, variance: Array) -> Array:
    """``[levels, time]``: the posterior for one row. ``moves[i, j]`` is the chance of j after i."""
    count, length, most = len(powers), len(energy), max(powers)
    out, total = np.empty((count, length), F32), np.zeros(length, F32)
    for i in range(count):
        own, level = out[i], powers[i]
        for t in range(length):
            ratio = (most + variance[t]) / (level + variance[t])
            exponent = energy[t] * (level - most) / ((level + variance[t]) * (most + variance[t]))
            own[t] = ratio * exp32(max(exponent, _LEAST_EXPONENT))
    before, after = np.empty((length, count), F32), np.empty((length, count), F32)
    before[0], after[-1] = weights, 1
    _filter(powers, out, moves.T.copy(), False, before)
    _filter(powers, out, moves, True, after)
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
