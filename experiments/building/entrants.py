"""Detectors by name: a YAML file in a ``detector`` folder, or a trained ``.pt`` file."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import hydra
import torch
from hydra.core.global_hydra import GlobalHydra
from omegaconf import OmegaConf

import mlg
from mlg import limits
from mlg.experiments.building.components import check_arguments
from mlg.experiments.building.config import LinkConfig
from mlg.experiments.running import paths
from mlg.experiments.running.run import Run
from mlg.limits import InputError


@dataclass(frozen=True)
class Entrant:
    """A detector yet to be built: its name in tables, its label in figures, and its maker."""

    name: str
    label: str
    build: Callable[[mlg.Constellation, mlg.Channel], mlg.Detector]


@dataclass
class FieldConfig(LinkConfig):
    detector: dict[str, Any] | None
    detectors: list[str]


def listed(
    config: FieldConfig, out: Run, points: mlg.Constellation, beliefs: list[mlg.Channel]
) -> list[Entrant]:
    """Look up detectors, and try each at both ends of a sweep, so that a misfit shows now."""
    names = config.detectors
    if config.detector and out.overrode("detectors"):
        raise InputError("detector replaces the list in detectors; give only one of the two")
    if not names or len(set(map(str, names))) < len(names):
        raise InputError("list each detector once, as in 'detectors=[mlg,ml]'")
    found = [described(config.detector)] if config.detector else [named(str(n)) for n in names]
    labels = [each.label for each in found]
    found = [
        Entrant(e.name, e.label if labels.count(e.label) == 1 else e.name, e.build) for e in found
    ]
    for each in found:
        for belief in (beliefs[0], beliefs[-1]):
            with torch.no_grad():
                each.build(points, belief)._scores(belief.gain * points.points[:2])
    return found


def named(name: str) -> Entrant:
    if name.endswith(".pt"):
        load = partial(mlg.models.load, paths.located(name))
        return Entrant(name, load().name, load)
    return described(options(name))


def known() -> list[str]:
    return GlobalHydra.instance().config_loader().get_group_options("detector")


def options(name: str) -> dict[str, Any]:
    """The contents of ``detector/<name>.yaml``, in any folder on Hydra's path."""
    file = hydra.compose(f"detector/{limits.choice('detector', name, known())}")
    contents: Any = OmegaConf.to_container(file.get("detector") or file, resolve=True)
    return {**contents, "name": name}


def described(settings: dict[str, Any]) -> Entrant:
    """From the contents of a detector's YAML file, with its name added."""
    kind, name = maker(settings), settings["name"]
    arguments = {k: v for k, v in settings.items() if k not in ("name", "label", "_target_")}
    check_arguments(f"detector {name}", kind, None, None, **arguments)
    return Entrant(name, str(settings.get("label", name)), partial(kind, **arguments))


def maker(settings: dict[str, Any]) -> type[mlg.Detector]:
    name, target = settings["name"], str(settings.get("_target_", ""))
    if not target.startswith("mlg.") and paths.start() not in sys.path:
        sys.path.append(paths.start())  # last, so that it shadows nothing
    try:
        kind = hydra.utils.get_object(target)
    except (ImportError, ValueError) as error:
        cause = error.__cause__ or error
        raise InputError(f"detector {name}: cannot import _target_ {target!r} ({cause})") from None
    if not (isinstance(kind, type) and issubclass(kind, mlg.Detector)):
        raise InputError(f"detector {name}: {target} must be a subclass of mlg.Detector")
    return kind
