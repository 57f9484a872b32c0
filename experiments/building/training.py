"""What the training of a detector and of a receiver share: the config, and the run itself."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from mlg.execution import journal

from ... import models
from ...models.training.one_cycle import Epoch
from ..running import paths, terminal
from ..running.run import Run
from .config import LinkConfig

_REVIEWS = 8  # in one training
_EPOCH = "epoch"  # its kind in the journal


@dataclass
class Config(LinkConfig):
    model: dict[str, Any]  # its keys are those of the model's constructor
    pilots: int | None
    steps: int | None
    batch_size: int | None
    learning_rate: float | None
    resume: str | None
    trainer: dict[str, Any]
    metrics: list[str] | None = None
    export: bool = False
    slot: dict[str, Any] = field(default_factory=dict)
    link: dict[str, Any] = field(default_factory=dict)


def fit(
    model: Any, source: Any, config: Config, out: Run, review: Callable[[int], None] | None = None
) -> float:
    """Train and save the model. The result is the seconds that it took, without the reviews."""
    # An interrupted run has noted its seconds after each epoch.
    earlier = max(out.progress.journal.values(_EPOCH), default=0.0)
    reviewed, reviewing = 0, 0.0
    out.tensorboard.resuming = config.resume is not None or out.progress.continues

    def seconds() -> float:
        return float(earlier + time.perf_counter() - began - reviewing)

    with terminal.Meter("Training") as meter:

        def watch(epoch: Epoch) -> None:
            nonlocal reviewed, reviewing
            journal.kept(_EPOCH, epoch.step, seconds)
            meter.show(epoch.step / epoch.steps, f"loss {epoch.loss:.4f}")
            out.tensorboard.scalar("", "loss/training", epoch.loss, epoch.step)
            out.tensorboard.scalar("", "loss/validation", epoch.validation_loss, epoch.step)
            if review and _REVIEWS * epoch.step // epoch.steps > reviewed:
                reviewed, paused = _REVIEWS * epoch.step // epoch.steps, time.perf_counter()
                review(epoch.step)
                reviewing += time.perf_counter() - paused

        began = time.perf_counter()
        models.train(
            model,
            source,
            pilots=config.pilots,
            seed=config.seed,
            steps=config.steps,
            batch_size=config.batch_size,
            learning_rate=config.learning_rate,
            checkpoint=out.folder / "checkpoint.ckpt",
            resume=config.resume and paths.located(config.resume),
            trainer=config.trainer,
            callback=watch,
        )
        spent = seconds()
    models.save(model, out.path("detector.pt"))
    return spent
