"""``detector.pt``: a trained model with all that rebuilds it. Loading runs no code."""

import os
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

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
from mlg.nr.modulation import Modulation
from mlg.nr.receiver.loop import Receiver
from mlg.nr.slot import Slot
from mlg.validation import InputError

from .rebuilding import on_slot, options_of
from .steps import UnknownStep, as_record, from_record

M = TypeVar("M", bound=nn.Module)
FORMAT_VERSION = 1
SHIPPED = Path(__file__).parents[1] / "weights"
_DAMAGE = (AttributeError, KeyError, RuntimeError, TypeError, ValueError)


class StoredChannel(Channel):
    """The settings of a channel whose class is not mlg's to build. It gives no samples."""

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


def save(detector: Detector | Receiver, path: str | os.PathLike[str]) -> None:
    """Write a trained detector or receiver to one file, with all that is needed to rebuild it."""
    if not isinstance(detector, Detector | Receiver) or not list(detector.parameters()):
        raise InputError(
            f"{type(detector).__name__} has no weights to save; build it again instead"
        )
    options = {name: as_record(value) for name, value in options_of(detector).items()}
    for name in (name for name, value in options.items() if not is_plain(value)):
        raise InputError(
            f"the argument {name} cannot be saved; make it numbers, text, tensors or lists of them"
        )
    record = {
        "mlg": "detector",
        "format_version": FORMAT_VERSION,
        "model": model_name(type(detector)),
        "options": options,
        "weights": {key: value.detach().cpu() for key, value in detector.state_dict().items()},
    }
    if isinstance(detector, Receiver):
        record["slot"] = _slot_record(detector.slot)
    else:
        record |= _link_record(detector)
    with atomic(path) as draft, draft.open("wb") as file:
        torch.save(record, file)


def load(
    path: str | os.PathLike[str],
    constellation: Constellation | Slot | None = None,
    channel: Channel | None = None,
    *,
    kind: type[Detector | Receiver] | None = None,
    slot: Slot | None = None,
) -> Any:
    """Restore a trained detector or receiver.

    A file never names code to run, so give your own class as ``kind``. With ``constellation`` or
    ``channel``, a detector is set up for those; see ``Detector.retarget``. With ``slot``, which
    may also be the second argument, a receiver is set up for that slot. The classes of a
    receiver's own steps must have been imported.
    """
    if isinstance(constellation, Slot) and slot is None:
        constellation, slot = None, constellation
    record = read_weights(path, "detector", FORMAT_VERSION)
    name = record.get("model")
    ours = [*_ours(Detector), Receiver, *_ours(Receiver)]
    chosen: Any = kind or {model_name(each): each for each in ours}.get(str(name))
    if chosen is None or model_name(chosen) != name:
        raise InputError(f"{path} holds the model {name!r:.60}; give that class as kind=")
    if issubclass(chosen, Receiver):
        if constellation or channel or not isinstance(slot, Slot | None):
            raise InputError(f"{path} holds a receiver of the uplink; give it only an mlg.nr.Slot")
        return _receiver(path, record, chosen, slot)
    if slot or isinstance(constellation, Slot):
        raise InputError(f"{path} holds a detector of the symbol link, which takes no slot")
    with _reading(path, chosen):
        weights = record["weights"]
        points = Constellation(
            weights["constellation.coordinates"], weights["constellation.labels"]
        )
        made = _filled(chosen(points, _belief(record, channel), **_options(record)), weights)
        made._trained_on = Segment(*seen) if (seen := record.get("trained_on")) else None
        # Older files do not say. One that may have met a capture holds only a fit to it.
        maybe_capture = record.get("trained_on", True) is not None
        made._trained_elsewhere = bool(record.get("trained_elsewhere", maybe_capture))
    try:
        return made.retarget(constellation or points, channel or made.channel)
    except InputError as error:
        if Path(path).parent == SHIPPED:  # the user knows it by its name
            raise
        raise InputError(f"{path}: {error}") from None


def stored_model(path: str | os.PathLike[str]) -> str:
    """The ``model_name`` in a file."""
    return str(read_weights(path, "detector", FORMAT_VERSION).get("model"))


def model_name(kind: type) -> str:
    """mlg's models go by their short names, and users' by those of their classes."""
    return short_name(kind) if is_ours(kind) else kind.__name__


def is_plain(value: Any) -> bool:
    """Whether a weights-only load gives it back."""
    if type(value) in (list, tuple, dict):
        return all(map(is_plain, value.items() if isinstance(value, dict) else value))
    return type(value) in (type(None), bool, int, float, complex, str, torch.Tensor)


def _link_record(detector: Detector) -> dict[str, Any]:
    channel = source_of(detector.channel)
    settings = {k: v if is_plain(v) else described(v) for k, v in channel.settings.items()}
    record = {
        "channel": [type(channel).__name__, settings],
        "stages": {k: v for x in stages_of(detector.channel) for k, v in x.own_settings.items()},
        "trained_on": detector._trained_on and tuple(detector._trained_on),
        "trained_elsewhere": detector._trained_elsewhere,
    }
    whole = settings.keys() == arguments_of(channel).keys()
    if not (is_ours(type(channel)) and whole and all(map(is_plain, channel.settings.values()))):
        record["foreign_channel"] = [channel.snr_db, channel.interference_power]
    return record


def _slot_record(slot: Slot) -> dict[str, Any]:
    if slot.is_standard:
        return slot.settings()
    points = slot.constellation
    return slot.settings() | {"constellation": [points.coordinates, points.labels]}


def _stored_slot(record: dict[str, Any]) -> Slot:
    settings = dict(record)
    if "constellation" in settings:
        settings["constellation"] = Modulation(*settings["constellation"])
    return Slot(**settings)


def _receiver(
    path: str | os.PathLike[str], record: dict[str, Any], kind: type[Receiver], slot: Slot | None
) -> Receiver:
    with _reading(path, kind):
        made = _filled(kind(_stored_slot(record["slot"]), **_options(record)), record["weights"])
    if slot is None or slot == made.slot:
        return made
    if (other := on_slot(made, slot)) is None:
        raise InputError(f"the weights in {path} are for {made.slot}, and do not fit {slot}")
    return other.eval()


@contextmanager
def _reading(path: str | os.PathLike[str], kind: type[Detector | Receiver]) -> Iterator[None]:
    """While a model is rebuilt from its record."""
    try:
        with seeded(0), warnings.catch_warnings(action="ignore", category=BeliefWarning):
            yield
    except UnknownStep as error:
        raise InputError(f"{path} holds the step {error!s:.60}; import that class first") from None
    except _DAMAGE as error:
        if is_ours(kind):
            raise InputError(f"{path} is damaged; copy it again, or train again") from None
        cause = " ".join(str(error).split())[:200]
        raise InputError(
            f"{path} does not fit {model_name(kind)} as it is now ({cause}); train again"
        ) from None


def _options(record: dict[str, Any]) -> dict[str, Any]:
    return {name: from_record(value) for name, value in record["options"].items()}


def _filled(model: M, weights: dict[str, Tensor]) -> M:
    """At the precision of the stored weights, whose keys may be those of an earlier release."""
    precision = next((x.dtype for x in weights.values() if x.is_floating_point()), None)
    for key, tensor in model.state_dict(keep_vars=True).items():
        tensor.data = tensor.data.to(weights[key].dtype if key in weights else precision)
    model.load_state_dict(weights)
    has_nan = any(value.isnan().any() for value in weights.values())
    if has_nan or not all(value.isfinite().all() for value in model.parameters()):
        raise ValueError("a weight is not finite")
    return model.eval()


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
