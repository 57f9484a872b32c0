"""The operating points along one axis."""

import hashlib
import math
import numbers
import warnings
from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple

import numpy as np

from mlg.channels.base import STAGES, Channel
from mlg.channels.stages import changed, stage_keys
from mlg.channels.summed import is_radar
from mlg.fitting.data import mistaken
from mlg.studies.rows import BELIEF, MOVED, column_of, text
from mlg.validation import InputError

_DEFAULT_VALUES = {
    "sir_db": np.linspace(-20, 30, 21),
    "inr_db": np.linspace(-10, 40, 21),
    "pulse_inr_db": np.linspace(10, 60, 6),
    "snr_db": np.linspace(0, 40, 17),
    "ebn0_db": np.linspace(-2, 40, 43),
    "duty": np.array([0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 0.7, 1]),
    "length": np.array([2, 5, 10, 20, 50, 100, 200, 500]),
    "rotation_deg": np.linspace(0, 45, 10),
    "subcarriers": 4 ** np.arange(2, 7),
    "rice_k": np.array([0, 0.5, 1, 2, 5, 10, 20]),
    "coherence": 4 ** np.arange(6),
    "m": np.array([0.5, 0.75, 1, 1.5, 2, 3, 5, 7, 10, 20, 50]),
}
# Each point costs a radar new fits, and its curves are flat until the pulses near the noise.
_RADAR_SIRS_DB = np.array([-10.0, 0, 8, 15, 20, 23, 26])
_DERIVED = ("sir_db", "ebn0_db")  # axes that no channel needs to have as a setting
_MAX_VALUES = 10_000


def default_axis(inr_db: float | None) -> str:
    """SIR, unless the channel has no INR to move."""
    return "snr_db" if inr_db is None else "sir_db"


class Point(NamedTuple):
    """The truth, and the settings in which the detectors' assumed model differs from it."""

    truth: Channel
    wrong: Mapping[str, Any]


class Sweep:
    """``points`` along ``axis``, in rising order. Along SIR, the SNR stays and the INR moves.

    ``column`` is the axis's column in rows of results, and ``setting`` is what it replaces.
    ``bits`` are the information bits in a symbol, which turn Eb/N0 into the SNR.
    """

    def __init__(
        self,
        truth: Channel,
        axis: str | None = None,
        values: Any = None,
        wrong: Mapping[str, Any] | None = None,
        bits: float = 1.0,
    ) -> None:
        settings, self._start = truth.settings, Point(truth, wrong or {})
        self.axis = axis or default_axis(None if truth.holds_noise else settings.get("inr_db"))
        derived, self._bits = self.axis in _DERIVED and self.axis not in settings, bits
        self.setting = MOVED[self.axis] if derived else self.axis.removeprefix("channel.")
        self.column = self.axis if derived else column_of(self.setting)
        known = dict.fromkeys([*settings, *stage_keys()])
        if self.setting not in known and not self.axis.startswith(BELIEF):
            axes = [*["sir_db"] * ("inr_db" in settings), "ebn0_db", *known, "belief.KEY"]
            raise InputError(
                f"sweep.axis: the channel has no {self.setting}; choose from {', '.join(axes)}"
            )
        if truth.holds_noise and self.setting == "inr_db":
            message = "with add_noise=False, another INR scales the recorded noise too"
            warnings.warn(f"{message}; sweep snr_db to keep the capture as it is", stacklevel=1)
        default = _DEFAULT_VALUES.get(self.column.removeprefix(BELIEF))
        self.coarse = self.column == "sir_db" and is_radar(truth)
        default = _RADAR_SIRS_DB if self.coarse else default
        if values is None and default is None:
            raise InputError(f"{self.axis} has no default range; give sweep.values")
        self.values, self.points = [], list[Point]()
        for value in sorted(listed(default if values is None else values)):
            try:
                self.points.append(self.at(value))
                self.values.append(value)
            except InputError as error:
                # The default range simply stops at the limits.
                if values is not None:
                    message = f"at {self.axis}={text(value)}, {error}; change sweep.values"
                    raise InputError(message) from None
        if not self.points:
            self.at(default[0])  # type: ignore[index]

    def at(self, value: Any) -> Point:
        truth, wrong = self._start
        if isinstance(value, str) and self.column != column_of(self.setting):
            raise InputError("a level must be a number")
        if self.column == "sir_db" and self.setting == "inr_db":
            value = round(truth.snr_db - value, 12)
        if self.column == "ebn0_db" and self.setting == "snr_db":
            value += 10 * math.log10(self._bits)
        if self.setting.startswith(BELIEF):
            wrong = {**wrong, self.setting.removeprefix(BELIEF): value}
        else:
            truth = changed(truth, {self.setting: value})
        if truth.has_density:
            mistaken(truth, wrong)  # an assumed model beyond the limits is refused now
        return Point(truth, wrong)


def stage_switch(settings: Mapping[str, Any], axis: str | None, values: Any) -> dict[str, Any]:
    """A value for the swept key, where other keys of its stage would be refused without one."""
    key = (axis or "").removeprefix("channel.")
    for first, *others in (kind.keys for kind in STAGES.values()):
        needed = any(settings.get(other) is not None for other in others)
        if first == key and needed and settings.get(key) is None:
            return {key: max(listed(_DEFAULT_VALUES[key] if values is None else values))}
    return {}


def seed_at(seed: int, channel: Channel) -> int:
    """A stream that depends on the seed and the point, not on the rest of the sweep."""
    digest = hashlib.sha256(f"{seed} {channel!r}".encode()).digest()
    return int.from_bytes(digest[:8], "little") >> 1


def listed(values: Any) -> list[Any]:
    """From a list, one number, or ``start:step:stop``."""
    if isinstance(values, str):
        values = _stepped(values)
    try:
        given = [values] if isinstance(values, numbers.Real) else list(values)
        given = [x.item() if hasattr(x, "item") else x for x in given]
    except (TypeError, ValueError, RuntimeError):
        given = [None]
    kinds = {
        str if isinstance(x, str) else float if isinstance(x, int | float) else None for x in given
    }
    if None in kinds or len(kinds) > 1:
        raise InputError("sweep.values must be a flat list of numbers, or start:step:stop")
    if not 0 < len(set(given)) == len(given) <= _MAX_VALUES:
        raise InputError(f"sweep.values must hold 1 to {_MAX_VALUES} different numbers")
    return given


def _stepped(span: str) -> list[float]:
    """In decimals, so that 0:0.1:0.3 ends on 0.3."""
    try:
        start, step, stop = map(Decimal, span.split(":"))
        steps = (stop - start) / step
        usable = 0 <= steps < _MAX_VALUES
    except (ValueError, InvalidOperation, ZeroDivisionError):
        usable = False
    if not usable:
        raise InputError(
            f"sweep.values={span} must be start:step:stop, as in 0:2:20, with a step that leads "
            f"to the stop in under {_MAX_VALUES} values"
        )
    kind = float if "." in span or "e" in span.lower() else int
    return [kind(start + k * step) for k in range(int(steps) + 1)]
