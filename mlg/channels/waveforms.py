"""Radar pulses behind an ideal low-pass filter. Times are in samples, and frequencies per sample.

A pulse is known by its spectrum within the band, so the filter is exact and nothing aliases.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.special import fresnel

from mlg.arrays import Array, Complexes, Floats

REACH = 2048  # samples; the filter's ringing beyond holds under 1e-4 of a pulse's energy
RIPPLE_CYCLES = np.array([-3, -2, -1, 1, 2, 3])  # over a pulse, of the tones that make its error
_SEGMENT = 2**13  # samples made at once
_BATCH = 2**17  # samples of the segments whose DFTs SciPy takes abreast
_FINE = 64  # frequencies, whose phases the delays of all pulses share
_PER_RIPPLE = 8  # frequencies to each 1/width, between which a cubic is within 5e-4
_TO_CUBIC = np.linalg.inv(np.vander([-1, 0, 1, 2]))
_LEAST_CYCLES = 1e-4  # of width × sweep; below, a pulse is a tone
_NLFM_BEND = 1.2  # the frequency goes as tan(1.2·u), for u from −1 to 1
_ALIAS_DISTANCE = 4  # bands between a finely sampled pulse and its nearest alias
_LEAST_FINE_SAMPLES = 256  # across a pulse


class Pulse(NamedTuple):
    """The ``chips`` share |t| < width/2 evenly, while the frequency sweeps across ``offset``.

    Each edge, and each change of chip, is a raised cosine that lasts ``rise``. The pulse is
    multiplied by 1 plus tones of ``RIPPLE_CYCLES``, with the amplitudes ``ripple``.
    """

    width: float
    sweep: float
    offset: float
    rise: float = 0.0
    nonlinear: bool = False
    chips: tuple[complex, ...] = (1,)
    ripple: tuple[complex, ...] = ()

    def spectrum(self, frequencies: Floats) -> Complexes:
        """They must be evenly spaced, by a whole fraction of the band."""
        if self == Pulse(*self[:3]):
            return self._chirp_spectrum(frequencies)
        extent = abs(self.offset) + abs(self.sweep) / 2 + len(self.chips) / self.width
        over = fft.next_fast_len(
            math.ceil(max(extent + _ALIAS_DISTANCE, _LEAST_FINE_SAMPLES / self.width))
        )
        half = math.ceil(over * (self.width + self.rise) / 2) + 1
        times = np.arange(-half, half + 1) / over
        wave = self._envelope(times) * np.exp(
            2j * np.pi * (self._cycles(times) - frequencies[0] * times)
        )
        size = over * round(1 / (frequencies[1] - frequencies[0]))
        centred = np.zeros(size, np.complex64)
        centred[np.arange(-half, half + 1)] = wave
        return np.asarray(fft.fft(centred)[: len(frequencies)] / over, np.complex128)

    def energy(self) -> float:
        """Within the band. Four frequencies to each of the spectrum's ripples suffice."""
        return float(np.mean(abs(self.spectrum(_band(4 * math.ceil(self.width) + 64))) ** 2))

    def add_to(self, out: Complexes, centres: Floats, gains: Complexes) -> None:
        """Add a copy at each of the ``centres``, which are in rising order."""
        margin = REACH + math.ceil(self.width / 2)
        segment = min(max(_SEGMENT, 2 * margin), max(len(out), 1))
        size = _FINE * fft.next_fast_len(-(-(segment + 2 * margin) // _FINE))
        starts = np.arange(0, len(out), segment)
        firsts, stops = centres.searchsorted([starts - margin, starts + segment + margin])
        occupied = np.flatnonzero(stops > firsts)
        at_once = max(_BATCH // size, 1)
        for batch in (occupied[n : n + at_once] for n in range(0, len(occupied), at_once)):
            spectra = np.empty((len(batch), size), np.complex64)
            for spectrum, number in zip(spectra, batch, strict=True):
                near = slice(firsts[number], stops[number])
                spectrum[:] = _impulses(centres[near] - starts[number], gains[near], size)
            spectra *= _sampled(self, size)
            samples = fft.ifft(spectra, overwrite_x=True)[:, :segment]
            samples *= _lowest_tone(size)[:segment]
            for own, start in zip(samples, starts[batch], strict=True):
                out[start : start + segment] += own[: len(out) - start]

    def _chirp_spectrum(self, frequencies: Floats) -> Complexes:
        """A linear chirp with square edges has a closed form."""
        if self.sweep < 0:
            return Pulse(self.width, -self.sweep, self.offset)._chirp_spectrum(frequencies).conj()
        away, rate = self.offset - frequencies, self.sweep / self.width
        if self.sweep * self.width < _LEAST_CYCLES:
            return np.asarray(self.width * np.sinc(away * self.width), np.complex128)
        ends = math.sqrt(2 * rate) * (away / rate + np.array([[0.5], [-0.5]]) * self.width)
        sine, cosine = fresnel(ends)
        swept = cosine[0] - cosine[1] + 1j * (sine[0] - sine[1])
        return np.asarray(swept * np.exp(-1j * np.pi * away**2 / rate) / math.sqrt(2 * rate))

    def _envelope(self, times: Floats) -> Complexes:
        """The mean over each fine sample, so that an edge may fall anywhere within one."""
        step, edges = times[1] - times[0], np.linspace(-0.5, 0.5, len(self.chips) + 1) * self.width
        areas = np.append(0, np.cumsum(self.chips)) * self.width / len(self.chips)
        borders = np.append(times, times[-1] + step) - step / 2
        envelope = np.diff(np.interp(borders, edges, areas)) / step
        if (half := int(self.rise / step / 2)) > 0:
            slope = np.cos(np.pi * np.arange(-half, half + 1) * step / self.rise)
            envelope = np.convolve(envelope, slope / slope.sum(), "same")
        turn = np.exp(2j * np.pi * times / self.width) if self.ripple else 1
        error = sum(
            gain * turn**cycles for gain, cycles in zip(self.ripple, RIPPLE_CYCLES, strict=False)
        )
        return np.asarray(envelope * (1 + error))

    def _cycles(self, times: Floats) -> Floats:
        """The phase. During the outer half of an edge, a non-linear sweep holds its frequency."""
        if not self.nonlinear:
            return self.offset * times + self.sweep * times**2 / (2 * self.width)
        within = times.clip(-self.width / 2, self.width / 2)
        bend = 2 * _NLFM_BEND / self.width
        swept = -np.log(np.cos(bend * within)) / (bend * math.tan(_NLFM_BEND)) + abs(times - within)
        return np.asarray(self.offset * times + self.sweep / 2 * swept)


def _impulses(delays: Floats, gains: Complexes, size: int) -> Array:
    """Their spectrum. Each frequency is a coarse one plus a fine one, so it is a matrix product."""
    coarse = np.exp(-2j * np.pi * _band(size)[::_FINE, None] * delays) * gains
    fine = np.exp(-2j * np.pi * delays[:, None] * np.arange(_FINE) / size)
    return np.ravel(coarse.astype(np.complex64) @ fine.astype(np.complex64))


@lru_cache(4)
def _band(count: int) -> Floats:
    """The middles of equal parts of the band, so that none lies on its edge."""
    return (np.arange(count) + 0.5) / count - 0.5


@lru_cache(4)
def _sampled(pulse: Pulse, size: int) -> Array:
    """The spectrum across the band. It is slow to compute, so cubics fill in between few values."""
    step = 2 ** int(np.clip(math.log2(size / (_PER_RIPPLE * pulse.width)), 0, math.log2(_FINE)))
    known = pulse.spectrum((np.arange(-1, size // step + 2) * step + 0.5) / size - 0.5)
    weights = np.vander(np.arange(step) / step, 4) @ _TO_CUBIC
    return np.asarray(sliding_window_view(known, 4).copy() @ weights.T, np.complex64).ravel()


@lru_cache(4)
def _lowest_tone(size: int) -> Array:
    """The inverse DFT takes the band's first frequency for zero."""
    return np.asarray(np.exp(2j * np.pi * _band(size)[0] * np.arange(size)), np.complex64)
