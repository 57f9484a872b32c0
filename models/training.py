"""Train a learned detector, on fresh samples or on a fixed number of pilots."""

import copy
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from mlg import limits
from mlg.arrays import to_numpy
from mlg.channels import replay
from mlg.channels.base import Channel
from mlg.channels.settings import BeliefWarning, described
from mlg.channels.streams import seeded
from mlg.detectors.base import Detector
from mlg.detectors.calling import evaluating
from mlg.devices import seed_device
from mlg.limits import InputError

from .learned import LearnedDetector, options_of, trainable
from .lightning_runner import PathLike, fit
from .store import is_plain, model_name

D = TypeVar("D", bound=Detector)
PILOT_RANGE = (10, 10_000_000)
_EPOCHS = 40
_PATIENCE = 10  # epochs
_HELD_OUT = 0.2
_FRESH_VALIDATION = 2**14


@dataclass(frozen=True)
class Epoch:
    """How training stands after ``step`` of at most ``steps`` steps."""

    step: int
    steps: int
    loss: float
    validation_loss: float


def train(
    detector: D,
    channel: Channel | None = None,
    *,
    pilots: int | None = None,
    seed: int = 0,
    steps: int | None = None,
    batch_size: int | None = None,
    learning_rate: float | None = None,
    checkpoint: PathLike | None = None,
    resume: PathLike | None = None,
    trainer: dict[str, Any] | None = None,
    callback: Callable[[Epoch], None] | None = None,
) -> D:
    """Train ``detector`` from scratch, in place, with one-cycle Adam, and return it.

    Any detector with parameters trains. The loss is the cross-entropy of its ``logits``, unless it
    defines ``loss(y, symbols)``. Its weights start as its constructor sets them under ``seed``.

    Args:
        channel: where samples come from; by default the detector's own.
        pilots: all the samples it may see. A fifth of them decide when to stop and which weights
            to keep. None draws fresh samples for every step.
        steps: None takes the model's own default, as for ``batch_size`` and ``learning_rate``.
        checkpoint: a file to write after each epoch. ``resume`` carries on from one.
        trainer: arguments for Lightning's ``Trainer``, such as ``accelerator`` and ``devices``.
        callback: called after each epoch.
    """
    model = trainable(detector)
    if not isinstance(channel, Channel | None):
        raise InputError(
            f"train draws from a Channel, not a {type(channel).__name__}; for measured pairs, pass "
            "mlg.RecordedChannel(y - gain * x, snr_db, inr_db, add_noise=False)"
        )
    source = replay.for_training(channel or detector.channel)
    steps = limits.integer("steps", model.steps if steps is None else steps, 1)
    size = model.batch_size if batch_size is None else batch_size
    size = limits.integer("batch_size", size, 1, 2**20)
    rate = model.learning_rate if learning_rate is None else learning_rate
    rate = limits.real("learning_rate", rate, 1e-9, 10)
    if pilots is not None:
        pilots = limits.integer("pilots", pilots, *PILOT_RANGE)
        # Few pilots are learned by heart early, so the whole cycle is made shorter.
        steps = min(steps, round(10 * math.sqrt(pilots)) + 100)
    model.check_training(source, pilots)
    module = _Training(model, source, pilots, limits.seed(seed), steps, size, rate, callback)
    options = {k: v if is_plain(v) else described(v) for k, v in options_of(detector).items()}
    identity = {
        "model": [model_name(type(detector)), options],
        "channel": repr(source),
        "constellation": to_numpy(detector.constellation.coordinates).tolist(),
        "pilots": pilots,
        "seed": seed,
        "steps": steps,
        "batch_size": size,
        "learning_rate": rate,
    }
    with seeded(seed):
        fit(module, identity, module.epoch_steps, checkpoint, resume, trainer)
    if pilots is None:
        model.eval().finish(source)
    else:
        with warnings.catch_warnings(action="ignore", category=BeliefWarning):
            model.load_state_dict(module.best["weights"])
    detector._trained_on = replay.training_segment(source)
    detector._trained_elsewhere = repr(channel or detector.channel) != repr(detector.channel)
    return detector.eval()


