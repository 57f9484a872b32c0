"""Sionna holds the standard's tables. It loads on first use, and leaves torch as it was."""

import importlib
import sys
import threading
from contextlib import nullcontext
from typing import Any

import torch

from mlg.execution import devices, workers
from mlg.validation import InputError

_importing = threading.Lock()  # what surrounds the import is global to the process


def sionna(module: str) -> Any:
    """A module under ``sionna.phy``. The import starts CUDA, and reseeds every generator of torch.

    The command keeps CUDA from it, since workers could not use a GPU afterwards. A user's own
    program may go on to use Sionna on a GPU, so there only the generators are restored.
    """
    hide = workers.may_fork() or "sionna.phy" in sys.modules
    try:
        with (
            _importing,
            devices.cuda_hidden() if hide else nullcontext(),
            torch.random.fork_rng(devices.all_gpus(), device_type="cuda"),
        ):
            return importlib.import_module(f"sionna.phy.{module}")
    except ImportError:
        raise InputError(
            "coded links need Sionna; run pip install '.[coded]' in mlg's folder"
        ) from None
