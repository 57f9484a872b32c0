"""What studies need of a capture, for any channel: one that is no capture stays as it is."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from mlg.channels.base import RELEASED, Channel
from mlg.channels.stages import source_of, staged, stages_of


class Stretch(NamedTuple):
    """The part of a recording, known by its digest, between two shares of its length."""

    recording: str
    start: float
    stop: float

    def overlaps(self, other: "Stretch") -> bool:
        apart = self.stop <= other.start or other.stop <= self.start
        return self.recording == other.recording and not apart


def stretch_of(channel: Channel) -> Stretch | None:
    """What it replays, if it is a capture."""
    found: Stretch | None = _asked(channel, "replayed_stretch")
    return found


def for_training(channel: Channel) -> Channel:
    """Where training and fitting draw from. For a capture, that is not what it is judged on."""
    return _with_source(channel, _asked(channel, "training_source"))


def in_order(channel: Channel) -> Channel:
    """With a capture's samples consecutive, as a code or a detector's memory needs."""
    return _with_source(channel, _asked(channel, "in_order"))


def stretches(channel: Channel) -> tuple[list[Channel], float]:
    """Channels that replay a capture's stretches in turn, and its length."""
    parts, length = _asked(channel, "replayed_parts") or ([None], math.inf)
    return [_with_source(channel, part) for part in parts], length


def is_model(channel: Channel) -> bool:
    """Whether its settings describe its law. A capture's do not, and its samples are finite."""
    return not getattr(type(source_of(channel)), "replays_capture", False)


def _asked(channel: Channel, method: str) -> Any:
    source = source_of(channel)
    return getattr(source, method)() if hasattr(type(source), method) else None


def _with_source(channel: Channel, source: Channel | None) -> Channel:
    if source is None or source is source_of(channel):
        return channel
    return staged(source, stages_of(channel))


def _as_method(function: Callable[[Channel], Any]) -> Callable[[Channel], Any]:
    return lambda channel: partial(function, channel)


RELEASED.update(
    training_source=_as_method(for_training),
    in_order=_as_method(in_order),
    replayed_parts=_as_method(stretches),
    replays_capture=lambda channel: not is_model(channel),
)
