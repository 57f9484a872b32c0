"""From config to the library's objects."""

import inspect
import sys
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import mlg
from mlg import limits
from mlg.experiments.config import ChannelConfig, ConstellationConfig
from mlg.experiments.link import Link
from mlg.limits import InputError

SHAPES = {"qam": "QAM", "psk": "PSK", "pam": "PAM", "apsk": "APSK", "hexagonal": "hexagonal"}
CHANNELS: dict[str, type[mlg.Channel]] = {
    "nakagami": mlg.NakagamiChannel,
    "constant_amplitude": mlg.ConstantAmplitudeChannel,
    "awgn": mlg.AWGNChannel,
}


def constellation(config: ConstellationConfig) -> mlg.Constellation:
    if (name := limits.choice("constellation", str(config.name), [*SHAPES, "file"])) != "file":
        made: mlg.Constellation = getattr(mlg.Constellation, name)(config.order)
        return made
    made = mlg.Constellation.load(config.path or "")
    if config.order not in (None, made.order):
        raise InputError(f"{config.path} has {made.order} points; drop constellation.order")
    energy = float(2 * made.coordinates.square().mean())
    if abs(energy - 1) > 1e-9:
        print(f"{config.path}: rescaled from mean energy {energy:.6g} to 1", file=sys.stderr)
    return made


def constellation_name(config: ConstellationConfig) -> str:
    return Path(config.path or "").stem if config.name == "file" else str(config.name)


def channel(config: ChannelConfig, **changes: float) -> mlg.Channel:
    settings = {key: value for key, value in asdict(config).items() if value is not None}
    settings.update(changes)
    name = limits.choice("channel", settings.pop("name"), CHANNELS)
    check_arguments(f"channel={name}", CHANNELS[name], **settings)
    return CHANNELS[name](**settings)


def link(config: ChannelConfig, **changes: float) -> Link:
    truth = channel(config, **changes)
    return Link(truth, truth, truth)


def check_arguments(what: str, maker: Callable[..., Any], /, *args: Any, **options: Any) -> None:
    try:
        inspect.signature(maker).bind(*args, **options)
    except TypeError as error:
        raise InputError(f"{what}: {error}; check its keys") from None
