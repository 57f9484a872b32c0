"""mlg's detectors on one of Sionna's TDL channels.

mlg constellation.order=16 channel.inr_db=15 channel.m=5 channel.rice_k=0 'metrics=[ber]' \
    sweep.axis=snr_db sweep.values=25
"""

import torch
from sionna.phy import config
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.channel.tr38901 import TDL

import mlg

config.seed = 0
tdl = TDL("A", delay_spread=300e-9, carrier_frequency=3.5e9)
paths, delays = tdl(batch_size=1000, num_time_steps=1, sampling_frequency=30e3)
h = cir_to_ofdm_channel(subcarrier_frequencies(64, 30e3), paths, delays).reshape(1000, 64)

# The channel adds the interference and the noise to the faded signal.
qam, channel = mlg.Constellation.qam(16), mlg.NakagamiChannel(snr_db=25, inr_db=15, m=5)
generator = torch.Generator().manual_seed(0)
symbols = torch.randint(16, h.shape, generator=generator)
y = channel(h * qam(symbols), generator)

seps = {}
for kind in (mlg.EuclideanDetector, mlg.MLGDetector, mlg.MLDetector):
    seps[kind] = (kind(qam, channel)(y, h) != symbols).double().mean().item()
    print(f"{kind.__name__}: SEP {seps[kind]:.3f}")
