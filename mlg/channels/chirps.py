"""Linear chirps behind an ideal low-pass filter. Times are in samples, and frequencies per sample.

A pulse's spectrum has a closed form, so the filter is exact and nothing aliases.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.special import fresnel

from mlg.arrays import Complexes, Floats

_REACH = 2048  # samples; the filter's ringing beyond holds under 1e-4 of a pulse's energy
_SEGMENT = 2**13  # samples made at once
_FINE = 64  # frequencies, whose phases the delays of all pulses share
_PER_RIPPLE = 8  # frequencies to each 1/width, between which a cubic is within 5e-4
_TO_CUBIC = np.linalg.inv(np.vander([-1, 0, 1, 2]))
_LEAST_CYCLES = 1e-4  # of width × sweep; below, a pulse is a tone


class Chirp(NamedTuple):
    """exp(j2π(offset·t + sweep·t²/(2·width))) for |t| < width/2."""

    width: float
    sweep: float
    offset: float

    def spectrum(self, frequencies: Floats) -> Complexes:
        away, rate = self.offset - frequencies, self.sweep / self.width
        if self.sweep * self.width < _LEAST_CYCLES:
            return np.asarray(self.width * np.sinc(away * self.width), np.complex128)
        ends = math.sqrt(2 * rate) * (away / rate + np.array([[0.5], [-0.5]]) * self.width)
        sine, cosine = fresnel(ends)
        swept = cosine[0] - cosine[1] + 1j * (sine[0] - sine[1])
        return np.asarray(swept * np.exp(-1j * np.pi * away**2 / rate) / math.sqrt(2 * rate))

    def energy(self) -> float:
        """Within the band. Four frequencies to each of the spectrum's ripples suffice."""
        return float(np.mean(abs(self.spectrum(_band(4 * math.ceil(self.width) + 64))) ** 2))

    def train(self, first: float, period: float, count: int, rng: np.random.Generator) -> Complexes:
        """``count`` samples of pulses at random phases, centred on ``first`` + k·``period``."""
        margin, out = _REACH + math.ceil(self.width / 2), np.zeros(count, np.complex128)
        indices = np.arange(-((margin + first) // period), (count + margin - first) / period)
        centres, phases = first + period * indices, np.exp(2j * np.pi * rng.random(len(indices)))
        segment = min(max(_SEGMENT, 2 * margin), max(count, 1))
        size = _FINE * fft.next_fast_len(-(-(segment + 2 * margin) // _FINE))
        for start in range(0, count, segment):
            near = slice(*centres.searchsorted([start - margin, start + segment + margin]))
            if len(delays := centres[near] - start):
                # Each frequency is a coarse one plus a fine one, so their sum is a matrix product.
                coarse = np.exp(-2j * np.pi * _band(size)[::_FINE, None] * delays) * phases[near]
                fine = np.exp(-2j * np.pi * delays[:, None] * np.arange(_FINE) / size)
                part = out[start : start + segment]
                samples = fft.ifft(_sampled(self, size) * (coarse @ fine).ravel())[: len(part)]
                part[:] = samples * _lowest_tone(size)[: len(part)]
        return out


@lru_cache(4)
def _band(count: int) -> Floats:
    """The middles of equal parts of the band, so that none lies on its edge."""
    return (np.arange(count) + 0.5) / count - 0.5


@lru_cache(4)
def _sampled(chirp: Chirp, size: int) -> Complexes:
    """The spectrum across the band. Fresnel integrals are slow, so cubics fill in between few."""
    step = 2 ** int(np.clip(math.log2(size / (_PER_RIPPLE * chirp.width)), 0, math.log2(_FINE)))
    known = chirp.spectrum((np.arange(-1, size // step + 2) * step + 0.5) / size - 0.5)
    weights = np.vander(np.arange(step) / step, 4) @ _TO_CUBIC
    return np.asarray(sliding_window_view(known, 4).copy() @ weights.T).ravel()


@lru_cache(4)
def _lowest_tone(size: int) -> Complexes:
    """The inverse DFT takes the band's first frequency for zero."""
    return np.asarray(np.exp(2j * np.pi * _band(size)[0] * np.arange(size)))
