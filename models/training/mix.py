"""The links on which a receiver trains by default: many interferers, SNRs, fadings and MCSs.

They hold linear chirps, unmodulated pulses, bursts and neighbours, with echoes that move and with
TDD gaps. Non-linear chirps, hopping, phase codes, pulse pairs, continuous Nakagami interference and
captures are kept out, so that they can test the result.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mlg.channels.analytic import NakagamiChannel
from mlg.channels.base import Channel
from mlg.channels.radar import RadarChannel
from mlg.nr.neighbour import NeighbourChannel
from mlg.nr.slot import Slot
from mlg.nr.tdd import Tdd, TddUplink
from mlg.nr.uplink import Uplink
from mlg.validation import DB_RANGE

_LINKS = 1024
_OWN_MCS_SHARE = 0.4
_OTHER_MCSS = (1, 4, 7, 10, 13, 18, 24)  # of table 2, from QPSK to 256-QAM
_MARGIN_DB = (2, 11)  # over the SNR of Shannon's limit; the BLER falls from 1 to 0.01 in between
_PULSE_TO_SIGNAL_DB = (0, 50)
_KINDS = {"chirp": 0.65, "unmodulated": 0.15, "noise": 0.2}
_WIDTH_US, _CHIRP_WIDTH_US, _SWEEP_MHZ = (0.5, 60), (2, 60), (0.5, 20)
_RATE_HZ = (1500, 3500)  # more than most radars have, so that each frame teaches more
_LONGEST_RISE_US, _PULSE_ERROR_DB = 0.2, -25
_FURTHEST_OFFSET = 0.26  # of the sample rate, which is about the edge of the subcarriers
_BURST_US, _BURSTS_PER_SLOT = (0.15, 13), (1, 8)
_MOST_BURST_DB = 50
_SATURATING_SHARE, _ADC_BITS, _HEADROOM_DB = 0.15, 12, (12, 25)
_FADINGS = ("TDLA30", "TDLB100", "TDLC300", "TDLC300")
_DOPPLER_HZ, _ECHO_US = (10, 300), (0, 0.6)
_SOURCES = {"pulses": 0.66, "neighbour": 0.06, "both": 0.06, "narrowband": 0.14, "wideband": 0.08}
_MOVING_SHARE, _ECHO_DOPPLER_HZ = 0.75, (10, 200)
_NEIGHBOUR_MCSS, _NEIGHBOUR_OFFSETS_US = (5, 12, 20), (0, 0, 1, 16)
_LASTING_TO_SIGNAL_DB = (-15, 5)  # of a neighbour or a wide burst, which the antennas must null
_NARROW_TO_SIGNAL_DB, _NARROW_MHZ = (-10, 20), (0.01, 0.5)
_LONG_SLOTS, _LONG_DUTY = (1.2, 6), (0.2, 0.6)
_LONGEST_PULSE = 2**16 - 1  # samples, which is the limit of a radar
_TDD_SHARE, _GAP_DB = 0.15, (-math.inf, 0, 20, 40)


def training_links(slot: Slot, antennas: int, any_mcs: bool, seed: int) -> list[Uplink]:
    """All have the PRBs and pilots of ``slot``. Without ``any_mcs``, they have its MCS too."""
    rng = np.random.default_rng([seed, 1])
    links = []
    for link in pulsed_links(slot, antennas, any_mcs, seed):
        settings: dict[str, Any] = vars(link) | {"channel": _source(link, rng)}
        if rng.random() < _MOVING_SHARE:
            settings["echo_doppler_hz"] = _log_uniform(rng, *_ECHO_DOPPLER_HZ)
        if rng.random() < _TDD_SHARE:
            settings["tdd"] = Tdd(int(rng.integers(1, 4)), float(rng.choice(_GAP_DB)))
        links.append((TddUplink if "tdd" in settings else Uplink)(**settings))
    return links


def pulsed_links(slot: Slot, antennas: int, any_mcs: bool, seed: int) -> list[Uplink]:
    """Short pulses alone, with still echoes. This was the whole mix of version 0.4."""
    rng = np.random.default_rng([seed, 0])
    links = []
    for _ in range(_LINKS):
        link_slot = slot
        if any_mcs and rng.random() > _OWN_MCS_SHARE:
            link_slot = replace(slot, mcs=int(rng.choice(_OTHER_MCSS)), mcs_table=2)
        channel = _pulses(
            link_slot, shannon_snr_db(link_slot, antennas) + rng.uniform(*_MARGIN_DB), rng
        )
        fading = str(rng.choice(_FADINGS)), rng.uniform(*_DOPPLER_HZ), rng.uniform(*_ECHO_US)
        link = Uplink(link_slot, channel, antennas, *fading)
        if rng.random() < _SATURATING_SHARE:
            link = replace(link, adc_bits=_ADC_BITS, adc_headroom_db=rng.uniform(*_HEADROOM_DB))
        links.append(link)
    return links


def shannon_snr_db(slot: Slot, antennas: int) -> float:
    """The SNR at each antenna at which the capacity without fading is the slot's rate."""
    return 10 * math.log10((2 ** (slot.bits_per_symbol * slot.code_rate) - 1) / antennas)


