"""Channels, detectors and models by name: a YAML file in any folder on Hydra's path."""

import inspect
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.config_loader import ConfigLoader
from hydra.core.global_hydra import GlobalHydra
from omegaconf import OmegaConf

from mlg.channels.stages import stage_keys
from mlg.files.storage import decode
from mlg.validation import InputError

from ..running import paths

_DESCRIPTIVE = ("name", "label", "_target_")


def known(group: str) -> list[str]:
    return list(_listed(GlobalHydra.instance().config_loader(), group))


@lru_cache(maxsize=16)
def _listed(loader: ConfigLoader, group: str) -> list[str]:
    """Hydra walks all its folders for this, and one command asks dozens of times."""
    return loader.get_group_options(group)


def require_known(group: str, name: str, options: list[str]) -> None:
    if name not in options:
        listed = ", ".join(dict.fromkeys(options))
        raise InputError(f"unknown {group} {name!r}; choose from {listed}, or add --config-dir")


def contents(group: str, name: str) -> dict[str, Any]:
    """Those of ``<group>/<name>.yaml``, with its name added."""
    require_known(group, name, known(group))
    path = f"{group}/{name}"
    note_empty_keys(path)
    sources = GlobalHydra.instance().config_loader().get_sources()
    own = next(each for each in sources if each.is_config(path)).load_config(path)
    # Composing takes a tenth of a second, and only a file that refers to others needs it.
    composed = "defaults" in own.config or own.header.get("package")
    file = hydra.compose(path) if composed else OmegaConf.create({group: own.config})
    found: Any = OmegaConf.to_container(file.get(group, file), resolve=True)
    return {**found, "name": name}


def note_empty_keys(name: str) -> None:
    """A key without a value in a user's file reads as null, though it is more often a slip."""
    for source in GlobalHydra.instance().config_loader().get_sources():
        path = Path(source.path, name.removesuffix(".yaml") + ".yaml")
        if source.scheme() == "file" and path.is_file():
            for key in _empty_keys(yaml.compose(decode(path.read_bytes()), yaml.SafeLoader)):
                message = f"{key} has no value in {path}, so it is null; give it one, or write null"
                warnings.warn(message, stacklevel=1)
            return


def _empty_keys(node: yaml.Node | None) -> Iterator[str]:
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        if value.tag.endswith(":null") and not value.value:
            yield key.value
        yield from (f"{key.value}.{inner}" for inner in _empty_keys(value))


def target(group: str, settings: dict[str, Any]) -> Callable[..., Any]:
    """What ``_target_`` names. Without one, it is that of the file called ``name``."""
    name, path = settings["name"], settings.get("_target_")
    if path is None and name in known(group):
        path = contents(group, name).get("_target_")
    if not path:
        raise InputError(f"{group} {name}: add _target_, the import path of its class")
    if not path.startswith("mlg.") and paths.start() not in sys.path:
        sys.path.append(paths.start())  # last, so that it shadows nothing
    try:
        found = hydra.utils.get_object(path)
    except (ImportError, ValueError) as error:
        cause = error.__cause__ or error
        raise InputError(f"{group} {name}: cannot import _target_ {path!r} ({cause})") from None
    if not callable(found):
        raise InputError(f"{group} {name}: _target_ {path} must be a class")
    return found  # type: ignore[no-any-return]


def bound(group: str, settings: dict[str, Any], leading: int = 0) -> partial[Any]:
    """The target with its keys as arguments, after ``leading`` others. null takes the default."""
    maker = target(group, settings)
    parameters = list(inspect.signature(maker).parameters.values())[leading:]
    named = {p.name: p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    required = [name for name, p in named.items() if p.default is p.empty]
    given = {
        key: value
        for key, value in settings.items()
        if key not in _DESCRIPTIVE and (value is not None or key in required)
    }
    for key in given.keys() - named if len(named) == len(parameters) else ():
        keys = ", ".join(named) or "none"
        if group == "channel":
            keys += f"; every channel also takes {', '.join(stage_keys())}"
        raise InputError(f"unknown key '{group}.{key}'; the keys of {settings['name']} are {keys}")
    for key in (key for key in required if key not in given):
        raise InputError(f"{group}.{key} is required; add {group}.{key}=…")
    return partial(maker, **given)


def takes(group: str, settings: dict[str, Any], key: str) -> bool:
    parameters = inspect.signature(target(group, settings)).parameters
    return key in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())


def requires(group: str, settings: dict[str, Any], key: str) -> bool:
    parameter = inspect.signature(target(group, settings)).parameters.get(key)
    return parameter is not None and parameter.default is parameter.empty


def names(group: str, settings: dict[str, Any], key: str) -> bool:
    """Like ``takes``, but not merely as one of any keywords."""
    return key in inspect.signature(target(group, settings)).parameters
