"""Which training a checkpoint belongs to, and how to tell a user that it is another's."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mlg.channels.base import Channel
from mlg.channels.settings import as_cell
from mlg.channels.stages import stage_keys
from mlg.studies.rows import text
from mlg.validation import InputError

from ..io.store import read_weights

FORMAT_VERSION = 1
_MOST_NAMED = 5  # settings in one message
_LONGEST_VALUE = 100  # characters; a longer value, such as a list of points, is not shown


class Identity(NamedTuple):
    """The plain values that a checkpoint must share with a training to resume it.

    ``link`` has the settings of the link one by one, under their config keys. Checkpoints from
    before 0.5 lack it, and only ``required`` describes their link.
    """

    required: dict[str, Any]
    link: dict[str, Any]


def channel_settings(channel: Channel) -> dict[str, Any]:
    settings = dict.fromkeys(stage_keys()) | channel.settings
    named = {"channel": channel.result_columns()[""]}
    return named | {f"channel.{key}": as_cell(value) for key, value in settings.items()}


def over_links(links: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The settings of several links as one record, with a list for each setting that varies."""
    merged = {}
    for key in dict.fromkeys(key for link in links for key in link):
        values = list(dict.fromkeys(link.get(key) for link in links))
        merged[key] = values[0] if len(values) == 1 else values
    return merged


def header(identity: Identity) -> dict[str, Any]:
    """What mlg adds to Lightning's checkpoint."""
    record = {"mlg": "checkpoint", "format_version": FORMAT_VERSION}
    return record | {"identity": identity.required, "link": identity.link}


def is_whole(path: str | os.PathLike[str]) -> bool:
    try:
        read_weights(path, "checkpoint", FORMAT_VERSION)
    except InputError:
        return False
    return True


def is_before_0_5(path: str | os.PathLike[str]) -> bool:
    return "link" not in read_weights(path, "checkpoint", FORMAT_VERSION)


def require_same(path: str | os.PathLike[str], identity: Identity) -> None:
    """Refuse the checkpoint of another training, and name the settings that differ."""
    saved = read_weights(path, "checkpoint", FORMAT_VERSION)
    link = saved.get("link", {})
    # Only the keys that the checkpoint has, so that a later release may add settings.
    of_link = _differences(link, {key: identity.link.get(key) for key in link})
    required = {key: saved["identity"].get(key) for key in identity.required}
    others = _differences(_flat(required), _flat(identity.required))
    if of_link:  # these describe the whole link at once, and would say the same less clearly
        others = {k: x for k, x in others.items() if k not in ("channel", "links", "detector")}
    if named := list((of_link | others).values()):
        more = f", and {len(named) - _MOST_NAMED} more" if len(named) > _MOST_NAMED else ""
        listed = ", ".join(named[:_MOST_NAMED])
        raise InputError(f"{path} was made with {listed}{more}; match that, or do not resume")


def _flat(required: Mapping[str, Any]) -> dict[str, Any]:
    """With the model's options and the slot's settings under their config keys."""
    flat = dict(required)
    if flat.get("model"):
        flat["model"], options = flat["model"]
        flat |= {f"model.{key}": value for key, value in options.items()}
    return flat | {f"slot.{key}": value for key, value in (flat.pop("slot", None) or {}).items()}


def _differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, str]:
    """A phrase for each key whose value has changed."""
    phrases = {}
    for key in dict.fromkeys([*old, *new]):
        if old.get(key) == new.get(key):
            continue
        before, now = (text(record.get(key)) or "null" for record in (old, new))
        if key == "links":  # a digest
            phrases[key] = "other settings of the channel or the link"
        elif max(len(before), len(now)) > _LONGEST_VALUE:
            phrases[key] = f"another {key}"
        else:
            phrases[key] = f"{key}={before} (now {now})"
    return phrases
