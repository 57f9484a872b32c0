"""Sionna's PUSCH chain, as its tutorial builds it. Only a slot's settings come from mlg."""

from typing import Any

import torch
from sionna.phy import channel, nr
from sionna.phy.channel.tr38901 import TDL

import mlg
from benchmarks.helpers.measuring import seconds

CARRIER_HZ, LIGHT_M_S = 3.5e9, 299_792_458


def transmitter(slot: mlg.nr.Slot, number: int = 0) -> Any:
    config = nr.PUSCHConfig()
    config.carrier.subcarrier_spacing, config.carrier.n_size_grid = slot.spacing_khz, slot.prbs
    config.carrier.slot_number, config.carrier.n_cell_id = number, slot.cell_id
    config.tb.mcs_table, config.tb.mcs_index = slot.mcs_table, slot.mcs
    config.n_rnti, config.dmrs.additional_position = slot.rnti, slot.dmrs_symbols - 1
    return nr.PUSCHTransmitter(config)


def fading(sender: Any, antennas: int) -> Any:
    """TDLC300 at 100 Hz, applied on the subcarriers, which is Sionna's quicker way."""
    speed = 100 * LIGHT_M_S / CARRIER_HZ
    model = TDL("C300", 300e-9, CARRIER_HZ, min_speed=speed, max_speed=speed, num_rx_ant=antennas)
    return channel.OFDMChannel(model, sender.resource_grid)


def slots_per_second(slot: mlg.nr.Slot, antennas: int, snr_db: float) -> float:
    """From bits to CRC, at the best batch size."""
    sender = transmitter(slot)
    link, receiver = fading(sender, antennas), nr.PUSCHReceiver(sender, return_tb_crc_status=True)
    noise = torch.tensor(10 ** (-snr_db / 10))

    def run(count: int) -> object:
        return receiver(link(sender(count)[0], noise), noise)

    return max(count / seconds(run, count, repeats=2) for count in (1, 2, 4, 8, 16))
