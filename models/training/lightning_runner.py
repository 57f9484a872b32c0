"""Run Lightning quietly, with checkpoints that are whole and resume only their own run."""

import logging
import os
import shutil
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any

import torch
from lightning.fabric.plugins.environments.cluster_environment import ClusterEnvironment
from lightning.fabric.plugins.environments.lightning import LightningEnvironment
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.accelerators import MPSAccelerator
from lightning.pytorch.callbacks import Checkpoint, ProgressBar
from lightning.pytorch.strategies import SingleDeviceStrategy

from mlg.channels.settings import BeliefWarning
from mlg.execution import journal
from mlg.execution.devices import cuda_hidden
from mlg.files.storage import atomic
from mlg.validation import InputError

from . import checkpoints
from .checkpoints import Identity

PathLike = str | os.PathLike[str]
_PIECE = "checkpoint"  # its kind in a journal
# Trainer options that would cut or stretch the learning-rate schedule, and what to use instead.
_SCHEDULE = {"accumulate_grad_batches": "batch_size"} | dict.fromkeys(
    (
        *("min_epochs", "max_epochs", "min_steps", "max_steps", "max_time"),
        *("limit_train_batches", "overfit_batches", "fast_dev_run"),
    ),
    "steps, or a design's effort or seconds",
)
# The modules validate themselves, and draw their own batches.
_UNUSED = {
    *("limit_val_batches", "limit_test_batches", "limit_predict_batches", "val_check_interval"),
    *("check_val_every_n_epoch", "num_sanity_val_steps", "reload_dataloaders_every_n_epochs"),
}


def fit(
    module: LightningModule,
    identity: Identity,
    steps: int,
    checkpoint: PathLike | None,
    resume: PathLike | None,
    options: dict[str, Any] | None,
) -> None:
    """Train in epochs of ``steps`` until the module stops. It draws its own batches.

    An open journal keeps a copy of ``checkpoint``, from which an interrupted run continues.
    """
    copy = None if checkpoint is None else journal.attachment(_PIECE, identity.required, ".ckpt")
    if copy is not None and checkpoints.is_whole(copy):
        resume = copy
    if resume is not None:
        checkpoints.require_same(resume, identity)
    on_cpu = (options or {}).get("accelerator", "cpu") == "cpu"
    with _quiet(), cuda_hidden() if on_cpu else nullcontext(), ExitStack() as stack:
        trainer = _trainer(dict(options or {}), _Saver(checkpoint, copy, identity))
        if (device := trainer.strategy.root_device).type == "cuda":  # training seeds it
            stack.enter_context(torch.random.fork_rng([device], device_type="cuda"))
        on_interrupt = signal.getsignal(signal.SIGINT)
        try:
            trainer.fit(
                module,
                range(steps),
                ckpt_path=None if resume is None else str(resume),
                weights_only=True,
            )
        except SystemExit as stop:
            # Lightning turns Ctrl-C into an exit, and then ignores the next one. Any other exit,
            # such as submitit's on pre-emption, must go through.
            if not isinstance(stop.__context__, KeyboardInterrupt):
                raise
            _handle(signal.SIGINT, on_interrupt)
            raise KeyboardInterrupt from None


def _trainer(options: dict[str, Any], saver: Callback) -> Trainer:
    """The user's options, merged with what mlg depends on."""
    for name in options.keys() & _SCHEDULE:
        raise InputError(f"trainer: mlg sets the schedule; drop {name}, and use {_SCHEDULE[name]}")
    if unused := sorted(options.keys() & _UNUSED):
        warnings.warn(f"trainer: {', '.join(unused)} has no effect here", stacklevel=4)
    if "16" in (precision := str(options.get("precision"))) and precision.endswith("true"):
        raise InputError(f"trainer: {precision} would round the points; use a mixed precision")
    callbacks, plugins = (_as_list(options.pop(key, None)) for key in ("callbacks", "plugins"))
    if not all(isinstance(each, Callback) for each in callbacks):
        raise InputError("trainer: callbacks must be Lightning Callback objects, given from Python")
    # Or Lightning would take a job of a Slurm sweep for one rank of a larger training.
    if not any(isinstance(each, ClusterEnvironment) for each in plugins):
        plugins.append(LightningEnvironment())
    settings: dict[str, Any] = {
        "accelerator": "cpu",
        "devices": 1,
        "max_epochs": -1,
        "logger": False,
        "enable_checkpointing": any(isinstance(each, Checkpoint) for each in callbacks),
        "enable_progress_bar": any(isinstance(each, ProgressBar) for each in callbacks),
        "enable_model_summary": False,
        "callbacks": [_OwnSignals(), saver, *callbacks],
        "plugins": plugins,
    }
    try:
        trainer = Trainer(**settings | options)
    except (MisconfigurationException, TypeError, ValueError) as error:
        lacks_gpu = "gpu" in str(error).lower() and not torch.cuda.is_available()
        advice = " This torch sees no GPU; set trainer.accelerator=cpu" if lacks_gpu else ""
        raise InputError(f"trainer: {error}{advice}") from None
    if not isinstance(trainer.strategy, SingleDeviceStrategy):
        raise InputError("trainer: these small models train on one device; set devices=1")
    if isinstance(trainer.accelerator, MPSAccelerator):
        raise InputError("trainer: Apple's GPU has no double precision; set accelerator=cpu")
    return trainer


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


def _handle(number: int, handler: Any) -> None:
    if handler is not None and threading.current_thread() is threading.main_thread():
        signal.signal(number, handler)


class _OwnSignals(Callback):
    """Give SIGTERM back to the process. Lightning's handler would exit with status 0."""

    def __init__(self) -> None:
        self.handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        _handle(signal.SIGTERM, self.handler)
        if trainer.received_sigterm:
            sys.exit(128 + signal.SIGTERM)


class _Saver(Callback):
    def __init__(self, path: PathLike | None, copy: PathLike | None, identity: Identity) -> None:
        self.path, self.copy, self.identity = path, copy, identity

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint.update(checkpoints.header(self.identity))

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # Callbacks run before the module's own hook, so the module's work is called from here.
        pl_module.end_epoch()  # type: ignore[operator]
        if self.path is None:
            return
        with atomic(self.path) as draft:
            trainer.save_checkpoint(draft, weights_only=False)
        if self.copy is not None:
            journal.kept(_PIECE, self.identity.required, lambda: None)
            with atomic(self.copy) as draft:
                shutil.copyfile(self.path, draft)


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("lightning.pytorch")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            warnings.filterwarnings("ignore", category=BeliefWarning)  # the identity was checked
            yield
    finally:
        logger.setLevel(level)
