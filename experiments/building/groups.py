"""Options of a config group that Hydra accepts, and that would fail later as an unknown key."""

import dataclasses
import typing
from typing import Any

from mlg.validation import InputError

from . import catalogue

_GROUPS = (
    "channel",
    "code",
    "constellation",
    "detector",
    "method",
    "model",
    "preset",
    "receiver",
    "canceller",
)


def check(schema: Any, experiment: str, overrides: list[str]) -> None:
    """Refuse a list of options for one group, and an option that is another experiment's."""
    for word in overrides:
        group, _, value = word.lstrip("+").partition("=")
        if group not in _GROUPS:
            continue
        if value.startswith("[") and "," in value:
            raise InputError(
                f"{group} takes one option, not a list; to run each, write "
                f"-m {group}={value.strip('[]').replace(' ', '')}"
            )
        section, options = typing.get_type_hints(schema).get(group), catalogue.known(group)
        if value in options and not _fits(section, group, value):
            fitting = ", ".join(x for x in options if _fits(section, group, x))
            raise InputError(
                f"experiment={experiment} has no {group}={value}; choose from {fitting}"
            )


def _fits(section: Any, group: str, option: str) -> bool:
    """A section that is a plain dict takes any key."""
    if not dataclasses.is_dataclass(section):
        return True
    keys = {"name", *(field.name for field in dataclasses.fields(section))}
    return catalogue.contents(group, option).keys() <= keys
