import numpy as np
import pytest
import torch

import mlg

QPSK = mlg.Constellation.qam(4)


@pytest.mark.slow
def test_it_learns_a_tone_saves_and_detects_without_block_edges(command, monkeypatch):
    """A slow tone ruins symbol-wise detection, and its neighbours give it away."""
    np.save("tone.npy", np.exp(0.02j * np.arange(20_000)))
    link = ("constellation.order=4", "channel.snr_db=8", "channel.inr_db=10")
    small = (
        "model.width=12",
        "model.depth=3",
        "model.components=1",
        "steps=150",
        "batch_size=1280",
    )
    recorded = ("channel=recorded", "channel.path=tone.npy")
    learned, *analytic = command("experiment=train", "model=sequence", *small, *link, *recorded)
    assert learned["ordered"] == "True"
    assert learned["gmi"] > 0.3 + max(row["gmi"] for row in analytic)

    y = mlg.NakagamiChannel(8, 10, 2)(
        QPSK(torch.arange(30_000) % 4), torch.Generator().manual_seed(0)
    )
    np.save("rx.npy", y.numpy())
    whole = mlg.models.load("out/detector.pt").logits(y).detach()
    words = ("experiment=detect", "recording=rx.npy", "noise_power=1", "trained=out/detector.pt")
    monkeypatch.setattr(
        "mlg.files.recordings.Recording.blocks",
        lambda self: iter(np.split(y.numpy(), [5, 9000, 9010])),
    )
    command(*words, *link, folder="detected")
    expected = whole[:, QPSK.bits[:, 0] == 1].logsumexp(1) - whole[
        :, QPSK.bits[:, 0] == 0
    ].logsumexp(1)
    assert np.load("detected/llr.npy")[:, 0] == pytest.approx(expected.numpy(), rel=1e-3, abs=1e-3)


def test_a_pulsed_belief_is_saved(tmp_path):
    channel = mlg.MiddletonChannel(10, 5, 0.3).pulsed(0.2, 7)
    mlg.models.save(mlg.models.SequenceDetector(QPSK, channel, 4, 1), tmp_path / "detector.pt")
    assert repr(mlg.models.load(tmp_path / "detector.pt").channel) == repr(channel)
