"""The weights of a run's finished trainings, kept in its journal so that none is repeated."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import torch

from mlg.channels.settings import BeliefWarning
from mlg.detectors.base import Detector
from mlg.execution import journal
from mlg.files.storage import atomic
from mlg.validation import InputError

from ..io.store import FORMAT_VERSION, read_weights

_PIECE = "training"  # its kind in the journal


def trained_once(model: Detector, key: Any, train: Callable[[], object]) -> float:
    """Call ``train``, or else give the model the weights kept under ``key``.

    The result is the seconds that the training took.
    """
    if (path := journal.attachment(_PIECE, key, ".pt")) is None:
        return _timed(train)
    try:
        record = read_weights(path, _PIECE, FORMAT_VERSION)
    except InputError:
        record = {"mlg": _PIECE, "format_version": FORMAT_VERSION, "seconds": _timed(train)}
        record |= {"weights": model.state_dict(), "elsewhere": model._trained_elsewhere}
        journal.kept(_PIECE, key, lambda: None)
        with atomic(path) as draft:
            torch.save(record, draft)
    with warnings.catch_warnings(action="ignore", category=BeliefWarning):  # the key vouches
        model.load_state_dict(record["weights"])
    model.eval()._trained_elsewhere = record["elsewhere"]
    return float(record["seconds"])


def _timed(train: Callable[[], object]) -> float:
    began = time.perf_counter()
    train()
    return time.perf_counter() - began
