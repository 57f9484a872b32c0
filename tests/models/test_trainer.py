import signal
import sys

import pytest
from lightning.pytorch import Callback
from lightning.pytorch.accelerators import MPSAccelerator

import mlg
from mlg import models

QAM, CHANNEL = mlg.Constellation.qam(4), mlg.NakagamiChannel(15, 10, 2)


def train(**options):
    return models.train(models.GMMDetector(QAM, CHANNEL), steps=4, **options)


def design(**options):
    return models.design_autoencoder(4, CHANNEL, effort=0.01, steps=5, **options)


class Calling(Callback):
    def __init__(self, action):
        self.action = action

    def on_train_epoch_end(self, trainer, module):
        self.action()


@pytest.mark.parametrize("run", [train, lambda **options: train(pilots=100, **options), design])
def test_a_users_callbacks_run_beside_mlgs_own(run, tmp_path):
    seen = []
    watcher = Calling(lambda: seen.append((tmp_path / "last.ckpt").exists()))
    run(trainer={"callbacks": [watcher]}, checkpoint=tmp_path / "last.ckpt")
    assert set(seen) == {True}


@pytest.mark.parametrize(
    "trainer",
    [
        *({name: 2} for name in ("min_epochs", "max_steps", "accumulate_grad_batches", "devices")),
        {"accelerator": "abacus"},
        {"speed": 11},
        {"precision": "bf16-true"},
        {"strategy": "ddp_spawn"},
    ],
)
def test_settings_that_would_break_training_are_refused(trainer):
    with pytest.raises(ValueError, match="trainer"):
        train(trainer=trainer)


def test_apples_gpu_is_refused(monkeypatch):
    monkeypatch.setattr(MPSAccelerator, "is_available", staticmethod(lambda: True))
    monkeypatch.setattr(MPSAccelerator, "parse_devices", staticmethod(lambda devices: [0]))
    monkeypatch.setattr(MPSAccelerator, "get_parallel_devices", staticmethod(lambda _: ["cpu"]))
    with pytest.raises(ValueError, match="accelerator=cpu"):
        train(trainer={"accelerator": "gpu"})


@pytest.mark.parametrize("run", [train, design])
def test_sigterm_is_left_to_the_process(run):
    seen = []
    run(trainer={"callbacks": Calling(lambda: seen.append(signal.getsignal(signal.SIGTERM)))})
    assert set(seen) == {signal.getsignal(signal.SIGTERM)}


@pytest.mark.parametrize("run", [train, design])
def test_an_exit_from_a_signal_handler_goes_through(run):
    """submitit requeues a job, and then exits with −1 from its handler."""
    with pytest.raises(SystemExit, match="-1"):
        run(trainer={"callbacks": Calling(lambda: sys.exit(-1))})
