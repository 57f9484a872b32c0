"""The chips of a phase-coded pulse, by the code's name or from a user's array."""

import math
import re
from typing import Any

import numpy as np

from mlg.arrays import as_complex, require_finite, to_numpy
from mlg.validation import InputError

SWEPT = ("lfm", "nlfm")
_BARKER = {
    2: "+-",
    3: "++-",
    4: "++-+",
    5: "+++-+",
    7: "+++--+-",
    11: "+++---+--+-",
    13: "+++++--++-+-+",
}
_MOST_CHIPS = 4096


def chips_of(shape: Any) -> tuple[complex, ...]:
    """At a mean power of 1. A swept pulse has a single chip."""
    if not isinstance(shape, str):
        return _given(shape)
    if shape in SWEPT:
        return (1,)
    code, count = x.groups() if (x := re.fullmatch(r"(barker|frank)(\d{1,4})", shape)) else ("", 0)
    if code == "barker" and int(count) in _BARKER:
        return tuple(1 if sign == "+" else -1 for sign in _BARKER[int(count)])
    if code == "frank" and 4 <= (steps := math.isqrt(int(count))) ** 2 == int(count) <= _MOST_CHIPS:
        return tuple(np.exp(2j * np.pi * np.outer(range(steps), range(steps)) / steps).ravel())
    raise InputError(
        f"shape must be lfm, nlfm, barkerN with N one of {list(_BARKER)}, frankN with N a square "
        f"such as 16, or an array of chips; got {shape!r:.40}"
    )


def _given(shape: Any) -> tuple[complex, ...]:
    require_finite("shape", chips := as_complex("shape", shape))
    if chips.ndim != 1 or len(chips) > _MOST_CHIPS or not chips.any():
        raise InputError(f"shape must be a vector of 1 to {_MOST_CHIPS} chips, not all of them 0")
    values = to_numpy(chips / chips.abs().max()).astype(np.complex128)
    return tuple(values / math.sqrt(np.mean(abs(values) ** 2)))
