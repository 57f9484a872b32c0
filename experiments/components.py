"""From config to the library's objects."""

import inspect
import os
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import hydra
import torch
from hydra.core.global_hydra import GlobalHydra
from omegaconf import OmegaConf

import mlg
from mlg import limits
from mlg.experiments.config import ChannelConfig, ConstellationConfig
from mlg.limits import InputError

SHAPES = {"qam": "QAM", "psk": "PSK", "pam": "PAM", "apsk": "APSK", "hexagonal": "hexagonal"}
_CHANNELS: dict[str, type[mlg.Channel]] = {
    "nakagami": mlg.NakagamiChannel,
    "constant_amplitude": mlg.ConstantAmplitudeChannel,
    "awgn": mlg.AWGNChannel,
}


@dataclass(frozen=True)
class Entrant:
    """A detector yet to be built: its name in tables, its label in figures, and its maker."""

    name: str
    label: str
    build: Callable[[mlg.Constellation, mlg.Channel], mlg.Detector]


def constellation(config: ConstellationConfig) -> mlg.Constellation:
    if limits.choice("constellation", config.name, [*SHAPES, "file"]) != "file":
        made: mlg.Constellation = getattr(mlg.Constellation, config.name)(config.order)
        return made
    made = mlg.Constellation.load(config.path or "")
    if config.order not in (None, made.order):
        raise InputError(f"{config.path} has {made.order} points; drop constellation.order")
    energy = float(2 * made.coordinates.square().mean())
    if abs(energy - 1) > 1e-9:
        print(f"{config.path}: rescaled from mean energy {energy:.6g} to 1", file=sys.stderr)
    return made


def constellation_name(config: ConstellationConfig) -> str:
    return Path(config.path or "").stem if config.name == "file" else config.name


def channel(config: ChannelConfig, **changes: float) -> mlg.Channel:
    settings = {key: value for key, value in asdict(config).items() if value is not None}
    settings.update(changes)
    name = limits.choice("channel", settings.pop("name"), _CHANNELS)
    _check_arguments(f"channel={name}", _CHANNELS[name], **settings)
    return _CHANNELS[name](**settings)


def entrants(names: list[str], points: mlg.Constellation, belief: mlg.Channel) -> list[Entrant]:
    """Look up detectors by name, and try each once so that a broken one stops the run now."""
    if not names or len(set(names)) < len(names):
        raise InputError("list each detector once, as in 'detectors=[mlg,ml]'")
    found = [entrant(name) for name in names]
    for each in found:
        detector = each.build(points, belief)
        with torch.no_grad():
            detector._scores(belief.gain * points.points[:2])
    return found


def entrant(name: str) -> Entrant:
    """The detector that ``detector/<name>.yaml`` describes, in any folder on Hydra's path."""
    known = GlobalHydra.instance().config_loader().get_group_options("detector")
    file = hydra.compose(f"detector/{limits.choice('detector', name, known)}")
    options: Any = OmegaConf.to_container(file.detector, resolve=True)
    label, target = str(options.pop("label", name)), str(options.pop("_target_", ""))
    if not target.startswith("mlg.") and os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # last, so that it shadows nothing
    try:
        maker = hydra.utils.get_object(target)
    except (ImportError, ValueError) as error:
        cause = error.__cause__ or error
        raise InputError(f"detector {name}: cannot import _target_ {target!r} ({cause})") from None
    if not (isinstance(maker, type) and issubclass(maker, mlg.Detector)):
        raise InputError(f"detector {name}: {target} must be a subclass of mlg.Detector")
    _check_arguments(f"detector {name}", maker, None, None, **options)
    return Entrant(name, label, partial(maker, **options))


def _check_arguments(what: str, maker: type, /, *args: Any, **options: Any) -> None:
    try:
        inspect.signature(maker).bind(*args, **options)
    except TypeError as error:
        raise InputError(f"{what}: {error}; check its keys") from None
