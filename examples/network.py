"""A network of your own, trained and then evaluated against exact ML.

mlg --config-dir conf experiment=train model=scorer
"""

import torch
from torch import nn

import mlg


class Scorer(mlg.Detector):
    """One small network scores the residual of every symbol."""

    def __init__(self, constellation, channel, width=32):
        super().__init__(constellation, channel)
        self.layers = nn.Sequential(
            nn.Linear(2, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU(), nn.Linear(width, 1)
        )

    def logits(self, y, h=None):
        spread = (1 + self.channel.interference_power) ** 0.5
        x = torch.view_as_real(self.residuals(y, h)).float() / spread
        return self.layers(4 * x.abs())[..., 0] - x.square().sum(-1)


if __name__ == "__main__":
    qam, channel = mlg.Constellation.qam(16), mlg.NakagamiChannel(snr_db=20, inr_db=20, m=2)
    trained = mlg.models.train(Scorer(qam, channel), steps=200, batch_size=256)
    mlg.models.save(trained, "scorer.pt")
    loaded = mlg.models.load("scorer.pt", kind=Scorer)
    for row in mlg.compare(qam, channel, [loaded, mlg.MLDetector], values=0):
        print(f"{row['detector']}: SEP {row['sep']:.4f}, {row['gap_to_ml']:.1%} above exact ML")
