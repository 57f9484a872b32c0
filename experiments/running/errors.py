"""Bad input, from wherever it is raised, as one line."""

import os
import re
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException
from yaml import YAMLError

from mlg.execution.notes import once_each
from mlg.validation import InputError

from . import paths

BAD_INPUT = (InputError, HydraException, OmegaConfBaseException, YAMLError, OSError)
_DEBUGGING = os.environ.get("HYDRA_FULL_ERROR") == "1"


@contextmanager
def one_line_errors() -> Iterator[None]:
    try:
        with warnings.catch_warnings(), once_each(lambda message, *_, **more: note(str(message))):
            yield
    except KeyboardInterrupt as stop:
        print("mlg: interrupted", *stop.args, sep="; ", file=sys.stderr)
        sys.exit(130)
    except BAD_INPUT as error:
        if _DEBUGGING:
            raise
        print("mlg: error:", explain(error), file=sys.stderr)
        sys.exit(2)


def note(text: str) -> None:
    print("mlg: note:", text, file=sys.stderr)


def explain(error: BaseException) -> str:
    return " ".join(_explain(error).split())


def _explain(error: BaseException) -> str:
    first = str(error).strip().partition("\n")[0]
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        if group == "hydra/launcher":
            extra = name.partition("_")[0]
            return f"{name} is not installed; run pip install '.[{extra}]' in mlg's folder"
        return f"unknown {group} {name!r}; choose from {', '.join(error.options)}"
    if isinstance(error, OverrideParseException):
        key, _, value = str(error.override).partition("=")
        as_text = f", or for text, {shlex.quote(f'{key}={paths.quoted(value)}')}" if value else ""
        return f"cannot parse {error.override!r}; write key=value or 'key=[1,2]'{as_text}"
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} is required; add {error.full_key}=…"
    if unknown := re.search(r"Could not override '([^']*)'|Key '([^']*)' not in", first):
        key = unknown[1] or getattr(error, "full_key", None) or unknown[2]
        return f"unknown key {key!r}; add --help to the command to list the keys"
    if isinstance(error, OmegaConfBaseException) and "of type 'ListConfig'" in first:
        return f"{error.full_key} takes one value; for several, add -m and write them as a,b"
    if isinstance(error, OmegaConfBaseException):
        return f"{error.full_key}: {first}" if error.full_key else first
    if isinstance(error, HydraException):
        if "Ambiguous value" in first:
            return f"{first}; add -m to sweep, or write a list as 'key=[1,2]'"
        return f"{first}: {_explain(error.__cause__)}" if error.__cause__ else first
    return str(error)
