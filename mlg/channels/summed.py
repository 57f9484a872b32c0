"""Two sources of interference at once."""

import itertools
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from mlg import validation
from mlg.arrays import Complexes
from mlg.channels import replay
from mlg.channels.base import OPERATORS, Channel
from mlg.channels.pulsed import is_bursty
from mlg.channels.radar import RadarChannel
from mlg.channels.stages import source_of, split_at_receiver
from mlg.identity import overrides
from mlg.validation import InputError

PLUS = "plus."
_SHARED = ("snr_db", "bandwidth_mhz")  # the sources lie in one receiver's band


class SumChannel(Channel):
    """``first + second``: I is the sum of theirs, and the noise is added once.

    Its settings are the first source's, and the second's after ``plus.``. Its own ``inr_db`` is
    that of the sum, so a change moves both sources alike. ``first.inr_db`` moves only the first.
    """

    _parts: tuple[Channel, Channel]

    def __init__(self, first: Channel, second: Channel) -> None:
        super().__init__(first.snr_db)
        if isinstance(first, SumChannel):  # so that a third source has the keys plus.plus.…
            first, second = first._parts[0], SumChannel(first._parts[1], second)
        _require_addable(first, second)
        self._parts = first, second

    @property
    def settings(self) -> dict[str, Any]:
        return self._joined(*(part.settings for part in self._parts))

    def replace(self, **changes: Any) -> Self:
        own: tuple[dict[str, Any], ...] = ({}, {})
        for key, value in changes.items():
            if validation.choice("setting", key, self.settings) in _SHARED:
                for part, given in zip(self._parts, own, strict=True):
                    given |= {key: value} if key in part.settings else {}
            elif key != "inr_db":
                name = key.removeprefix(PLUS if key.startswith(PLUS) else "first.")
                own[key.startswith(PLUS)][name] = value
        parts = [part.replace(**given) for part, given in zip(self._parts, own, strict=True)]
        if "inr_db" in changes:
            shift = validation.real("inr_db", changes["inr_db"], *validation.DB_RANGE) - _level_db(
                parts
            )
            parts = [
                x.replace(inr_db=x.inr_db + shift) if x.interference_power else x for x in parts
            ]
        return type(self)(*parts)

    def interference(self, rng: np.random.Generator, count: int) -> Complexes:
        first, second = (part.draw_interference(rng, count) for part in self._parts)
        return first + second

    @property
    def interference_power(self) -> float:
        return sum(part.interference_power for part in self._parts)

    @property
    def memory_length(self) -> float:
        return max(part.memory_length for part in self._parts)

    @property
    def holds_noise(self) -> bool:
        return any(part.holds_noise for part in self._parts)

    @property
    def comes_in_bursts(self) -> bool:  # type: ignore[override]
        return any(map(is_bursty, self._parts))

    def marginal(self) -> Channel:
        return self._of_each(lambda part: part.marginal())

    def result_columns(self) -> dict[str, Any]:
        first, second = (part.result_columns() for part in self._parts)
        name = f"{first.pop('')}+{second.pop('')}"
        return {"": name} | self._joined(first, second)

    def declaration_faults(self) -> tuple[str, str]:
        first, second = (part.declaration_faults() for part in self._parts)
        return first[0] or second[0], first[1] or second[1]

    # What ``replay`` asks of a capture.
    def training_source(self) -> Channel:
        return self._of_each(replay.for_training)

    def in_order(self) -> Channel:
        return self._of_each(replay.in_order)

    def replayed_stretch(self) -> replay.Segment | None:
        return next(filter(None, map(replay.replayed, self._parts)), None)

    def replayed_parts(self) -> tuple[list[Channel], float] | None:
        (firsts, length), (seconds, other) = map(replay.segments, self._parts)
        if math.isinf(length := min(length, other)):
            return None
        count = max(len(firsts), len(seconds))
        pairs = itertools.islice(zip(itertools.cycle(firsts), itertools.cycle(seconds)), count)
        return [SumChannel(*pair) for pair in pairs], length

    def _of_each(self, change: Callable[[Channel], Channel]) -> Channel:
        parts = [change(part) for part in self._parts]
        same = all(new is old for new, old in zip(parts, self._parts, strict=True))
        return self if same else SumChannel(*parts)

    def _joined(self, first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
        joined = {"first.inr_db" if key == "inr_db" else key: x for key, x in first.items()}
        joined |= {key if key in _SHARED else PLUS + key: x for key, x in second.items()}
        heard = [part for part in self._parts if part.interference_power]
        if heard and all("inr_db" in part.settings for part in heard):
            joined["inr_db"] = _level_db(heard)
        return joined

    def _rebuilds_on(self, name: str) -> bool:
        return name in self.settings

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name in (settings := self.settings):
            return settings[name]
        return super().__getattr__(name)

    def __repr__(self) -> str:
        return f"({self._parts[0]!r} + {self._parts[1]!r})"


def addends_of(channel: Channel) -> list[Channel]:
    """With their stages. A sum that has a stage of its own is one addend."""
    if not isinstance(channel, SumChannel):
        return [channel]
    return [each for part in channel._parts for each in addends_of(part)]


def sources_of(channel: Channel) -> list[Channel]:
    """Without their stages."""
    source = source_of(channel)
    if not isinstance(source, SumChannel):
        return [source]
    return [each for part in source._parts for each in sources_of(part)]


def is_radar(channel: Channel) -> bool:
    return any(isinstance(source, RadarChannel) for source in sources_of(channel))


def _level_db(parts: list[Channel]) -> float:
    return round(10 * math.log10(sum(part.interference_power for part in parts)), 12)


def _require_addable(first: Channel, second: Channel) -> None:
    for part in (first, second):
        if stages := split_at_receiver(part)[1]:
            raise InputError(f"add the sources first, and call .{stages[0].name}() on their sum")
        if overrides(source := source_of(part), Channel, "forward"):
            raise InputError(
                f"to be added, {type(source).__name__} must write interference, not forward"
            )
    if first.holds_noise and second.holds_noise:
        raise InputError("both recordings hold the receiver's noise; set add_noise to true for one")
    for key in _SHARED:
        if len(given := {x.settings[key] for x in (first, second) if key in x.settings}) > 1:
            raise InputError(
                f"sources that are added must have the same {key}, not {sorted(given)}"
            )


OPERATORS["+"] = SumChannel
