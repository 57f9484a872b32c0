"""``detector.pt``: a trained detector with all that rebuilds it. Loading runs no code."""

import os
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from mlg.arguments import arguments_of, short_name
from mlg.arrays import Complexes
from mlg.channels.base import CannotSample, Channel
from mlg.channels.replay import Segment
from mlg.channels.settings import BeliefWarning, described
from mlg.channels.stages import changed, source_of, stages_of
from mlg.channels.streams import seeded
from mlg.constellations.constellation import Constellation
from mlg.detectors.base import Detector
from mlg.files.storage import atomic, refuse_lfs_pointer
from mlg.identity import is_ours
from mlg.limits import InputError

from .learned import options_of

FORMAT_VERSION = 1
_DAMAGE = (AttributeError, KeyError, RuntimeError, TypeError, ValueError)


class StoredChannel(Channel):
    """The settings of a channel whose class is not mlg's to build. It cannot draw."""

    def __init__(self, snr_db: float, kind: str, power: float, stored: dict[str, Any]) -> None:
        super().__init__(snr_db)
        self._stored_power, self._stored = power, stored

    def __getattr__(self, name: str) -> Any:
        stored = not name.startswith("_") and name in self._stored
        return self._stored[name] if stored else super().__getattr__(name)

    @property
    def interference_power(self) -> float:
        return self._stored_power

    def interference(self, rng: np.random.Generator, count: int) -> Complexes:
        kind = self.settings["kind"]
        raise CannotSample(f"a file holds only the settings of a {kind}; pass channel= to load")


def save(detector: Detector, path: str | os.PathLike[str]) -> None:
    """Write a detector to one file, with its constellation, channel and options."""
    if not isinstance(detector, Detector) or not list(detector.parameters()):
        raise InputError(
            f"{type(detector).__name__} has no weights to save; build it again instead"
        )
    options, channel = options_of(detector), source_of(detector.channel)
    for name in (name for name, value in options.items() if not is_plain(value)):
        raise InputError(
            f"the argument {name} cannot be saved; make it numbers, text, tensors or lists of them"
        )
    settings = {k: v if is_plain(v) else described(v) for k, v in channel.settings.items()}
    record = {
        "mlg": "detector",
        "format_version": FORMAT_VERSION,
        "model": model_name(type(detector)),
        "options": options,
        "channel": [type(channel).__name__, settings],
        "stages": {k: v for x in stages_of(detector.channel) for k, v in x.own_settings.items()},
        "weights": {key: value.detach().cpu() for key, value in detector.state_dict().items()},
        "trained_on": detector._trained_on and tuple(detector._trained_on),
        "trained_elsewhere": detector._trained_elsewhere,
    }
    whole = settings.keys() == arguments_of(channel).keys()
    if not (is_ours(type(channel)) and whole and all(map(is_plain, channel.settings.values()))):
        record["foreign_channel"] = [channel.snr_db, channel.interference_power]
    with atomic(path) as draft, draft.open("wb") as file:
        torch.save(record, file)


def load(
    path: str | os.PathLike[str],
    constellation: Constellation | None = None,
    channel: Channel | None = None,
    *,
    kind: type[Detector] | None = None,
) -> Detector:
    """Restore a trained detector. A file never names code to run, so give ``kind`` for your own.

    With ``constellation`` or ``channel``, it is set up for those; see ``Detector.retarget``.
    """
    record = read_weights(path, "detector", FORMAT_VERSION)
    name = record.get("model")
    kind = kind or {model_name(each): each for each in _ours(Detector)}.get(str(name))
    if kind is None or model_name(kind) != name:
        raise InputError(f"{path} holds the model {name!r:.60}; give that class as kind=")
    try:
        weights = record["weights"]
        points = Constellation(
            weights["constellation.coordinates"], weights["constellation.labels"]
        )
        with seeded(0), warnings.catch_warnings(action="ignore", category=BeliefWarning):
            made = kind(points, _belief(record, channel), **record["options"])
            for key, own in made.state_dict(keep_vars=True).items():
                own.data = own.data.to(weights[key].dtype)
            made.load_state_dict(weights)
        made._trained_on = Segment(*seen) if (seen := record.get("trained_on")) else None
        # Older files do not say. One that may have met a capture holds only a fit to it.
        maybe_capture = record.get("trained_on", True) is not None
        made._trained_elsewhere = bool(record.get("trained_elsewhere", maybe_capture))
        if any(value.isnan().any() for value in weights.values()):
            raise ValueError
        if not all(value.isfinite().all() for value in made.parameters()):
            raise ValueError
    except _DAMAGE as error:
        if is_ours(kind):
            raise InputError(f"{path} is damaged; copy it again, or train again") from None
        cause = " ".join(str(error).split())[:200]
        raise InputError(
            f"{path} does not fit {name} as it is now ({cause}); train again"
        ) from None
    try:
        return made.eval().retarget(constellation or points, channel or made.channel)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def stored_model(path: str | os.PathLike[str]) -> str:
    """The ``model_name`` in a file."""
    return str(read_weights(path, "detector", FORMAT_VERSION).get("model"))


def model_name(kind: type[Detector]) -> str:
    """mlg's models go by their short names, and users' by those of their classes."""
    return short_name(kind) if is_ours(kind) else kind.__name__


def is_plain(value: Any) -> bool:
    """Whether a weights-only load gives it back."""
    if type(value) in (list, tuple, dict):
        return all(map(is_plain, value.items() if isinstance(value, dict) else value))
    return type(value) in (type(None), bool, int, float, complex, str, torch.Tensor)


def _belief(record: dict[str, Any], offered: Channel | None) -> Channel:
    # Before 0.3, pulses were the only stage.
    stages = record.get("stages") or dict(
        zip(("duty", "length"), record.get("pulses", ()), strict=False)
    )
    return changed(_source(record, offered and source_of(offered)), stages)


def _source(record: dict[str, Any], offered: Channel | None) -> Channel:
    name, settings = record["channel"]
    if "foreign_channel" not in record:
        return {each.__name__: each for each in _ours(Channel)}[name](**settings)  # type: ignore[no-any-return]
    if offered is not None and type(offered).__name__ == name:
        kept = {k: v for k, v in settings.items() if is_plain(offered.settings.get(k))}
        return offered.replace(**kept)
    snr_db, power = record["foreign_channel"]
    return StoredChannel(snr_db, name, power, settings)


def _ours(base: Any) -> Iterator[Any]:
    for kind in filter(is_ours, base.__subclasses__()):
        yield kind
        yield from _ours(kind)


def read_weights(path: str | os.PathLike[str], kind: str, newest: int) -> dict[str, Any]:
    """Open one of mlg's torch files, weights only, and check its kind and version."""
    refuse_lfs_pointer(path, str(path))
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
