"""``detector.pt``: a trained detector with all that rebuilds it. Loading runs no code."""

import os
import warnings
import zipfile
from typing import Any

import torch

from mlg.channels.analytic import AWGNChannel, ConstantAmplitudeChannel, NakagamiChannel
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.files.storage import atomic
from mlg.limits import InputError
from mlg.models.classifier import MLPDetector
from mlg.models.learned import LearnedDetector, seeded
from mlg.models.residual import ConditionedDetector, GMMDetector, MetricDetector

FORMAT_VERSION = 1
MODELS: dict[str, type[LearnedDetector]] = {
    kind.name: kind for kind in (MLPDetector, MetricDetector, ConditionedDetector, GMMDetector)
}
_CHANNELS: dict[str, type[Channel]] = {
    kind.__name__: kind for kind in (NakagamiChannel, ConstantAmplitudeChannel, AWGNChannel)
}


def save(detector: LearnedDetector, path: str | os.PathLike[str]) -> None:
    """Write a learned detector, with its constellation and channel, to one file."""
    if type(detector) not in MODELS.values() or type(detector.channel) not in _CHANNELS.values():
        raise InputError(
            f"only these models, on mlg's own channels, are saved: {', '.join(MODELS)}"
        )
    record = {
        "mlg": "detector",
        "format_version": FORMAT_VERSION,
        "model": detector.name,
        "options": detector.options,
        "channel": [type(detector.channel).__name__, detector.channel.settings],
        "weights": {key: value.detach().cpu() for key, value in detector.state_dict().items()},
    }
    with atomic(path) as draft, draft.open("wb") as file:
        torch.save(record, file)


def load(
    path: str | os.PathLike[str],
    constellation: Constellation | None = None,
    channel: Channel | None = None,
) -> LearnedDetector:
    """Restore a trained detector from its file alone.

    With ``constellation`` or ``channel``, it is set up for those. An mlp refuses other points.
    """
    record = read_weights(path, "detector", FORMAT_VERSION)
    try:
        weights, (kind, settings) = record["weights"], record["channel"]
        points = Constellation(
            weights["constellation.coordinates"], weights["constellation.labels"]
        )
        with seeded(0):
            made = MODELS[record["model"]](points, _CHANNELS[kind](**settings), **record["options"])
        made.load_state_dict(weights)
        if not all(value.isfinite().all() for value in weights.values()):
            raise ValueError
    except (AttributeError, KeyError, RuntimeError, TypeError, ValueError):
        raise InputError(f"{path} is damaged; copy it again, or train again") from None
    try:
        return made.eval().retarget(constellation or points, channel or made.channel)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_weights(path: str | os.PathLike[str], kind: str, newest: int) -> dict[str, Any]:
    """Open one of mlg's torch files, weights only, and check its kind and version."""
    foreign = InputError(f"{path} is damaged, or is not an mlg {kind} file; check the path")
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); check the path") from None
    try:
        with file, warnings.catch_warnings(action="ignore"):
            # torch skips the archive's checksums, and would load altered weights in silence.
            if zipfile.ZipFile(file).testzip() is not None:
                raise foreign
            file.seek(0)
            record = torch.load(file, map_location="cpu", weights_only=True)
    except Exception:  # a damaged archive can fail in almost any way
        raise foreign from None
    if not isinstance(record, dict) or record.get("mlg") != kind:
        raise foreign
    if record.get("format_version") not in range(1, newest + 1):
        raise InputError(f"{path} has format version {record.get('format_version')}; upgrade mlg")
    return record