def _pulses(slot: Slot, snr_db: float, rng: np.random.Generator) -> Channel:
    level_db = snr_db + rng.uniform(*_PULSE_TO_SIGNAL_DB)
    rate_mhz = slot.sample_rate_mhz
    kind = rng.choice(list(_KINDS), p=list(_KINDS.values()))
    if kind == "noise":
        length = max(_log_uniform(rng, *_BURST_US) * rate_mhz, 1.5)
        duty = length / slot.samples * _log_uniform(rng, *_BURSTS_PER_SLOT)
        inr_db = min(level_db, _MOST_BURST_DB) + 10 * math.log10(duty)
        return NakagamiChannel(snr_db, max(inr_db, DB_RANGE[0]), m=1).pulsed(duty, length)
    width_us = _log_uniform(rng, *_CHIRP_WIDTH_US if kind == "chirp" else _WIDTH_US)
    return RadarChannel(
        snr_db,
        pulse_inr_db=level_db,
        width_us=width_us,
        rise_us=min(_LONGEST_RISE_US, width_us / 4) * rng.random(),
        sweep_mhz=_log_uniform(rng, *_SWEEP_MHZ) if kind == "chirp" else 0,
        random_direction=True,
        offset_mhz=rng.uniform(-_FURTHEST_OFFSET, _FURTHEST_OFFSET) * rate_mhz,
        rate_hz=_RATE_HZ,
        pulse_error_db=_PULSE_ERROR_DB,
        bandwidth_mhz=rate_mhz,
    )


def _source(link: Uplink, rng: np.random.Generator) -> Channel:
    """The link's own pulses, or interference that outlasts a slot."""
    slot, snr_db = link.slot, link.channel.snr_db
    kind = rng.choice(list(_SOURCES), p=list(_SOURCES.values()))
    if kind == "pulses":
        return link.channel
    length, duty = slot.samples * _log_uniform(rng, *_LONG_SLOTS), rng.uniform(*_LONG_DUTY)
    if kind == "narrowband":
        rate_mhz = slot.sample_rate_mhz
        width_us = min(length, _LONGEST_PULSE) / rate_mhz
        return RadarChannel(
            snr_db,
            pulse_inr_db=snr_db + rng.uniform(*_NARROW_TO_SIGNAL_DB),
            width_us=width_us,
            period_us=width_us / duty,
            sweep_mhz=_log_uniform(rng, *_NARROW_MHZ),
            offset_mhz=rng.uniform(-_FURTHEST_OFFSET, _FURTHEST_OFFSET) * rate_mhz,
            bandwidth_mhz=rate_mhz,
        )
    level_db = snr_db + rng.uniform(*_LASTING_TO_SIGNAL_DB)
    if kind == "wideband":
        return NakagamiChannel(snr_db, level_db + 10 * math.log10(duty), m=1).pulsed(duty, length)
    mcs, offset_us = (int(rng.choice(x)) for x in (_NEIGHBOUR_MCSS, _NEIGHBOUR_OFFSETS_US))
    neighbour = NeighbourChannel(snr_db, level_db, mcs, offset_us=offset_us)
    return neighbour if kind == "neighbour" else link.channel + neighbour


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))
