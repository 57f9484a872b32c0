"""A channel is a source of interference and a few stages, which always act in the same order.

source ─▶ pulsed ─▶ rotated ─▶ ofdm ─▶ faded
"""

import inspect
from collections.abc import Mapping
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from mlg.arrays import Complexes
from mlg.channels.base import STAGES, Channel
from mlg.densities.density import Density
from mlg.identity import overrides
from mlg.validation import InputError

S = TypeVar("S", bound="Stage")
_IMPLIED = ("snr_db", "inr_db", "m")  # a subclass may have these without taking them as arguments


class Stage(Channel):
    """A channel around another. All that a subclass does not override is the inner channel's.

    Its constructor takes that channel and then its own settings, and keeps each as an attribute.
    ``name`` is the method of ``Channel`` that adds it, and a lower ``place`` acts earlier.
    """

    name: ClassVar[str]
    place: ClassVar[int]
    keys: ClassVar[tuple[str, ...]]
    known_to_receiver: ClassVar[bool] = False  # if so, a fit keeps it

    def __init_subclass__(cls, name: str, place: int) -> None:
        super().__init_subclass__()
        cls.name, cls.place, STAGES[name] = name, place, cls
        cls.keys = tuple(inspect.signature(cls.__init__).parameters)[2:]

    def __init__(self, inner: Channel) -> None:
        super().__init__(inner.snr_db)
        # No submodule, and out of reach, so that what a stage derives from it stays true.
        self._held: tuple[Channel, ...] = (inner,)

    @classmethod
    def added_to(cls, channel: Channel, *arguments: Any, **named: Any) -> Channel:
        """A copy of ``channel`` with this stage in its place."""
        if taken := [key for key in cls.keys if key in channel.settings]:
            raise InputError(
                f"{type(source_of(channel)).__name__} has a {taken[0]} already, so it cannot be "
                f"{cls.name}; change that with replace"
            )
        if isinstance(channel, Stage) and channel.place > cls.place:
            return channel.around(cls.added_to(channel._inner, *arguments, **named))
        return cls(channel.replace(), *arguments, **named)

    @property
    def _inner(self) -> Channel:
        return self._held[0]

    @property
    def own_settings(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in self.keys}

    @property
    def settings(self) -> dict[str, Any]:
        return self._inner.settings | self.own_settings

    def around(self, inner: Channel) -> Self:
        """The same stage on another channel."""
        return type(self)(inner, **self.own_settings)

    def replace(self, **changes: Any) -> Self:
        own = {key: changes.pop(key, value) for key, value in self.own_settings.items()}
        return type(self)(self._inner.replace(**changes), **own)

    def interference(self, rng: np.random.Generator, count: int) -> Complexes:
        return self._inner.draw_interference(rng, count)

    @property
    def memory_length(self) -> float:
        return self._inner.memory_length

    @property
    def interference_power(self) -> float:
        return self._inner.interference_power

    @property
    def has_density(self) -> bool:
        return self._inner.has_density

    @property
    def holds_noise(self) -> bool:
        return self._inner.holds_noise

    def marginal(self) -> Channel:
        inner = self._inner.marginal()
        return self if inner is self._inner else self.around(inner)

    def result_columns(self) -> dict[str, Any]:
        return self._inner.result_columns() | self.own_settings

    def declaration_faults(self) -> tuple[str, str]:
        return self._inner.declaration_faults()

    def _closed_form(self) -> Density:
        return self._inner.residual_density()

    def _require_density(self) -> None:
        self._inner._require_density()

    def _require_interference(self) -> None:
        """For a stage that acts on I alone, which a user's own ``forward`` does not give."""
        if overrides(source := source_of(self), Channel, "forward"):
            name = type(source).__name__
            raise InputError(f"to be {self.name}, {name} must write interference, not forward")

    def _rebuilds_on(self, name: str) -> bool:
        return name in self.settings or name in _IMPLIED

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name in self._inner.settings:
            return getattr(self._inner, name, self._inner.settings[name])
        return getattr(self._inner, name) if name in _IMPLIED else super().__getattr__(name)

    def __repr__(self) -> str:
        arguments = ", ".join(f"{key}={value!r}" for key, value in self.own_settings.items())
        return f"{self._inner!r}.{self.name}({arguments})"


def stages_of(channel: Channel) -> list[Stage]:
    """In the order in which they act."""
    return [*stages_of(channel._inner), channel] if isinstance(channel, Stage) else []


def stage_of(channel: Channel, kind: type[S]) -> S | None:
    return next((stage for stage in stages_of(channel) if isinstance(stage, kind)), None)


def source_of(channel: Channel) -> Channel:
    return source_of(channel._inner) if isinstance(channel, Stage) else channel


def staged(source: Channel, stages: list[Stage]) -> Channel:
    """``source`` with the stages of another channel."""
    for stage in stages:
        source = stage.around(source)
    return source


def split_at_receiver(channel: Channel) -> tuple[Channel, list[Stage]]:
    """The interference in time, which a receiver must fit, and the stages that it knows."""
    known = [stage for stage in stages_of(channel) if stage.known_to_receiver]
    return known[0]._inner if known else channel, known


def stage_keys() -> list[str]:
    return [key for kind in STAGES.values() for key in kind.keys]


def changed(channel: Channel, settings: Mapping[str, Any]) -> Channel:
    """``replace``, where the settings of a stage that the channel lacks add that stage."""
    lacking = {key for key in stage_keys() if key not in channel.settings}
    if others := {key: value for key, value in settings.items() if key not in lacking}:
        channel = _replaced(channel, others)
    for kind in STAGES.values():
        own = {k: settings[k] for k in kind.keys if k in lacking and settings.get(k) is not None}
        if own and kind.keys[0] not in own:
            raise InputError(f"{next(iter(own))} needs a {kind.keys[0]} setting; set that too")
        channel = kind.added_to(channel, **own) if own else channel
    return channel


def _replaced(channel: Channel, settings: Mapping[str, Any]) -> Channel:
    """An unknown setting may be a stage's, misspelt, so the message offers those too."""
    try:
        return channel.replace(**settings)
    except InputError as error:
        lacking = [key for key in stage_keys() if key not in channel.settings]
        if not str(error).startswith("unknown setting"):
            raise
        raise InputError(", ".join([str(error), *lacking])) from None
