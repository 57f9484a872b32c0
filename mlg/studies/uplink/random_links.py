"""Random links from all the documented ranges, to find where a receiver does harm."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from mlg.arrays import Complexes
from mlg.channels.analytic import AWGNChannel, ConstantAmplitudeChannel, NakagamiChannel
from mlg.channels.base import Channel
from mlg.channels.mixtures import GaussianMixtureChannel, MiddletonChannel
from mlg.channels.radar import WAVEFORMS, RadarChannel
from mlg.channels.recorded import RecordedChannel
from mlg.detectors.calling import evaluating
from mlg.nr import multipath, pairing
from mlg.nr.pairing import Frames, UplinkDifference
from mlg.nr.receiver.loop import Receiver
from mlg.nr.simulation import frame_outcomes
from mlg.nr.slot import HIGHEST_MCS, SPACINGS_KHZ, Slot
from mlg.nr.tdd import Tdd, TddFrame
from mlg.nr.uplink import VERSIONS, Frame, Uplink
from mlg.validation import DB_RANGE

SOURCES = (
    *("awgn", "nakagami", "constant_amplitude", "gaussian_mixture", "middleton", "recorded"),
    *("pulsed", "radar", "two_sources", *WAVEFORMS),
)
_ANTENNAS = (1, 1, 1, 1, 2, 2, 2, 2, 2, 3, 4, 4, 4, 5, 6, 7, 8)
_SHARE_WITH_TDD = _SHARE_WITH_CONVERTER = 0.25
_MARGINS_DB = (2, 18)  # of the SNR over Shannon's limit; there, receivers differ most
_SHARE_AT_ANY_SNR = 0.2  # of the links, whose SNR may be anything above that
_LONGEST_PULSE = 2**16  # samples, which is the limit of a radar
_SEGMENTS = 16  # of a made-up recording, which lasts two frames


class RandomLink(NamedTuple):
    link: Uplink
    source: str
    transmissions: int
    tdd: Tdd | None

    def frame(self, seed: int, row: int) -> Frame:
        if self.tdd is None:
            return Frame(self.link, seed, row)
        return TddFrame(self.link, seed, row, self.tdd)

    def versus_pilots(
        self, receivers: Sequence[Receiver], frames: int, seed: int
    ) -> list[UplinkDifference]:
        """Each receiver less ``pilots``, on the same frames."""
        everyone = dict(enumerate([Receiver(self.link.slot), *receivers]))
        with evaluating(*receivers), torch.no_grad():
            by_frame = [
                frame_outcomes(everyone, self.frame(seed, row), self.transmissions)
                for row in range(frames)
            ]
        met = Frames.of(self.link, seed)._replace(slots=len(self.frame(seed, 0).scheduled))
        plain, *others = ((met, [each[index] for each in by_frame]) for index in everyone)
        return [pairing.difference(other, plain) for other in others]


def random_link(number: int) -> RandomLink:
    """Consecutive numbers take the ``SOURCES`` in turn. Small, quick links are likelier."""
    rng = np.random.default_rng(number)
    table = _one_of(rng, [*HIGHEST_MCS])
    slot = Slot(
        prbs=round(273 ** (rng.random() ** 2)),
        spacing_khz=_one_of(rng, SPACINGS_KHZ),
        mcs=_one_of(rng, range(HIGHEST_MCS[table] + 1)),
        mcs_table=table,
        dmrs_symbols=_one_of(rng, range(1, 5)),
    )
    antennas = _one_of(rng, _ANTENNAS)
    source = SOURCES[number % len(SOURCES)]
    channel = _source(rng, source, slot)
    link = Uplink(
        slot,
        channel.replace(snr_db=_snr_db(rng, slot, antennas, channel)),
        antennas,
        fading=_one_of(rng, [*multipath.PROFILES, *multipath.PROFILES, None]),
        doppler_hz=_log_uniform(rng, 3, 5000),
        echo_us=_one_of(rng, [0, 0.3, 0.3, _log_uniform(rng, 0.01, 20)]),
        echo_doppler_hz=_one_of(rng, [0, 30, _log_uniform(rng, 3, 5000)]),
        adc_bits=round(_log_uniform(rng, 1, 24)) if rng.random() < _SHARE_WITH_CONVERTER else None,
    )
    tdd = Tdd(_one_of(rng, [1, 2, 3]), _one_of(rng, [-math.inf, 0, round(rng.uniform(0, 60))]))
    transmissions = _one_of(rng, range(1, len(VERSIONS) + 1))
    return RandomLink(link, source, transmissions, tdd if rng.random() < _SHARE_WITH_TDD else None)


def _snr_db(rng: np.random.Generator, slot: Slot, antennas: int, channel: Channel) -> float:
    needed = (2 ** (slot.bits_per_symbol * slot.code_rate) - 1) / antennas
    if not isinstance(channel, RadarChannel):
        needed *= (1 + channel.interference_power) ** rng.random()  # antennas null some of it
    least, most = 10 * math.log10(needed) + np.array(_MARGINS_DB)
    if rng.random() < _SHARE_AT_ANY_SNR:
        most = DB_RANGE[1]
    return min(round(rng.uniform(least, max(least, most))), DB_RANGE[1])


def _source(rng: np.random.Generator, name: str, slot: Slot) -> Channel:
    levels = 0, round(rng.uniform(-5, 40))
    pulses: dict[str, Any] = {
        "pulse_inr_db": round(rng.uniform(5, 90)),
        "pulse_error_db": _one_of(rng, [None, -25, -10]),
        "bandwidth_mhz": slot.sample_rate_mhz,
    }
    match name:
        case "awgn":
            return AWGNChannel(0)
        case "nakagami":
            return NakagamiChannel(*levels, m=_log_uniform(rng, 0.1, 100))
        case "constant_amplitude":
            return ConstantAmplitudeChannel(*levels)
        case "gaussian_mixture":
            share = _log_uniform(rng, 0.001, 0.5)
            return GaussianMixtureChannel(*levels, [1 - share, share], [1, 1000])
        case "middleton":
            return MiddletonChannel(*levels, a=_log_uniform(rng, 1e-3, 10))
        case "recorded":
            return RecordedChannel(_narrowband_bursts(rng, slot), *levels, ordered=True)
        case "pulsed":
            duty = _log_uniform(rng, 0.01, 0.5)
            return NakagamiChannel(*levels, m=2).pulsed(duty, _log_uniform(rng, 2, 30_000))
        case "radar":
            return RadarChannel(0, **pulses, **_any_radar(rng, slot.sample_rate_mhz))
        case "two_sources":
            other = _one_of(rng, ["nakagami", "recorded", "radar"])
            return _source(rng, "radar", slot) + _source(rng, other, slot)
    burst = None if name == "dme" else _one_of(rng, [None, (2, 24)])
    return RadarChannel.preset(name, 0, **pulses, burst=burst)


def _any_radar(rng: np.random.Generator, rate_mhz: float) -> dict[str, Any]:
    width_us = min(_log_uniform(rng, 1, 400), _LONGEST_PULSE // rate_mhz)
    shape = _one_of(rng, ["lfm", "nlfm", "barker13", "frank16"])
    return {
        "width_us": width_us,
        "period_us": min(width_us / _log_uniform(rng, 0.005, 0.5), 5000),
        "shape": shape,
        "sweep_mhz": _log_uniform(rng, 0.1, 50) if shape.endswith("lfm") else 0,
        "offset_mhz": round(rng.uniform(-0.3, 0.3) * rate_mhz, 2),
        "hop_mhz": _one_of(rng, [0, rate_mhz / 10]),
        "rise_us": 0.1,
    }


def _narrowband_bursts(rng: np.random.Generator, slot: Slot) -> Complexes:
    """It stands for a recording: slow QPSK on a carrier, which is on in some of its segments."""
    times = np.arange(2 * slot.carrier.length(slot.carrier.slots_per_frame))
    symbols = times // round(_log_uniform(rng, 16, 5000))
    cycles = rng.integers(4, size=symbols[-1] + 1)[symbols] / 4 + rng.uniform(-0.1, 0.1) * times
    is_on = np.append(True, rng.random(_SEGMENTS - 1) < rng.random())
    return np.asarray(np.exp(2j * np.pi * cycles) * is_on[_SEGMENTS * times // len(times)])


def _one_of(rng: np.random.Generator, choices: Sequence[Any]) -> Any:
    return choices[int(rng.integers(len(choices)))]


def _log_uniform(rng: np.random.Generator, least: float, most: float) -> float:
    """To two digits, so that a link is easy to type again."""
    return float(f"{least * (most / least) ** rng.random():.2g}")
