"""Paths on the command line: kept from Hydra's grammar, and relative to where mlg was started."""

import os
import re

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Quote, QuotedString

_KEYS = (
    *(
        "recording",
        "h",
        "trained",
        "resume",
        "method.resume",
        "runs",
        "detectors",
        "constellations",
    ),
    *("constellation.path", "channel.path", "hydra.run.dir", "hydra.sweep.dir"),
)
# What Hydra's grammar reads back as the same text, unless it is a number.
_PLAIN = re.compile(r"[\w./~:@%+-]+", re.ASCII)
_NUMBER = re.compile(r"[+-]?([\d_.]+(e[+-]?[\d_]+)?|inf|nan)|true|false", re.IGNORECASE)
_HYDRA_SYNTAX = re.compile(r"""^['"]|\$\{|^(choice|glob|sort|shuffle)\(|\\[=,\[\]() ]""")


def protected(word: str) -> str:
    """A command-line word, with any paths in it quoted as Hydra needs."""
    key, _, value = word.partition("=")
    if key.lstrip("+") not in _KEYS or not value:
        return word
    if key.startswith("hydra.") or _exists(value):
        return word if _HYDRA_SYNTAX.search(value) else f"{key}={quoted(value)}"
    # A list, a sweep, or a sweep of lists.
    lists = re.fullmatch(r"\[(.*)\]", value)
    parts = [_split(each) for each in (lists[1].split("],[") if lists else [value])]
    if any(_HYDRA_SYNTAX.search(item) for items in parts for item in items):
        return word
    texts = [",".join(map(quoted, items)) for items in parts]
    return f"{key}={','.join(f'[{text}]' for text in texts) if lists else texts[0]}"


def quoted(text: str) -> str:
    if _PLAIN.fullmatch(text) and not _NUMBER.fullmatch(text):
        return text
    return QuotedString(text, Quote.double).with_quotes()


def located(path: str) -> str:
    """Where an input is, even after ``hydra.job.chdir`` has moved into the run folder."""
    return path if start() == os.getcwd() else os.path.join(start(), os.path.expanduser(path))


def start() -> str:
    """The folder in which the command was given."""
    return HydraConfig.get().runtime.cwd if HydraConfig.initialized() else os.getcwd()


def _split(text: str) -> list[str]:
    """Split at commas, except those in a path that exists, such as a sweep's m=2,seed=0."""
    parts, items = text.split(",") if text.strip() else [], []
    while parts:
        count = next((n for n in range(len(parts), 1, -1) if _exists(",".join(parts[:n]))), 1)
        items.append(",".join(parts[:count]).strip())
        parts = parts[count:]
    return items


def _exists(text: str) -> bool:
    """SigMF recordings may be named by their stem."""
    path = os.path.expanduser(text.strip())
    return os.path.exists(path) or os.path.exists(f"{path}.sigmf-meta")
