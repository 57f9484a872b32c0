"""Given about when a frame starts: which of its slots were sent, and exactly when and where."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc
from torch import Tensor

from mlg.arrays import Array, Floats, Integers
from mlg.nr.carrier import Carrier
from mlg.nr.multipath import FRAME_S
from mlg.nr.receiver import offsets
from mlg.nr.receiver.offsets import Frequency, PilotSymbols
from mlg.nr.recordings.excerpts import Excerpt, slot_seconds, symbol_seconds
from mlg.nr.recordings.source import Source
from mlg.nr.slot import Slot

# A slot's surprise is −ln of the probability that other signals fit its pilots as well. From the
# first value on, it is worth decoding. From the second, it counts as sent even if its CRC fails.
_POSSIBLE, _SURE = 7.0, 16.0
# The same for a new frame timing, which is the best of about a million. Its surprise is the sum of
# what its slots have beyond the first value here.
_IDLE_SLOT, _POSSIBLE_TIMING, _SURE_TIMING = 4.0, 13.0, 32.0
_SPANS_US = (0, 0.35, 1.5)  # of the delays over which a channel may spread its power
OVERLAP = 0.9  # of a slot; two slots that start closer cannot both have been sent
_LOADING = 1e-6
_DRIFT_HZ = 100  # by which an offset may seem to change from one frame to the next
_PLAUSIBLE, _MOST_OFFSETS = 3.5, 12  # standard errors of an offset, and how many are tried
_TRIAL_STEP = 0.008  # in subcarrier spacings, between offsets that only the CRC can tell apart


class Timing(NamedTuple):
    """When some frame starts, and the frequency offset. A new one has not shown a slot yet."""

    frame_s: float
    cfo: Frequency
    is_new: bool = False


@dataclass(frozen=True)
class Sighting:
    """Slots of one timing, within one frame's time. Only a CRC can confirm one that is not sure."""

    excerpt: Excerpt
    numbers: Integers
    starts_s: Floats
    is_sure: Array
    timing: Timing
    fine: Frequency | None = None

    def frame(self, carrier: Carrier, centre_hz: float) -> Tensor:
        """``[antennas, time]``: each slot at the place of its number, and zeros in the others."""
        first, length = int(self.numbers[0]), carrier.length(carrier.slots_per_frame)
        samples = self.excerpt.resampled(carrier, centre_hz, self.starts_s[0])[:, :length]
        frame = samples.roll(carrier.length(first), -1)
        for number in np.setdiff1d(range(carrier.slots_per_frame), self.numbers).tolist():
            frame[:, carrier.length(number) : carrier.length(number + 1)] = 0
        return frame

    def offsets_hz(self, slot: Slot) -> list[float]:
        """The frequency offsets that the pilots allow, the likeliest first."""
        coarse = self.timing.cfo
        fine = self.fine or Frequency(coarse.hz, 0, _TRIAL_STEP * 1e3 * slot.spacing_khz)
        steps = np.arange(-_MOST_OFFSETS, _MOST_OFFSETS + 1)
        candidates = fine.nearest(coarse.hz) + fine.period_hz * steps
        nearest, *others = sorted(candidates.tolist(), key=lambda hz: abs(hz - coarse.hz))
        plausible = [hz for hz in others if abs(hz - coarse.hz) < _PLAUSIBLE * coarse.error_hz]
        return [nearest, *plausible][:_MOST_OFFSETS]

    def carried_on(self, confirmed_hz: float | None) -> Timing:
        """The timing for later frames. A CRC may have confirmed one of the offsets."""
        cfo = self.timing.cfo if confirmed_hz is None else Frequency(confirmed_hz, 0)
        return Timing(
            self.timing.frame_s, cfo._replace(error_hz=math.hypot(cfo.error_hz, _DRIFT_HZ))
        )

    def only(self, chosen: Array) -> "Sighting":
        kept = {key: getattr(self, key)[chosen] for key in ("numbers", "starts_s", "is_sure")}
        return replace(self, **kept)


