"""mlg cleans the samples of a 5G uplink in which everything else is Sionna's.

Sionna has no radar, so a few lines here add one: a chirp that comes every 400 µs.
"""

import math

import torch
from sionna.phy import channel, config, nr
from sionna.phy.channel.tr38901 import TDL

import mlg

config.seed, slots, noise = 0, 10, torch.tensor(0.01)
settings = nr.PUSCHConfig()
settings.carrier.subcarrier_spacing, settings.carrier.n_size_grid = 30, 8
sender = nr.PUSCHTransmitter(settings, output_domain="time")
grid = sender.resource_grid
fading = channel.TimeChannel(
    TDL("A30", 30e-9, 3.5e9, num_rx_ant=2),
    grid.bandwidth,
    grid.num_time_samples,
    normalize_channel=True,
)
receiver = nr.PUSCHReceiver(sender, input_domain="time", l_min=fading.l_min)

x, sent = sender(slots)
y = fading(x, noise)[:, 0].transpose(0, 1).flatten(1)  # the slots end to end: [antennas, time]

time_us = torch.arange(y.shape[1]) * 1e6 / grid.bandwidth % 400 - 100
chirp = torch.exp(1j * math.pi * 0.05 * time_us**2) * (time_us.abs() < 15)
y = y + 30 * torch.tensor([[1], [1j]]) * chirp


def errors(samples):
    decoded = receiver(samples.unflatten(1, (slots, -1)).transpose(0, 1)[:, None], noise)
    return int((decoded != sent).any(-1).sum())


print(f"Blocks lost of {slots}: {errors(y)} before, {errors(mlg.clean(y, 'template'))} after")
