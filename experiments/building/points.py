"""Operating points: the channels along a sweep, and how rows and titles name them."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

import mlg
from mlg import limits
from mlg.experiments.building import components
from mlg.experiments.building.config import ChannelConfig
from mlg.experiments.building.link import Link
from mlg.limits import InputError

AXES = {"sir_db": "SIR (dB)", "inr_db": "INR (dB)", "snr_db": "SNR (dB)", "m": "m"}
FORMS = {
    "snr_db": "SNR {:g} dB",
    "inr_db": "INR {:g} dB",
    "sir_db": "SIR {:g} dB",
    "m": "m = {:g}",
    "order": "M = {}",
    "phase": "{} phase",
}
_CHANNELS = {
    "constant_amplitude": "constant amplitude",
    "awgn": "AWGN",
    "recorded": "recorded interference",
}
_DEFAULT_VALUES = {
    "sir_db": np.linspace(-20, 30, 21),
    "inr_db": np.linspace(-10, 40, 21),
    "snr_db": np.linspace(0, 40, 17),
    "m": np.array([0.5, 0.75, 1, 1.5, 2, 3, 5, 7, 10, 20, 50]),
}
_MAX_VALUES = 10_000


@dataclass
class SweepConfig:
    axis: str | None
    values: list[float] | None


def default_axis(inr_db: float | None) -> str:
    """SIR, unless the channel has no interference."""
    return "snr_db" if inr_db is None else "sir_db"


def along(sweep: SweepConfig, config: ChannelConfig) -> tuple[str, list[Link]]:
    """The axis and its links. Along SIR, the SNR stays fixed and the INR moves."""
    link = components.link(config)
    base = link.truth
    axis = sweep.axis or default_axis(base.settings.get("inr_db"))
    key = "inr_db" if limits.choice("sweep.axis", axis, AXES) == "sir_db" else axis
    if key not in base.settings:
        raise InputError(f"channel={config.name} has no {key}; choose another sweep.axis")
    values = _DEFAULT_VALUES[axis].tolist() if sweep.values is None else sweep.values
    if not all(isinstance(value, float) for value in values):
        raise InputError("sweep.values must be a flat list of numbers")
    if not 0 < len(set(values)) == len(values) <= _MAX_VALUES:
        raise InputError(f"sweep.values must hold 1 to {_MAX_VALUES} different numbers")
    links = []
    for value in sorted(values):
        setting = round(base.snr_db - value, 12) if axis == "sir_db" else value
        try:
            links.append(link.at(**{key: setting}))
        except InputError as error:
            # The default range simply stops at the limits.
            if sweep.values is not None:
                raise InputError(f"at {axis}={value:g}, {error}; change sweep.values") from None
    return axis, links


def columns(constellation: str, order: int, channel: mlg.Channel) -> dict[str, Any]:
    """The leading columns of ``results.csv``. What a channel lacks is None."""
    inr_db = channel.settings.get("inr_db")
    return {
        "constellation": constellation,
        "order": order,
        "channel": next(k for k, kind in components.CHANNELS.items() if type(channel) is kind),
        "phase": channel.settings.get("phase"),
        "snr_db": channel.snr_db,
        "inr_db": inr_db,
        "sir_db": None if inr_db is None else round(channel.snr_db - inr_db, 12),
        "m": channel.settings.get("m"),
    }


def title(row: dict[str, Any], axis: str | None = None) -> str:
    """Everything in a row that stays fixed along ``axis``. What is None is left out."""
    order, shape = row["order"], components.SHAPES.get(row["constellation"])
    parts = [order and FORMS["order"].format(order), shape or row["constellation"]]
    if order and shape:
        parts = [f"{order}-{shape}"]
    moving = "inr_db" if axis == "sir_db" else axis
    fixed = [key for key in ("snr_db", "inr_db", "m") if key != moving and row[key] is not None]
    parts += [FORMS[key].format(row[key]) for key in fixed]
    parts.append(_CHANNELS.get(row["channel"]))
    if row["phase"] not in (None, "nakagami"):
        parts.append(FORMS["phase"].format(row["phase"]))
    return ", ".join(filter(None, parts))


def seed_at(seed: int, channel: mlg.Channel) -> int:
    """A stream that depends on the seed and the point, not on the rest of the sweep."""
    digest = hashlib.sha256(f"{seed} {channel!r}".encode()).digest()
    return int.from_bytes(digest[:8], "little") >> 1
