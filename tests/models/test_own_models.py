import pytest
import torch
from torch import nn

import mlg
from mlg import models

QAM, CHANNEL = mlg.Constellation.qam(4), mlg.NakagamiChannel(10, 5, 2)
Y = CHANNEL(QAM(torch.arange(64) % 4), torch.Generator().manual_seed(0))


class Plain(mlg.Detector):
    """It casts nothing, so it takes only single precision."""

    def __init__(self, constellation, channel, width=16):
        super().__init__(constellation, channel)
        self.steps = "not the training's"
        layers = nn.Linear(2, width), nn.Tanh(), nn.Dropout(0.1), nn.Linear(width, 4)
        self.layers = nn.Sequential(*layers)

    def logits(self, y):
        return self.layers(torch.view_as_real(y) / self.channel.gain)


class Tone(mlg.Channel):
    def __init__(self, snr_db, level=2.0):
        super().__init__(snr_db)
        self.level = level

    def interference(self, rng, count):
        return self.level + 0j * rng.random(count)


def test_it_trains_from_its_seed_and_resumes(tmp_path):
    def stop(epoch):
        if epoch.step >= 40:
            raise KeyboardInterrupt

    path = tmp_path / "last.ckpt"
    with pytest.raises(KeyboardInterrupt):
        models.train(Plain(QAM, CHANNEL), steps=120, checkpoint=path, callback=stop)
    resumed, whole = (models.train(Plain(QAM, CHANNEL), steps=120, resume=p) for p in (path, None))
    assert torch.equal(resumed.llr(Y), whole.llr(Y))
    assert mlg.sep(whole, CHANNEL) < 1.05 * mlg.sep(mlg.MLDetector(QAM, CHANNEL), CHANNEL)
    with pytest.raises(ValueError, match="width"):
        models.train(Plain(QAM, CHANNEL, 8), steps=120, resume=path)


def test_its_own_loss_is_used():
    class Contrary(Plain):
        def loss(self, y, symbols):
            return nn.functional.cross_entropy(self.logits(y), 3 - symbols)

    assert mlg.sep(models.train(Contrary(QAM, CHANNEL), steps=60, pilots=500), CHANNEL) > 0.9
    with pytest.raises(ValueError, match="nothing to train"):
        models.train(mlg.MLDetector(QAM, CHANNEL))


def test_the_caller_names_the_class_and_the_channel(tmp_path):
    path, made = tmp_path / "detector.pt", Plain(QAM, Tone(10, 3.0), width=5).eval()
    models.save(made, path)
    for kind in (None, models.MLPDetector):
        with pytest.raises(ValueError, match="holds the model 'Plain'"):
            models.load(path, kind=kind)
    alone = models.load(path, kind=Plain)
    assert torch.equal(alone.llr(Y), made.llr(Y))
    assert (alone.channel.level, alone.channel.interference_power) == (3, 9)
    with pytest.raises(ValueError, match="pass channel="):
        alone.channel(Y)
    assert repr(models.load(path, channel=Tone(12), kind=Plain).channel) == repr(Tone(12, 3.0))
    with pytest.raises(ValueError, match="another constellation"):
        models.load(path, mlg.Constellation.pam(4), kind=Plain)


@pytest.mark.slow
def test_a_learned_density_goes_through_the_kernels_and_is_never_stale():
    detector = models.MetricDetector(QAM, CHANNEL)
    y = CHANNEL(QAM(torch.arange(2**17) % 4), torch.Generator().manual_seed(0))
    for seed in (0, 1):
        models.train(detector, steps=40, batch_size=128, seed=seed)
        with torch.no_grad():
            assert torch.allclose(detector.llr(y)[:999], detector.llr(y[:999]), 1e-3, 1e-3)
        assert (detector(y)[:9999] != detector(y[:9999])).sum() <= 2
        assert detector._map is not None
