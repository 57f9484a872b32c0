"""What studies need of a capture, for any channel: one that is no capture stays as it is."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mlg.arrays import Complexes
from mlg.channels.base import RELEASED, Channel
from mlg.channels.stages import source_of, staged, stages_of

_LEAST_EXCERPT = 256  # samples, which a spectrogram needs
_GAINS_DB = (-5, 2)  # a capture's later bursts are seldom as strong as those that it trains on


class Segment(NamedTuple):
    """The part of a recording, known by its digest, between two shares of its length."""

    recording: str
    start: float
    stop: float

    def overlaps(self, link: Channel) -> bool:
        """Whether the link replays any of these samples."""
        if (other := replayed(link)) is None or other.recording != self.recording:
            return False
        return self.start < other.stop and other.start < self.stop


def for_training(channel: Channel) -> Channel:
    """Where training samples come from. For a capture, that is not the part that is evaluated."""
    return _with_source(channel, _asked(channel, "training_source"))


def replayed(channel: Channel) -> Segment | None:
    """What it replays, if it is a capture."""
    found: Segment | None = _asked(channel, "replayed_stretch")
    return found


def training_segment(channel: Channel) -> Segment | None:
    return replayed(for_training(channel))


def in_order(channel: Channel) -> Channel:
    """With a capture's samples consecutive, as a code or a detector's memory needs."""
    return _with_source(channel, _asked(channel, "in_order"))


def for_rows_of(count: int, channel: Channel) -> Channel:
    """``in_order``, with a warning if a capture is too short to fill such a row."""
    if (length := segments(ordered := in_order(channel))[1]) < count:
        message = f"the capture's {length} samples repeat within each row of {count}"
        warnings.warn(message, stacklevel=1)
    return ordered


def segments(channel: Channel) -> tuple[list[Channel], float]:
    """Channels that replay a capture's segments in turn, and its length."""
    parts, length = _asked(channel, "replayed_parts") or ([None], math.inf)
    return [_with_source(channel, part) for part in parts], length


def is_model(channel: Channel) -> bool:
    """Whether its settings describe its distribution. A capture's do not."""
    declared = getattr(type(source_of(channel)), "replays_capture", False)
    return not declared and replayed(channel) is None


def excerpt(channel: Channel, lengths: tuple[int, int], key: int) -> Complexes:
    """Consecutive I + N: three times its memory within ``lengths``, but no capture twice."""
    source = in_order(channel)
    count = min(np.clip(3 * source.memory_length, *lengths), segments(source)[1])
    return source.draw_disturbance(max(int(count), _LEAST_EXCERPT), key)


def augmented(
    capture: Channel, rows: int, length: int, rng: np.random.Generator
) -> Complexes | None:
    """Rows of I + N, each at a random phase and gain, since a capture is short to train on.

    A model needs none, and gives None.
    """
    if is_model(capture):
        return None
    source = in_order(for_training(capture))
    factors = 10 ** (rng.uniform(*_GAINS_DB, rows) / 20) * np.exp(2j * np.pi * rng.random(rows))
    if capture.holds_noise:  # which a gain would scale too
        factors /= abs(factors)
    drawn = np.stack([factor * source.interference(rng, length) for factor in factors])
    noise = math.sqrt(0.5) * rng.standard_normal((rows, 2 * length)).view(np.complex128)
    return drawn if capture.holds_noise else drawn + noise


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
    replayed_parts=_as_method(segments),
    replays_capture=lambda channel: not is_model(channel),
)
