"""Run Lightning quietly, with checkpoints that are whole and resume only their own run."""

import logging
import os
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lightning.fabric.plugins.environments.lightning import LightningEnvironment
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback, LightningModule, Trainer

from mlg.files.storage import atomic
from mlg.limits import InputError
from mlg.models.store import read_weights

FORMAT_VERSION = 1
PathLike = str | os.PathLike[str]


def fit(
    module: LightningModule,
    identity: dict[str, Any],
    steps: int,
    checkpoint: PathLike | None,
    resume: PathLike | None,
    options: dict[str, Any] | None,
) -> None:
    """Train in epochs of ``steps`` until the module stops. It draws its own batches.

    ``identity`` holds the plain settings that a checkpoint must share to be resumed.
    """
    if resume is not None:
        _check(resume, identity)
    with _quiet():
        settings = {
            "accelerator": "cpu",
            "devices": 1,
            "max_epochs": -1,
            "logger": False,
            "enable_checkpointing": False,
            "enable_progress_bar": False,
            "enable_model_summary": False,
            "callbacks": [_Saver(checkpoint, identity)],
            # Or Lightning would take a job of a Slurm sweep for one rank of a larger training.
            "plugins": [LightningEnvironment()],
        }
        try:
            trainer = Trainer(**settings | (options or {}))  # type: ignore[arg-type]
        except (MisconfigurationException, TypeError, ValueError) as error:
            raise InputError(f"trainer: {error}") from None
        if trainer.world_size > 1:
            raise InputError("trainer: these small models train on one device; set devices=1")
        handler = signal.getsignal(signal.SIGINT)
        try:
            trainer.fit(
                module,
                range(steps),
                ckpt_path=None if resume is None else str(resume),
                weights_only=True,
            )
        except SystemExit:
            # Lightning turns Ctrl-C into an exit, and then ignores the next one.
            if not trainer.interrupted:
                raise
            if threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGINT, handler)
            raise KeyboardInterrupt from None


def _check(path: PathLike, identity: dict[str, Any]) -> None:
    saved = read_weights(path, "checkpoint", FORMAT_VERSION)
    for key, value in identity.items():
        if (old := saved["identity"].get(key)) != value:
            shown = f"{key}={old!r}" if len(repr(old)) < 200 else f"another {key}"
            raise InputError(f"{path} was made with {shown}; match that, or do not resume")


class _Saver(Callback):
    def __init__(self, path: PathLike | None, identity: dict[str, Any]) -> None:
        self.path, self.identity = path, identity

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint.update(mlg="checkpoint", format_version=FORMAT_VERSION, identity=self.identity)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # Callbacks run before the module's own hook, so the module's work is called from here.
        pl_module.end_epoch()  # type: ignore[operator]
        if self.path is not None:
            with atomic(self.path) as draft:
                trainer.save_checkpoint(draft, weights_only=False)


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("lightning.pytorch")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            yield
    finally:
        logger.setLevel(level)
