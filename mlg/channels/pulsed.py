"""Any channel's interference, gathered into pulses."""

import copy
import math
from typing import Any

import numpy as np

from mlg import limits
from mlg.arrays import Array, Complexes
from mlg.channels.base import Channel
from mlg.densities.density import Density
from mlg.densities.pulsed import PulsedDensity
from mlg.limits import InputError

PULSE_SETTINGS = ("duty", "length")
DUTY_RANGE, MOST_LENGTH = (1e-4, 1.0), 1e6


class PulsedChannel(Channel):
    """What ``Channel.pulsed`` returns. Its settings are those of ``steady``, and the two here.

    Pulses follow a stationary Markov chain: one ends with probability 1/length, and starts with
    probability duty/((1 − duty)·length). Without a length, symbols are hit independently.
    """

    steady: Channel
    in_pulse: Channel

    def __init__(self, steady: Channel, duty: float, length: float | None, **settings: Any) -> None:
        steady = steady.replace(**settings)
        super().__init__(steady.snr_db)
        self.duty = limits.real("duty", duty, *DUTY_RANGE)
        shortest = max(1.0, self.duty / (1 - self.duty) * (1 - 1e-12)) if self.duty < 1 else 1.0
        name = f"length, at a duty of {self.duty:g},"
        self.length = None if length is None else limits.real(name, length, shortest, MOST_LENGTH)
        in_pulse, self._boost = steady, 1.0
        if "inr_db" in steady.settings:
            level = round(steady.settings["inr_db"] - 10 * math.log10(self.duty), 12)
            name = "the INR within a pulse, inr_db − 10·log10(duty),"
            in_pulse = steady.replace(inr_db=limits.real(name, level, *limits.DB_RANGE))
        elif steady.interference_power:
            self._boost = self.duty**-0.5
        # They are parts of this channel, and no modules with settings of their own.
        vars(self).update(steady=steady, in_pulse=in_pulse, replays_capture=steady.replays_capture)
        vars(self).update({k: v for k, v in steady.settings.items() if not hasattr(self, k)})
        vars(self).update({k: getattr(steady, k) for k in ("inr_db", "m") if hasattr(steady, k)})

    @property
    def settings(self) -> dict[str, Any]:
        return self.steady.settings | {"duty": self.duty, "length": self.length}

    @property
    def transitions(self) -> tuple[float, float]:
        """The probabilities that a pulse starts, and that it ends, at the next symbol."""
        if self.length is None or self.duty == 1:
            return self.duty, 1 - self.duty
        return min(self.duty / (1 - self.duty) / self.length, 1.0), 1 / self.length

    @property
    def memory_length(self) -> float:
        return max((self.length or 0) * (self.duty < 1), self.steady.memory_length)

    @property
    def interference_power(self) -> float:
        return self.steady.interference_power

    @property
    def has_density(self) -> bool:
        """The density of I + N does not tell that of a stronger I."""
        return self.steady.has_density and self._boost == 1

    def interference(self, rng: np.random.Generator, count: int) -> Complexes:
        out, hit = np.zeros(count, np.complex128), self._states(rng, count)
        if hits := int(np.count_nonzero(hit)):
            drawn = self.in_pulse.interference(rng, hits)
            out[hit] = self._boost * self.in_pulse._checked("interference", drawn, (hits,))
        return out

    def result_columns(self) -> dict[str, Any]:
        level = self.interference_power / self.duty
        pulse_inr_db = round(10 * math.log10(level), 12) if level else None
        return self.steady.result_columns() | self.settings | {"pulse_inr_db": pulse_inr_db}

    def marginal(self) -> Channel:
        return self.replace(length=None) if self.length else self

    @property
    def _faults(self) -> tuple[str, str]:
        return self.steady._faults

    def training_source(self) -> Channel:
        source = self.steady.training_source()
        return self if source is self.steady else source.pulsed(self.duty, self.length)

    def in_order(self) -> Channel:
        steady = self.steady.in_order()
        return self if steady is self.steady else steady.pulsed(self.duty, self.length)

    def replayed_parts(self) -> tuple[list[Channel], float]:
        stretches, length = self.in_pulse.replayed_parts()
        parts: list[Channel] = [copy.copy(self) for _ in stretches]
        for part, stretch in zip(parts, stretches, strict=True):
            vars(part)["in_pulse"] = stretch
        return parts, length

    def __repr__(self) -> str:
        return f"{self.steady!r}.pulsed(duty={self.duty!r}, length={self.length!r})"

    def _closed_form(self) -> Density:
        density = self.in_pulse.residual_density()
        return PulsedDensity(density, self.duty) if self.duty < 1 else density

    def _require_density(self) -> None:
        self.steady._require_density()
        if not self.has_density:
            name = type(self.steady).__name__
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
    return channel.comes_in_bursts or channel.memory_length > 0 or "duty" in channel.settings


def changed(channel: Channel, settings: dict[str, Any]) -> Channel:
    """``replace``, where a duty also gives pulses to a channel that has none."""
    pulses = {k: settings[k] for k in PULSE_SETTINGS if k in settings and k not in channel.settings}
    others = {key: value for key, value in settings.items() if key not in pulses}
    channel = channel.replace(**others) if others else channel
    if pulses.get("duty") is not None:
        return channel.pulsed(**pulses)
    if pulses.get("length") is not None:
        raise InputError("a pulse length needs a duty; set that too")
    return channel