def pilot_stream(seed: int) -> np.random.Generator:
    """The stream that pilots come from, so that every detector can be given the same ones."""
    return np.random.default_rng([seed, 0])


class _Training(LightningModule):
    def __init__(
        self,
        detector: LearnedDetector,
        channel: Channel,
        pilots: int | None,
        seed: int,
        steps: int,
        size: int,
        rate: float,
        callback: Callable[[Epoch], None] | None,
    ) -> None:
        super().__init__()
        self.detector, self.source, self.callback = detector.train(), channel, callback
        self.seed, self.size, self.rate = seed, size, rate
        self.epoch_steps = -(-steps // _EPOCHS)
        self.steps = steps
        if pilots:
            drawn = detector.draw_pilots(channel, pilots, pilot_stream(seed))
        else:
            drawn = detector.draw_with_pulses(channel, _FRESH_VALIDATION, pilot_stream(seed))
        held = round(_HELD_OUT * len(drawn[0])) if pilots else len(drawn[0])
        self.validation = [part[:held] for part in drawn]
        self.pilots = [part[held:] for part in drawn] if pilots else None
        with seeded(seed):
            detector.prepare(*(self.pilots or drawn))
        self.best: dict[str, Any] = {"loss": math.inf, "epoch": 0, "weights": None}

    def configure_optimizers(self) -> torch.optim.Optimizer:
        weights = list(self.detector.parameters())
        # Lightning cannot clip for a fused optimiser under mixed precision.
        clipped = self.trainer.gradient_clip_val and "mixed" in self.trainer.precision
        fused = not clipped and not any(each.is_complex() for each in weights)
        return torch.optim.Adam(weights, betas=(0.9, 0.99), fused=fused)

    def on_train_epoch_start(self) -> None:
        # A stream for each epoch, so that a resumed run repeats an unbroken one.
        self.rng = np.random.default_rng([self.seed, 1 + self.current_epoch])
        seed_device(self.device, hash((self.seed, self.current_epoch)))  # for dropout
        self.losses: list[Tensor] = []

    def training_step(self, _: int) -> Tensor:
        done = (self.global_step + 0.5) / self.steps
        self.trainer.optimizers[0].param_groups[0]["lr"] = self.rate * min(done, (1 - done) / 4) * 5
        self.trainer.should_stop |= self.global_step + 1 >= self.steps
        if self.pilots is None:
            batch = self.detector.draw(self.source, self.size, self.rng)
        else:
            batch = self.detector.resample(self.pilots, self.size, self.rng)
        loss = self.detector.loss(*(part.to(self.device) for part in batch))
        self.losses.append(loss.detach())
        return loss

    def on_before_optimizer_step(self, _: torch.optim.Optimizer) -> None:
        if most := self.detector.most_gradient:
            torch.nn.utils.clip_grad_norm_(self.detector.parameters(), most)

    def end_epoch(self) -> None:
        with torch.no_grad(), evaluating(self.detector):
            blocks = zip(*(part.split(2**14) for part in self.validation), strict=True)
            sums = [len(b[0]) * self.detector.loss(*(x.to(self.device) for x in b)) for b in blocks]
        loss = float(sum(sums)) / len(self.validation[0])
        if not math.isfinite(loss):
            raise InputError("training diverged; lower the learning_rate")
        if loss < self.best["loss"]:
            weights = copy.deepcopy(self.detector.state_dict())
            self.best = {"loss": loss, "epoch": self.current_epoch, "weights": weights}
        stale = self.pilots is not None and self.current_epoch - self.best["epoch"] >= _PATIENCE
        self.trainer.should_stop |= stale or self.global_step >= self.steps
        if self.callback:
            self.callback(
                Epoch(self.global_step, self.steps, float(torch.stack(self.losses).mean()), loss)
            )

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(best=self.best, finished=self.trainer.should_stop)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.best, self.trainer.should_stop = checkpoint["best"], checkpoint["finished"]
