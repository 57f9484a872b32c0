"""From a rough guess at a chirp, to its frequency, rate, edges and amplitude.

Times are in samples, and frequencies in cycles a sample. Each sample counts by its precision.
"""

import cmath
import math

import numpy as np

from mlg.arrays import Array, Complexes, Floats
from mlg.kernels.runtime import kernel

_SEED = 11.0  # times the noise, in a guess that is worth following; 3 % of quiet blocks reach it
_PULSE = 24.0  # the same, in a fit that is kept. Noise, with all its freedom, seldom passes 20
_STEPS = 16  # each may treble a pulse's length
_SHORTEST = 4  # samples; a fit has four real numbers
_UNKNOWNS = 2  # those, as complex ones
_MOST_RINGING = 0.25  # of a pulse's power, where an edge cuts a sample in half


@kernel
def _wave(chirp: Floats, first: int, last: int) -> Complexes:
    """``chirp`` is a time, the frequency then, and the rate."""
    away = first - chirp[0]
    value = cmath.exp(2j * math.pi * away * (chirp[1] + chirp[2] * away / 2))
    step = cmath.exp(2j * math.pi * (chirp[1] + chirp[2] * (away + 0.5)))
    bend, out = cmath.exp(2j * math.pi * chirp[2]), np.empty(last - first, np.complex128)
    for t in range(len(out)):
        out[t], value, step = value, value * step, step * bend
    return out


@kernel
def _dechirped(r: Complexes, weights: Floats, chirp: Floats, first: int, last: int) -> Complexes:
    out = _wave(chirp, first, last)
    for t in range(len(out)):
        out[t] = weights[first + t] * r[first + t] * out[t].conjugate()
    return out


@kernel
def _best_end(z: Complexes, weights: Floats) -> int:
    """The length of the head of z that a constant explains best."""
    total, weight, best, length = 0j, 0.0, -1.0, len(z)
    for t in range(len(z)):
        total, weight = total + z[t], weight + weights[t]
        energy = total.real**2 + total.imag**2
        if t + 1 >= _SHORTEST and energy > best * weight:
            best, length = energy / weight, t + 1
    return length


@kernel
def _refine(z: Complexes, weights: Floats, first: int, chirp: Floats) -> float:
    """A Gauss–Newton step on the phase, in place. It returns the step's size in radians."""
    total, half = z.sum(), len(z) / 2
    unit = weights.sum() / total if total else 0j
    m0 = m1 = m2 = m3 = m4 = b1 = b2 = 0.0
    for t in range(len(z)):
        x, weight, error = t / half - 1, weights[t], (z[t] * unit).imag
        m0, m1, m2 = m0 + weight, m1 + weight * x, m2 + weight * x * x
        m3, m4, b1, b2 = m3 + weight * x**3, m4 + weight * x**4, b1 + error * x, b2 + error * x * x
    # The constant phase is eliminated, and a ridge holds what a prefix hides.
    a, b, c = m2 - m1 * m1 / m0 + 1e-4 * m0, m3 - m1 * m2 / m0, m4 - m2 * m2 / m0 + 1e-4 * m0
    slope, bend = (c * b1 - b * b2) / (a * c - b * b), (a * b2 - b * b1) / (a * c - b * b)
    shrink = 1 / max(1.0, (abs(slope) + abs(bend)) / 2)
    chirp[1] += chirp[2] * (first + half - chirp[0]) + shrink * slope / (2 * math.pi * half)
    chirp[0], chirp[2] = first + half, chirp[2] + shrink * bend / (math.pi * half * half)
    return abs(slope) + abs(bend)


@kernel
def _grown(r: Complexes, weights: Floats, chirp: Floats, first: int, last: int) -> tuple[int, int]:
    """The pulse's edges. The phase and the edges are improved in turn."""
    for _ in range(_STEPS):
        low, high = max(2 * first - last, 0), min(2 * last - first, len(r))
        z, near, before = _dechirped(r, weights, chirp, low, high), weights[low:high], (first, last)
        last = first + _best_end(z[first - low :], near[first - low :])
        first = last - _best_end(z[: last - low][::-1].copy(), near[: last - low][::-1].copy())
        step = _refine(z[first - low : last - low], weights[first:last], first, chirp)
        if step < 0.01 and (first, last) == before:
            break
    return first, last


@kernel
def _add_ringing(chirp: Floats, edge: float, power: float, out: Floats) -> None:
    """The receiver's filter rings at a pulse's edge, and the more, the nearer the band's edge."""
    frequency = chirp[1] + chirp[2] * (edge - chirp[0])
    gap = max(abs(frequency % 1 - 0.5), math.sqrt(abs(chirp[2])) / (2 * math.pi), 1e-2)
    level = 2 * power / (4 * math.pi**2 * gap) ** 2
    reach = 2 + 5 * math.sqrt(level)  # beyond, it is far below the noise
    for t in range(int(max(edge - reach, 0)), int(min(edge + reach, len(out)))):
        out[t] += min(level / (t - edge) ** 2, _MOST_RINGING * power)


@kernel
def subtract(
    start: int, stop: int, r: Array, weights: Array, guesses: Array, block: int, fit_error: Array
) -> None:
    """Take the pulses out of each row of ``r``, and add their fits' variance to ``fit_error``.

    ``guesses`` is ``[rows, blocks, 4]``, the best first: a score, the block's first sample, and the
    frequency and rate at its middle. What is taken from a sample is fitted to the others.
    """
    for row in range(start, stop):
        rest, precision = r[row], weights[row]
        for guess in guesses[row]:
            if not guess[0] > _SEED:
                break
            first, chirp = int(guess[1]), guess[1:].copy()
            chirp[0], last = first + block / 2, min(first + block, len(rest))
            left = _dechirped(rest, precision, chirp, first, last).sum()
            if abs(left) ** 2 < _SEED * precision[first:last].sum():
                continue
            first, last = _grown(rest, precision, chirp, first, last)
            own, wave = precision[first:last], _wave(chirp, first, last)
            weight = own.sum()
            amplitude = _dechirped(rest, precision, chirp, first, last).sum() / weight
            errors = rest[first:last] - amplitude * wave
            misfit = (own * np.abs(errors) ** 2).sum() / len(own)
            if not abs(amplitude) ** 2 * weight > _PULSE * max(misfit, 1.0):
                continue
            for t in range(len(own)):
                boost = 1 / max(1 - _UNKNOWNS * own[t] / weight, 0.5)
                rest[first + t] = errors[t] * boost
                fit_error[row, first + t] += _UNKNOWNS / weight * boost
            for edge in (first, last):
                if 0 < edge < len(rest):
                    _add_ringing(chirp, edge - 0.5, abs(amplitude) ** 2, fit_error[row])
