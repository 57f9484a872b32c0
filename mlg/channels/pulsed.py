"""Any channel's interference, gathered into pulses."""

import math
from typing import Any

import numpy as np

from mlg import validation
from mlg.arrays import Array, Complexes
from mlg.channels.base import Channel
from mlg.channels.stages import Stage, source_of
from mlg.densities.density import Density
from mlg.densities.pulsed import PulsedDensity
from mlg.validation import InputError

DUTY_RANGE, MOST_LENGTH = (1e-4, 1.0), 1e6


class PulsedChannel(Stage, name="pulsed", place=1):
    """Pulses follow a stationary Markov chain, or without a length hit symbols independently.

    One ends with probability 1/length, and starts with probability duty/((1 − duty)·length).
    """

    def __init__(self, inner: Channel, duty: float, length: float | None = None) -> None:
        super().__init__(inner)
        self._require_interference()
        if inner.holds_noise:
            raise InputError("pulses would switch the recorded noise off too; drop duty")
        self.duty = validation.real("duty", duty, *DUTY_RANGE)
        shortest = max(1.0, self.duty / (1 - self.duty) * (1 - 1e-12)) if self.duty < 1 else 1.0
        name = f"length, at a duty of {self.duty:g},"
        self.length = (
            None if length is None else validation.real(name, length, shortest, MOST_LENGTH)
        )
        loud, self._boost = inner, 1.0
        if "inr_db" in inner.settings:
            level = round(inner.settings["inr_db"] - 10 * math.log10(self.duty), 12)
            name = "the INR within a pulse, inr_db − 10·log10(duty),"
            loud = inner.replace(inr_db=validation.real(name, level, *validation.DB_RANGE))
        elif inner.interference_power:
            self._boost = self.duty**-0.5
        self._held += (loud,)

    @property
    def steady(self) -> Channel:
        """A copy of the channel without pulses."""
        return self._inner.replace()

    @property
    def in_pulse(self) -> Channel:
        """A copy of the channel while a pulse is on."""
        return self._held[1].replace()

    @property
    def transitions(self) -> tuple[float, float]:
        """The probabilities that a pulse starts, and that it ends, at the next symbol."""
        if self.length is None or self.duty == 1:
            return self.duty, 1 - self.duty
        return min(self.duty / (1 - self.duty) / self.length, 1.0), 1 / self.length

    @property
    def memory_length(self) -> float:
        return max((self.length or 0) * (self.duty < 1), super().memory_length)

    @property
    def has_density(self) -> bool:
        """The density of I + N does not tell that of a stronger I."""
        return super().has_density and self._boost == 1

    def interference(self, rng: np.random.Generator, count: int) -> Complexes:
        out, hit = np.zeros(count, np.complex128), self._states(rng, count)
        if hits := int(np.count_nonzero(hit)):
            out[hit] = self._boost * self._held[1].draw_interference(rng, hits)
        return out

    def result_columns(self) -> dict[str, Any]:
        level = self.interference_power / self.duty
        pulse_inr_db = round(10 * math.log10(level), 12) if level else None
        return super().result_columns() | {"pulse_inr_db": pulse_inr_db}

    def marginal(self) -> Channel:
        return self.replace(length=None).marginal() if self.length else super().marginal()

    def _closed_form(self) -> Density:
        density = self._held[1].residual_density()
        return PulsedDensity(density, self.duty) if self.duty < 1 else density

    def _require_density(self) -> None:
        super()._require_density()
        if not self.has_density:
            name = type(self._inner).__name__
            raise InputError(f"pulses of {name} have a density only if it has the setting inr_db")

    def _states(self, rng: np.random.Generator, count: int) -> Array:
        if self.length is None or self.duty == 1:
            return rng.random(count) < self.duty
        # Stays are geometric, and so is what remains of the first.
        first, chances = int(rng.random() < self.duty), np.array(self.transitions)
        states = (first + np.arange(2 * int(count * self.duty / self.length) + 8)) % 2
        stays = rng.geometric(chances[states])
        while stays.sum() < count:
            stays = np.append(stays, rng.geometric(chances[states]))
        stays = np.diff(np.minimum(stays.cumsum(), count), prepend=0)
        return np.resize(states == 1, len(stays)).repeat(stays)


def is_bursty(channel: Channel) -> bool:
    """Whether the detectors that are made for pulses join a default comparison."""
    source = source_of(channel)
    return source.comes_in_bursts or source.memory_length > 0 or "duty" in channel.settings
