"""Detectors of the symbol link as the uplink's demapper."""

from functools import partial

import numpy as np
import pytest
import torch
from torch.nn.functional import softplus

import mlg
from mlg import nr

SLOT = nr.Slot(prbs=4, mcs=9)
QAM, CHANNEL = mlg.Constellation.qam(16), mlg.NakagamiChannel(20, 12, 8)


class Ring(mlg.Detector):
    """Its logits lack a term in y, as logits may."""

    def logits(self, y, h=None):
        scores = -((self.residuals(y, h).abs() - self.channel.interference_power**0.5) ** 2)
        return scores - scores.amax(-1, keepdim=True)


def equalised(inr_db=15):
    """Symbols beside a QPSK neighbour, with another angle in each PRB, and their exact LLRs."""
    rng, shape = np.random.default_rng(0), (6, 14, SLOT.subcarriers)
    points, sinr = SLOT.constellation.points.numpy(), 2.0
    labels = rng.integers(4, size=shape)
    share = 1 / (1 + 10 ** (-inr_db / 10))
    turns = np.exp(2j * np.pi * rng.random((6, 1, SLOT.prbs))).repeat(12, -1)
    others = np.sqrt(share / sinr) * turns[..., None] * points
    variance = (1 - share) / sinr
    noise = rng.normal(0, np.sqrt(variance / 2), (*shape, 2)) @ [1, 1j]
    z = points[labels] + others[..., 0] * 1j ** rng.integers(4, size=shape) + noise
    distances = abs(z[..., None, None] - points[:, None] - others[..., None, :]) ** 2
    odds = np.exp(-distances / variance).sum(-1) + 1e-300
    bits = SLOT.constellation.bits.numpy()
    exact, sent = (
        torch.tensor(x[:, SLOT.data_symbols]).flatten(1)
        for x in (np.log(odds @ bits / (odds @ (1 - bits))), bits[labels])
    )
    return torch.tensor(z, dtype=torch.complex64), torch.full(shape, sinr), exact, sent


@torch.no_grad()
def bits_lost(demapper):
    symbols, sinr, exact, sent = equalised()
    llr = (
        exact if demapper == "exact" else nr.Receiver(SLOT, demapper=demapper).demap(symbols, sinr)
    )
    return float(2 * softplus(llr * (1 - 2 * sent)).mean() / np.log(2))


def test_blind_ml_comes_near_a_detector_that_knows_the_neighbour():
    exact, gaussian = bits_lost("exact"), bits_lost(None)
    assert exact < bits_lost(mlg.MLDetector) < exact + 0.1 * (gaussian - exact)


@pytest.mark.parametrize(
    "demapper",
    [mlg.CAIDetector, mlg.MLGDetector, partial(mlg.MLGDetector, terms=0), Ring],
    ids=["cai", "mlg", "mlg0", "own"],
)
def test_a_ring_gains_without_the_rotation(demapper):
    assert bits_lost(mlg.MLDetector) < bits_lost(demapper) < 0.7 * bits_lost(None)


@pytest.mark.slow
def test_a_trained_detector_and_a_built_one_serve():
    learned = mlg.models.pretrained("conditioned", QAM, CHANNEL)
    for demapper in (learned, mlg.MLDetector(QAM, CHANNEL)):
        assert bits_lost(demapper) < 0.6 * bits_lost(None)


def test_in_gaussian_noise_it_loses_less_than_a_tenth_of_a_db_would(kind):
    def cross_entropy(demapper, snr_db):
        y, blocks = nr.Uplink(SLOT, mlg.AWGNChannel(snr_db)).sample(1)
        sent = torch.from_numpy(SLOT.code.encode(blocks[0].numpy().view(np.uint8), 0))
        return softplus(
            nr.Receiver(SLOT, demapper=demapper).llr(1e-4 * y) * (1 - 2.0 * sent)
        ).mean()

    assert cross_entropy(kind, 2) < cross_entropy(None, 1.9)


def test_ml_saves_blocks_beside_a_neighbour_also_after_a_canceller():
    link = nr.Uplink(SLOT, nr.NeighbourChannel(22, 20, fading="none"), 1, None)
    receivers = [nr.Receiver(SLOT), nr.Receiver(SLOT, "symbol", "robust", demapper=mlg.MLDetector)]
    plain, ml = nr.simulate(receivers, link, 1, max_frames=4)
    assert ml.errors < plain.errors / 2


def test_silence_and_a_pulse_give_finite_llrs():
    y = nr.Uplink(SLOT, mlg.RadarChannel(60, pulse_inr_db=90)).sample(1)[0]
    y[..., : y.shape[-1] // 2] = 0
    assert nr.Receiver(SLOT, demapper=mlg.MLDetector).llr(y).isfinite().all()


def test_a_saved_network_keeps_its_detector(tmp_path):
    network = mlg.models.NeuralReceiver(SLOT, demapper=mlg.CAIDetector)
    mlg.models.save(network, tmp_path / "x.pt")
    y = nr.Uplink(SLOT, nr.NeighbourChannel(22, 20), 1).sample(1)[0]
    assert torch.equal(mlg.models.load(tmp_path / "x.pt").llr(y), network.eval().llr(y))


def test_a_detector_fits_itself_to_each_assumed_channel():
    seen = set()

    class Fitting(Ring):
        @classmethod
        def fit_to(cls, data, build):
            seen.add(data.model().inr_db)
            return super().fit_to(data, build)

    nr.Receiver(SLOT, demapper=Fitting)
    assert {0, 15} <= seen


class WithoutGains(mlg.Detector):
    def logits(self, y):
        return -self.residuals(y).abs()


@pytest.mark.parametrize(
    ("demapper", "message"),
    [
        (mlg.ForwardBackwardDetector, "has memory"),
        (mlg.models.GMMDetector, "has weights; train it"),
        (mlg.models.MLPDetector(QAM, CHANNEL), "another constellation"),
        (WithoutGains, "needs the gains"),
        ("mlg", "a detector's class"),
    ],
)
def test_a_detector_that_cannot_serve_is_refused_at_once(demapper, message):
    with pytest.raises(ValueError, match=message):
        nr.Receiver(SLOT, demapper=demapper)
