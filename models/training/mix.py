"""The links on which a receiver trains by default: many pulses, SNRs, fadings and MCSs.

They hold linear chirps, unmodulated pulses and bursts of noise. Non-linear chirps, hopping, phase
codes, pulse pairs and continuous interference are kept out, so that they can test the result.
"""

import math
from dataclasses import replace

import numpy as np

from mlg.channels.analytic import NakagamiChannel
from mlg.channels.base import Channel
from mlg.channels.radar import RadarChannel
from mlg.nr.slot import Slot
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


def training_links(slot: Slot, antennas: int, any_mcs: bool, seed: int) -> list[Uplink]:
    """All have the PRBs and pilots of ``slot``. Without ``any_mcs``, they have its MCS too."""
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
    def log_uniform(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    level_db = snr_db + rng.uniform(*_PULSE_TO_SIGNAL_DB)
    rate_mhz = slot.sample_rate_mhz
    kind = rng.choice(list(_KINDS), p=list(_KINDS.values()))
    if kind == "noise":
        length = max(log_uniform(*_BURST_US) * rate_mhz, 1.5)
        duty = length / slot.samples * log_uniform(*_BURSTS_PER_SLOT)
        inr_db = min(level_db, _MOST_BURST_DB) + 10 * math.log10(duty)
        return NakagamiChannel(snr_db, max(inr_db, DB_RANGE[0]), m=1).pulsed(duty, length)
    width_us = log_uniform(*_CHIRP_WIDTH_US if kind == "chirp" else _WIDTH_US)
    return RadarChannel(
        snr_db,
        pulse_inr_db=level_db,
        width_us=width_us,
        rise_us=min(_LONGEST_RISE_US, width_us / 4) * rng.random(),
        sweep_mhz=log_uniform(*_SWEEP_MHZ) if kind == "chirp" else 0,
        random_direction=True,
        offset_mhz=rng.uniform(-_FURTHEST_OFFSET, _FURTHEST_OFFSET) * rate_mhz,
        rate_hz=_RATE_HZ,
        pulse_error_db=_PULSE_ERROR_DB,
        bandwidth_mhz=rate_mhz,
    )
