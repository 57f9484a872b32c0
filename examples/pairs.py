"""From a testbed's sent symbols and received samples to a comparison of receivers.

mlg channel=recorded channel.path=residuals.npy channel.add_noise=false channel.inr_db=15 \
    constellation.order=16 'detectors=[clipped,mixture]' 'metrics=[gmi]' sweep.values=20
"""

import numpy as np
import torch

import mlg

qam, rng = mlg.Constellation.qam(16), np.random.default_rng(0)

# Stand-ins for your own: x at unit energy, y in any unit, and the noise power in that unit.
x = qam.points.detach().numpy()[rng.integers(16, size=200_000)]
y = (
    2e-3j
    * mlg.MiddletonChannel(snr_db=20, inr_db=15, a=0.1)(x, torch.Generator().manual_seed(0)).numpy()
)
noise_power = 4e-6

gain = np.vdot(x, y) / np.vdot(x, x)  # by least squares
residuals = (y - gain * x) / gain
np.save("residuals.npy", residuals)
snr = abs(gain) ** 2 / noise_power
inr = snr * np.mean(abs(residuals) ** 2) - 1

# The first half fits the receivers, and the rest evaluates them.
snr_db, inr_db = 10 * np.log10([snr, inr])
measured = mlg.RecordedChannel.load("residuals.npy", snr_db, inr_db, add_noise=False)
receivers = [mlg.ClippedDetector, mlg.MixtureDetector]
rows = mlg.compare(qam, measured, receivers, values=snr_db, metrics=["gmi"])
for row in rows:
    print(f"{row['detector']}: GMI {row['gmi_low']:.2f} to {row['gmi_high']:.2f}")
