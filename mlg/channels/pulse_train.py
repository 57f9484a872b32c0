"""When a radar sends its pulses, and how they differ. The units are those of ``waveforms``."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy  # its stats is slow to import, and loads on first use

from mlg.arrays import Complexes, Floats
from mlg.channels.streams import spread_over_rows
from mlg.channels.waveforms import REACH, RIPPLE_CYCLES, Pulse

Ends = tuple[float, float]
_MEAN_WORK = 2**18  # values of spectra that go into the mean power, which is then within 0.01 dB


class Timing(NamedTuple):
    """``period`` is the range of the mean time between pulses, or with ``by_rate`` of their rate.

    A burst of ``burst`` pulses takes the share ``burst_duty`` of the time until the next.
    """

    period: Ends
    by_rate: bool
    stagger: tuple[float, ...]
    burst: Ends | None
    burst_duty: float
    at_random: bool
    pair: float | None

    @property
    def mean_rate(self) -> float:
        """Of single pulses, over the range."""
        low, high = self.period
        if self.by_rate:
            rate = (low + high) / 2
        else:
            rate = math.log(high / low) / (high - low) if high > low else 1 / high
        return rate * (self.burst_duty if self.burst else 1) * (2 if self.pair else 1)

    @property
    def periods(self) -> Ends:
        return (1 / self.period[1], 1 / self.period[0]) if self.by_rate else self.period

    @property
    def longest_cycle(self) -> float:
        return self.periods[1] * (self.burst[1] / self.burst_duty if self.burst else 1)

    def centres(self, places: Floats, span: Ends, rng: np.random.Generator) -> Floats:
        """Those within ``span``. ``places`` are where the row starts, and where its period lies."""
        period = _within(self.period, places[1])
        period = 1 / period if self.by_rate else period
        if self.at_random:
            return np.sort(rng.uniform(*span, rng.poisson((span[1] - span[0]) / period)))
        count = len(self.stagger)
        if self.burst:
            count = int(rng.integers(int(self.burst[0]), int(self.burst[1]) + 1))
        gaps = np.resize(self.stagger, count)
        offsets = period * (gaps.cumsum() - gaps) / gaps.mean()
        cycle = period * count / (self.burst_duty if self.burst else 1)
        first = places[0] * cycle
        cycles = np.arange((span[0] - first) // cycle, (span[1] - first) / cycle)
        centres = (first + cycle * cycles[:, None] + offsets).ravel()
        return np.asarray(centres[(span[0] <= centres) & (centres < span[1])])


class Pulses(NamedTuple):
    """The ranges of a radar's pulses. ``hop`` is an RMS, and ``error`` a share of their power."""

    width: Ends
    sweep: Ends
    offset: Ends
    rise: float
    nonlinear: bool
    chips: tuple[complex, ...]
    either_way: bool
    hop: float
    error: float

    def at(self, places: Floats) -> Pulse:
        """``places`` are where its width, sweep and offset lie in their ranges."""
        width, sweep, offset = (_within(*each) for each in zip(self[:3], places, strict=True))
        return Pulse(width, sweep, offset, self.rise, self.nonlinear, self.chips)

    def varied(self, pulse: Pulse, rng: np.random.Generator) -> Pulse:
        """With a hop and an error of its own."""
        tones = rng.standard_normal((len(RIPPLE_CYCLES) * (self.error > 0), 2)) @ [1, 1j]
        ripple = math.sqrt(self.error / (2 * len(RIPPLE_CYCLES))) * tones
        return pulse._replace(offset=rng.normal(pulse.offset, self.hop), ripple=tuple(ripple))


def train(pulses: Pulses, timing: Timing, count: int, rng: np.random.Generator) -> Complexes:
    """One row. Each pulse has the amplitude 1 and a random phase."""
    places = spread_over_rows(rng, 5)
    pulse = pulses.at(places[[1, 3, 4]])
    if pulses.either_way and rng.random() < 0.5:
        pulse = pulse._replace(sweep=-pulse.sweep)
    margin, echo = REACH + math.ceil(pulse.width / 2), timing.pair or 0
    centres = timing.centres(places[[0, 2]], (-margin - echo, count + margin), rng)
    gains = np.exp(2j * np.pi * rng.random(len(centres))) / math.sqrt(1 + pulses.error)
    if timing.pair:
        order = np.argsort(centres := np.append(centres, centres + timing.pair))
        centres, gains = centres[order], np.tile(gains, 2)[order]
    out = np.zeros(count, np.complex128)
    if not pulses.hop and not pulses.error:
        pulse.add_to(out, centres, gains)
        return out
    for centre, gain in zip(centres[:, None], gains[:, None], strict=True):
        start, stop = (max(round(centre[0] + end), 0) for end in (-margin, margin))
        pulses.varied(pulse, rng).add_to(out[start:stop], centre - start, gain)
    return out


@lru_cache(2048)  # the training mix has about a thousand radars
def mean_energy(pulses: Pulses) -> float:
    """Within the band, of a pulse of amplitude 1. The direction of a sweep does not change it."""
    octaves = int(np.clip(math.log2(_MEAN_WORK / (pulses.width[1] + 16)), 6, 10))
    places = scipy.stats.qmc.Sobol(4, scramble=False).random_base2(octaves) + 2.0 ** -(octaves + 1)
    hops = pulses.hop * scipy.stats.norm.ppf(places[:, 3])
    drawn = (pulses.at(own) for own in places[:, :3])
    distinct = {x._replace(offset=x.offset + hop) for x, hop in zip(drawn, hops, strict=True)}
    return float(np.mean([each.energy() for each in sorted(distinct, key=lambda x: x[:3])]))


def _within(ends: Ends, place: float) -> float:
    return float(ends[0] + place * (ends[1] - ends[0]))