def sighted(
    source: Source, excerpt: Excerpt, timing: Timing, taken_s: Sequence[float]
) -> Sighting | None:
    """The slots of this timing that hold the cell's pilots, and that overlap none ``taken_s``."""
    slot, prior = source.slot, timing.cfo
    found = _expected(source, excerpt, timing, taken_s)
    if not len(found.numbers):
        return None
    pilots = _pilots(source, found)
    delay_us = offsets.first_path_us(slot, pilots) or 0.0
    surprises = _surprises(slot, pilots, delay_us)[found.numbers]
    of_timing = np.maximum(surprises - _IDLE_SLOT, 0).sum() if timing.is_new else math.inf
    if of_timing < _POSSIBLE_TIMING or surprises.max() < _POSSIBLE:
        return None
    is_sure = (surprises > _SURE) & (of_timing > _SURE_TIMING)
    found = _later(replace(found, is_sure=is_sure).only(surprises > _POSSIBLE), delay_us)

    # The second round measures what the first has left, where the estimates are linear.
    for _ in range(2):
        pilots, removed_hz = _pilots(source, found), found.timing.cfo.hz
        coarse = offsets.coarse_frequency(slot, pilots)
        cfo = _combined(prior, coarse._replace(hz=removed_hz + coarse.hz))
        fine = offsets.fine_frequency(slot, pilots)
        found = replace(
            _later(found, offsets.first_path_us(slot, pilots) or 0.0),
            fine=fine and fine._replace(hz=removed_hz + fine.hz),
        )
        found = replace(found, timing=found.timing._replace(cfo=cfo))
    return found


def _expected(
    source: Source, excerpt: Excerpt, timing: Timing, taken_s: Sequence[float]
) -> Sighting:
    """All its slots that start in the excerpt, are whole, and are not taken."""
    carrier = source.slot.carrier
    numbers = np.arange(carrier.slots_per_frame)
    in_frame_s = np.array([carrier.length(n) for n in range(len(numbers) + 1)])
    in_frame_s = in_frame_s / (1e6 * carrier.sample_rate_mhz)
    # A slot at the very start may have been left to this excerpt by the one before.
    earliest_s = excerpt.start_s - symbol_seconds(carrier)
    starts_s = earliest_s + (timing.frame_s + in_frame_s[:-1] - earliest_s) % FRAME_S
    distances_s = abs(starts_s[:, None] - np.array([-math.inf, *taken_s])).min(axis=1)

    prefix_s = carrier.prefixes(1)[0] / (1e6 * carrier.sample_rate_mhz)
    is_whole = (starts_s > -2 * prefix_s) & (
        starts_s + np.diff(in_frame_s) < source.seconds + prefix_s
    )
    is_open = is_whole & (distances_s > OVERLAP * slot_seconds(carrier))
    everything = Sighting(excerpt, numbers, starts_s, np.zeros(len(numbers), np.bool_), timing)
    return everything.only(np.flatnonzero(is_open)[starts_s[is_open].argsort()])


def _pilots(source: Source, found: Sighting) -> PilotSymbols:
    narrow = source.slot.carrier.narrowed()
    frame = found.frame(narrow, source.allocation_hz + found.timing.cfo.hz)
    return PilotSymbols.of(source.slot, narrow.demodulate(frame))


def _later(found: Sighting, delay_us: float) -> Sighting:
    timing = found.timing._replace(frame_s=found.timing.frame_s + delay_us / 1e6)
    return replace(found, starts_s=found.starts_s + delay_us / 1e6, timing=timing)


def _combined(first: Frequency, second: Frequency) -> Frequency:
    if math.isinf(second.error_hz):
        return first
    share = first.error_hz**2 / (first.error_hz**2 + second.error_hz**2)
    return Frequency(first.hz + share * (second.hz - first.hz), math.sqrt(share) * second.error_hz)


def _surprises(slot: Slot, pilots: PilotSymbols, delay_us: float) -> Floats:
    """For each slot, by Wilks's test of whether its gains gather at a few delays.

    The test whitens the antennas, so it holds for other signals of any power and direction.
    """
    count = pilots.gains.shape[-1]
    gains = pilots.gains[: count // 3].transpose(1, 2, 0, 3).astype(np.complex128)
    antennas, band_mhz = gains.shape[2], slot.subcarriers * slot.spacing_khz / 1e3
    by_delay = np.fft.ifft(
        gains * np.exp(2j * np.pi * delay_us * band_mhz * np.arange(count) / count)
    )
    total = by_delay @ by_delay.conj().swapaxes(-1, -2) + _LOADING * np.eye(antennas)

    spans = {min(math.ceil(span_us * band_mhz), count // 6) for span_us in _SPANS_US}
    chances = []
    for span in spans:
        near = by_delay[..., np.arange(-min(span, 1), span + 1)]
        rest = total - near @ near.conj().swapaxes(-1, -2)
        nats = (np.linalg.slogdet(total).logabsdet - np.linalg.slogdet(rest).logabsdet).sum(1)
        taps = near.shape[-1]
        scaled = (count - (antennas + taps) / 2) * np.maximum(nats, 0)
        chances.append(gammaincc(slot.dmrs_symbols * antennas * taps, scaled))
    return np.asarray(-np.log(len(spans) * np.min(chances, axis=0) + 1e-300))
