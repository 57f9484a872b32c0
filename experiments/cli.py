"""The entry point of ``mlg``."""

import atexit
import gc
import os
import sys

import hydra
from omegaconf import DictConfig

import mlg
from mlg.execution import workers
from mlg.validation import InputError

from .. import conf
from .running import paths, sweep, terminal
from .running.errors import BAD_INPUT, one_line_errors

# At Python's default, the collector keeps searching what the imports have just made.
_OBJECTS_PER_COLLECTION = 50_000
_MODES = [
    ("--run", "-r"),
    ("--multirun", "-m"),
    ("--cfg", "-c"),
    ("--info", "-i"),
    ("--shell-completion", "-sc"),
]


def main() -> None:
    if "--version" in sys.argv[1:]:
        print(f"mlg {mlg.__version__}")
        return
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # or the exit would search all that was imported once more
    terminal.tolerate_encodings()
    sys.argv[1:] = _overrides_together(sys.argv[1:])
    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that Hydra raises instead of printing
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    with one_line_errors(), workers.forking():
        _require_one_mode(sys.argv[1:])
        try:
            hydra.main(f"pkg://{conf.__name__}", "config", version_base="1.3")(_task)()
        except BAD_INPUT:
            sweep.abandon()
            raise
        finally:
            complete = sweep.conclude()
    if not complete:
        sys.exit(1)


def _task(raw: DictConfig) -> None:
    from .running import job  # only now, so that help and Hydra's errors need no torch

    job.task(raw)


def _require_one_mode(words: list[str]) -> None:
    """Hydra would end with a traceback."""
    given = [flags[0] for flags in _MODES if set(flags) & set(words)]
    if len(given) > 1:
        raise InputError(f"{given[0]} and {given[1]} exclude each other; give only one of the two")


def _overrides_together(words: list[str]) -> list[str]:
    """Hydra's parser takes overrides only in one unbroken run."""
    flags, overrides = [], []
    for before, word in zip(["", *words], words, strict=False):
        is_value = before in ("--config-dir", "-cd", "--config-path", "-cp")
        if not is_value and not word.startswith("-") and ("=" in word or word.startswith("~")):
            overrides.append(paths.protected(word))
        else:
            flags.append(word)
    return overrides + flags
