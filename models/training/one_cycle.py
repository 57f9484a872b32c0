"""Adam with one cycle of the learning rate, as detectors and receivers both train."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from mlg import validation
from mlg.detectors.calling import evaluating
from mlg.execution.devices import seed_device
from mlg.validation import InputError

from .checkpoints import Identity

Changes = tuple[int | None, int | None, float | None]  # to a Schedule


@dataclass(frozen=True)
class Epoch:
    """How training stands after ``step`` of at most ``steps`` steps."""

    step: int
    steps: int
    loss: float
    validation_loss: float


class Schedule(NamedTuple):
    steps: int
    batch_size: int
    learning_rate: float

    def changed(self, changes: Changes, largest: int) -> "Schedule":
        """With the values that are not None. A batch may be as large as ``largest``."""
        pairs = zip(self, changes, strict=True)
        steps, size, rate = (old if new is None else new for old, new in pairs)
        return Schedule(
            validation.integer("steps", steps, 1),
            validation.integer("batch_size", size, 1, largest),
            validation.real("learning_rate", rate, 1e-9, 10),
        )


class OneCycle(LightningModule):
    """A subclass draws its own batches. Checkpoints hold the model under the name ``detector``."""

    identity: Identity  # of its samples
    epochs = 40
    most_gradient: float | None = None  # the norm at which it is clipped
    patience = math.inf  # the epochs without a better validation loss after which it stops

    def __init__(
        self,
        model: nn.Module,
        schedule: Schedule,
        seed: int,
        callback: Callable[[Epoch], None] | None,
    ) -> None:
        super().__init__()
        self.detector = model.train()
        self.schedule = schedule
        self.seed, self.callback = seed, callback
        self.epoch_steps = -(-schedule.steps // self.epochs)
        self.best: dict[str, Any] = {"loss": math.inf, "epoch": 0, "weights": None}

    def batch_loss(self, rng: np.random.Generator) -> Tensor:
        raise NotImplementedError

    def validation_loss(self) -> float:
        raise NotImplementedError

    def finish(self, trained: Any) -> None:
        """Complete the model that the user gave, once training has ended."""

    def configure_optimizers(self) -> torch.optim.Optimizer:
        weights = list(self.detector.parameters())
        # Under mixed precision, a fused optimiser's gradients would be clipped while still scaled.
        is_clipped = self.trainer.gradient_clip_val or self.most_gradient
        fused = not (is_clipped and "mixed" in self.trainer.precision)
        fused = fused and not any(each.is_complex() for each in weights)
        return torch.optim.Adam(weights, betas=(0.9, 0.99), fused=fused)

    def on_train_epoch_start(self) -> None:
        # A stream for each epoch, so that a resumed run repeats an unbroken one.
        self.rng = np.random.default_rng([self.seed, 1 + self.current_epoch])
        seed_device(self.device, hash((self.seed, self.current_epoch)))  # for dropout
        self.losses: list[Tensor] = []

    def training_step(self, _: int) -> Tensor:
        steps, rate = self.schedule.steps, self.schedule.learning_rate
        done = (self.global_step + 0.5) / steps
        self.trainer.optimizers[0].param_groups[0]["lr"] = rate * min(done, (1 - done) / 4) * 5
        self.trainer.should_stop |= self.global_step + 1 >= steps
        loss = self.batch_loss(self.rng)
        self.losses.append(loss.detach())
        return loss

    def on_before_optimizer_step(self, _: torch.optim.Optimizer) -> None:
        if self.most_gradient:
            torch.nn.utils.clip_grad_norm_(self.detector.parameters(), self.most_gradient)

    def end_epoch(self) -> None:
        with torch.no_grad(), evaluating(self.detector):
            loss = self.validation_loss()
        if not math.isfinite(loss):
            raise InputError("training diverged; lower the learning_rate")
        if loss < self.best["loss"]:
            weights = copy.deepcopy(self.detector.state_dict())
            self.best = {"loss": loss, "epoch": self.current_epoch, "weights": weights}
        stale = self.current_epoch - self.best["epoch"] >= self.patience
        self.trainer.should_stop |= stale or self.global_step >= self.schedule.steps
        if self.callback:
            mean = float(torch.stack(self.losses).mean())
            self.callback(Epoch(self.global_step, self.schedule.steps, mean, loss))

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(best=self.best, finished=self.trainer.should_stop)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.best, self.trainer.should_stop = checkpoint["best"], checkpoint["finished"]
