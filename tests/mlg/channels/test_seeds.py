"""A seed keeps the samples that 0.3.0 gave it. Add to the stored values; never remake them."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch

import mlg

STORED = Path(__file__).parents[2] / "stored/0.3.0/seeds.json"
QAM, NAKAGAMI = mlg.Constellation.qam(16), mlg.NakagamiChannel(20, 12, 2)
CAPTURE = np.exp(0.001j * np.arange(20_000) ** 2) * (np.arange(20_000) % 300 < 90)
LINKS = {
    "nakagami": NAKAGAMI,
    "middleton": mlg.MiddletonChannel(20, 12, 0.1).rotated(20),
    "pulsed": NAKAGAMI.pulsed(0.2, 10),
    "faded": NAKAGAMI.faded(1, 4),
    "ofdm": NAKAGAMI.pulsed(0.2).ofdm(12, 3).faded(),
    "radar": mlg.RadarChannel.preset("dfs_2", 20, 15).ofdm(64, 16),
    "capture": mlg.RecordedChannel(CAPTURE, 20, 12, ordered=True),
    "shuffled": mlg.RecordedChannel(CAPTURE, 20, 12, ordered=False),
}


def summary(z):
    """Every sample counts, and so does its place."""
    z = z.detach().flatten().to(torch.complex128)
    total = (z * torch.arange(1, len(z) + 1).sqrt()).mean()
    return [len(z), total.real.item(), total.imag.item()]


def training_samples(link, memory, pilots):
    class Spy(mlg.Detector):
        has_memory, memory_span = memory, 8

        def __init__(self, constellation, channel):
            super().__init__(constellation, channel)
            self.weight = torch.nn.Parameter(torch.ones(()))

        def loss(self, y, symbols, h=None):
            seen.extend(summary(y))
            return self.weight.square()

    seen = []
    mlg.models.train(Spy(QAM, link), steps=1, seed=5, pilots=pilots)
    return seen


def outcomes(link):
    y = link(QAM(torch.arange(3 * 192).reshape(3, -1) % 16), torch.Generator().manual_seed(1))
    detector = mlg.EuclideanDetector(QAM, link)
    return {
        "samples": summary(y),
        "errors": mlg.simulate(detector, link, seed=2, max_trials=20_000).bit_errors,
        "gmi": mlg.simulate_gmi(detector, link, seed=3, trials=20_000, scale=1).gmi,
        "blocks": mlg.simulate_coded(detector, link, seed=4, max_blocks=50, scale=1).errors,
        "training": training_samples(link, False, None),
        "training in order": training_samples(link, True, None),
        "pilots": training_samples(link, False, 500),
    }


@pytest.mark.parametrize("name", LINKS)
def test_a_seed_gives_what_it_gave(name):
    stored = json.loads(STORED.read_text())[name]
    for key, found in outcomes(LINKS[name]).items():
        assert found == pytest.approx(stored[key], rel=1e-4, abs=1e-3), key
