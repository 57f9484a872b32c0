"""The wanted user's offsets in time and in frequency, as the pilots of one frame show them.

Every OFDM symbol counts the same, whatever its power, so a pulse or another link's slot only adds
some noise. The arrays are small, and NumPy is quicker than torch on those.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy.fft import ifft, irfft, rfft
from torch import Tensor

from mlg.arrays import Array, to_numpy
from mlg.nr.slot import PILOT_ENERGY, Slot

_TINY = 1e-30
_OVERSAMPLING = 16  # of the delays that the pilots resolve
_PATH = 0.2  # of the strongest path's power; a sidelobe has under a twentieth
_TONE = 4  # times the median power of the subcarriers, which fading seldom reaches
_UNUSUAL = 4.0  # standard deviations, from which a peak is a path
# Gains that correlate less from one pilot symbol to another show no offset. Fast fading alone can
# reverse their sign, so a rotation by over a quarter turn must be clearer.
_COHERENT, _COHERENT_IF_REVERSED = 0.7, 0.95
_LEAST_SLOTS = 4  # to see whether a transmitter keeps its phase from slot to slot


class Frequency(NamedTuple):
    """An offset with its standard error. It may be wrong by any multiple of ``period_hz``."""

    hz: float
    error_hz: float
    period_hz: float = math.inf

    def nearest(self, hz: float) -> float:
        """Of the offsets that it stands for."""
        return self.hz + self.period_hz * round((hz - self.hz) / self.period_hz)


class PilotSymbols(NamedTuple):
    """NumPy ``[antennas, slots, dmrs_symbols, subcarriers / 2]``, at unit power in each symbol.

    ``gains`` are the least-squares ones, and ``between`` has the empty subcarrier above each pilot.
    ``sent`` has the pilots' values, without the first axis.
    """

    gains: Array
    between: Array
    sent: Array

    @classmethod
    def of(cls, slot: Slot, grid: Tensor) -> "PilotSymbols":
        """From ``[antennas, slots, 14, subcarriers]``."""
        received = to_numpy(grid).take(slot.pilot_symbols, 2)
        parts = received.view(received.real.dtype)
        scale = (np.einsum("asdk,asdk->sd", parts, parts) / parts[:, 0, 0].size * 4 + _TINY) ** -0.5
        sent = to_numpy(slot.pilots(grid.shape[1])) / np.float32(math.sqrt(PILOT_ENERGY))
        received = received * scale[..., None]
        received *= _without_tones(received)
        return cls(received[..., ::2] * sent.conj(), received[..., 1::2], sent)


def _without_tones(received: Array) -> Array:
    """A weight for each subcarrier. A tone rotates at a rate of its own, so it must not count."""
    parts = received.view(received.real.dtype)
    by_pair = np.einsum("asdk,asdk->k", parts, parts).reshape(-1, 4).sum(1) + _TINY
    return np.asarray(np.minimum(_TONE * np.median(by_pair) / by_pair, 1).repeat(2))


def first_path_us(slot: Slot, pilots: PilotSymbols) -> float | None:
    """The delay of the earliest clear path, within a quarter of an OFDM symbol to each side."""
    count = pilots.gains.shape[-1]
    responses = ifft(pilots.gains.reshape(-1, count), 2 * count)
    size = _OVERSAMPLING * count
    profile = irfft(rfft((responses.real**2 + responses.imag**2).sum(0)), size)
    floor, strongest = np.median(profile), int(profile.argmax())
    looks = int(np.count_nonzero(pilots.gains[..., 0]))
    by_chance = floor * (1 + _UNUSUAL / math.sqrt(max(looks, 1)) / 2) ** 2
    least = max(floor + _PATH * (profile[strongest] - floor), by_chance)

    prefix = round(2 * size * slot.carrier.prefixes(1)[1] / slot.carrier.fft_size)
    places = np.arange(strongest - prefix, strongest + 1)
    before, own, after = (profile.take(places + step, mode="wrap") for step in (-1, 0, 1))
    paths = places[(own > least) & (own >= before) & (own >= after)]
    if not len(paths):
        return None
    return float((paths[0] / size + 0.5) % 1 - 0.5) * 500 / slot.spacing_khz


def coarse_frequency(slot: Slot, pilots: PilotSymbols) -> Frequency:
    """From what the pilots leak into the empty subcarriers between them.

    With an offset of ε spacings, such a subcarrier gets ε/(1 − ε²) times the difference of its two
    pilots. That difference is predicted from the pilots beside them, so that interference, which
    does not follow the pilots' sequence, averages out.
    """
    gains, between, sent = pilots
    predicted = np.diff((gains[..., :-2] + gains[..., 2:]) * sent[..., 1:-1])
    leaked = (between[..., 1:-2] * predicted.conj()).real.sum(0)
    differences = (np.diff(gains[..., 1:-1] * sent[..., 1:-1]) * predicted.conj()).real.sum(0)
    if (whole := float(differences.sum())) <= 0:
        return Frequency(0.0, math.inf)
    ratio, spacing_hz = float(leaked.sum()) / whole, 1e3 * slot.spacing_khz
    offset = 2 * ratio / (1 + math.sqrt(1 + 4 * ratio**2))
    error = _error_of_sum(leaked - ratio * differences) / whole
    return Frequency(offset * spacing_hz, error * spacing_hz)


def fine_frequency(slot: Slot, pilots: PilotSymbols) -> Frequency | None:
    """From how the gains rotate between a slot's first and last pilots.

    With one pilot symbol, it takes consecutive slots. It is None if the gains do not rotate as one.
    """
    carrier, gains = slot.carrier, pilots.gains
    if slot.dmrs_symbols > 1:
        earlier, later = gains[:, :, 0], gains[:, :, -1]
        lag = float(np.ptp(carrier.starts(1)[slot.pilot_symbols]))
    else:
        earlier, later = gains[:, :-1, 0], gains[:, 1:, 0]
        lag = carrier.length(carrier.slots_per_frame) / carrier.slots_per_frame
    products = (later * earlier.conj()).sum(0)
    paired = products.any(1)
    if paired.sum() < (1 if slot.dmrs_symbols > 1 else _LEAST_SLOTS):
        return None
    total = complex(products.sum())
    # Adjacent pilots show how large that sum would be if nothing changed in time.
    of_signal = abs(np.vdot(later[:, paired, :-1], later[:, paired, 1:]))
    by_noise = np.linalg.norm(np.diff(products)) / math.sqrt(2)
    least = _COHERENT if total.real > 0 else _COHERENT_IF_REVERSED
    if not total or abs(total) + by_noise < least * of_signal:
        return None
    period_hz = 1e6 * carrier.sample_rate_mhz / lag
    error = _error_of_sum((products / total).imag)
    hz, error_hz = (radians / (2 * math.pi) * period_hz for radians in (cmath.phase(total), error))
    return Frequency(hz, error_hz, period_hz)


def _error_of_sum(deviations: Array) -> float:
    """From ``[slots, ...]``. Noise moves each term alone, and fading all of a slot's at once."""
    by_slot = deviations.reshape(len(deviations), -1)
    return float(max(np.linalg.norm(by_slot), np.linalg.norm(by_slot.sum(1))))
