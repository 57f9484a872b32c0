"""A channel of your own: Yacoub's Nakagami model, with unequal power in I and Q.

mlg --config-dir conf channel=yacoub sweep.axis=p sweep.values=0:0.3:0.9
"""

import numpy as np

import mlg


class Yacoub(mlg.Channel):
    """Each axis of I is ± the root of a gamma variable, of shape m(1 ± p)/2 and scale Ω/m."""

    def __init__(self, snr_db, inr_db, m=2.0, p=0.5):
        super().__init__(snr_db)
        self.inr_db, self.m, self.p = inr_db, m, p

    def interference(self, rng, count):
        shapes = self.m * np.array([1 + self.p, 1 - self.p]) / 2
        axes = np.sqrt(rng.gamma(shapes, self.interference_power / self.m, (count, 2)))
        return (axes * rng.choice([-1, 1], (count, 2))) @ [1, 1j]

    def log_prob(self, residual):
        return self.axis(residual.real, 1 + self.p) + self.axis(residual.imag, 1 - self.p)

    def axis(self, x, share):
        """One axis is like either axis of a balanced channel, with m and Ω times share."""
        balanced = mlg.NakagamiChannel(0, self.inr_db + 10 * np.log10(share), self.m * share)
        return balanced.log_prob(x * (1 + 1j)) / 2


if __name__ == "__main__":
    qam, channel = mlg.Constellation.qam(16), Yacoub(snr_db=20, inr_db=12, p=0.6)
    detector = mlg.MLDetector(qam, channel)
    print(
        "Exact ML:", mlg.sep(detector, channel), "and simulated:", mlg.simulate(detector, channel)
    )
    print("Assuming p = 0:", mlg.sep(mlg.MLDetector(qam, channel.replace(p=0)), channel))
