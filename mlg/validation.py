"""The supported ranges, and the checks that refuse anything else."""

import math
import operator
from collections.abc import Iterable
from typing import Any

M_RANGE = (0.1, 100.0)
DB_RANGE = (-40.0, 60.0)
ORDER_RANGE = (2, 4096)


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the fix."""


def real(name: str, value: Any, low: float, high: float) -> float:
    """Return ``value`` as a float in [low, high]."""
    try:
        number = math.nan if isinstance(value, str | bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not low <= number <= high:
        least, most = f"{low:g}", f"{high:g}"
        if float(least) <= number <= float(most):  # rounding has moved a limit past the value
            least, most = str(low), str(high)
        raise InputError(f"{name} must be a number from {least} to {most}, got {value!r}")
    return number


def integer(name: str, value: Any, low: int, high: int | None = None) -> int:
    """Return ``value`` as an int in [low, high]. Whole floats such as 1e6 are accepted."""
    try:
        whole = isinstance(value, float) and value.is_integer()
        number = int(value) if whole else operator.index(value)
    except TypeError:
        number = low - 1
    if isinstance(value, bool) or number < low or (high is not None and number > high):
        span = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise InputError(f"{name} must be a whole number {span}, got {value!r}")
    return number


def choice(name: str, value: str, options: Iterable[str]) -> str:
    """Return ``value`` if it is one of ``options``."""
    known = list(options)
    if value not in known:
        raise InputError(f"unknown {name} {value!r}; choose from {', '.join(known)}")
    return value


def order(value: Any) -> int:
    return integer("order", value, *ORDER_RANGE)


def seed(value: Any) -> int:
    return integer("seed", value, 0, 2**63 - 1)


def scale(value: Any) -> float:
    """A factor on LLRs."""
    return real("scale", value, 0, 1e6)
