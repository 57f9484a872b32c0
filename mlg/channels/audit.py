"""Whether a user's channel has the power and the memory that it declares."""

import math
import warnings
from collections.abc import Callable

import numpy as np

from mlg.arrays import Complexes, Floats

_ROW = 2**14  # consecutive samples
_ROWS = (4, 32, 256)  # more are drawn only while a few bursts carry all the power
_TYPICAL_SHARE = 0.5  # of the rows, which must carry the power in effect for a look to suffice
_POWER_TOLERANCE_DB = 0.5
_SIGNIFICANT = 6  # standard errors
_LEAST_BURSTS = 8  # rows that carry the power, before it can be called too low
_STRETCH = 16  # memory lengths, over which an honest channel's envelope averages out
_LEAST_CORRELATION = 0.05  # less widens an interval by a few per cent


def audit(
    name: str,
    draw: Callable[[tuple[int, int], int], Complexes],
    inr_db: float | None,
    memory: float,
) -> tuple[str, str]:
    """What is wrong with its ``inr_db``, and with its ``memory_length``; empty if nothing is.

    ``draw`` gives rows of I + N, from their shape and a key.
    """
    for count in _ROWS:
        z = draw((count, _ROW), 0)
        powers = (z.real**2 + z.imag**2).mean(axis=1) - 1
        power = "" if inr_db is None else _power_fault(name, powers, inr_db)
        settled = _carriers(powers) >= _TYPICAL_SHARE * count and powers.min() > 0
        if settled and (not power or count > _ROWS[0]):
            break
    return power, _memory_fault(name, z, memory)


def warn(*faults: str) -> None:
    for fault in filter(None, faults):
        warnings.warn(fault, stacklevel=1)


def _carriers(powers: Floats) -> float:
    """How many rows carry the power, in effect."""
    return float(powers.sum() ** 2 / np.square(powers).sum())


def _power_fault(name: str, powers: Floats, inr_db: float) -> str:
    declared, tolerance = 10 ** (inr_db / 10), 10 ** (_POWER_TOLERANCE_DB / 10)
    margin = _SIGNIFICANT * powers.std(ddof=1) / math.sqrt(len(powers))
    too_high = powers.mean() - margin > declared * tolerance
    # Rare bursts that were not drawn can only add power.
    known = _carriers(powers) >= min(_LEAST_BURSTS, _TYPICAL_SHARE * len(powers))
    too_low = known and powers.mean() + margin < declared / tolerance
    if not (too_high or too_low):
        return ""
    gap = 10 * math.log10(max(powers.mean(), 1e-4) / declared)
    return (
        f"{name} gives about {abs(gap):.0f} dB {'more' if too_high else 'less'} power than its "
        "inr_db, so every SIR is off; inr_db must be the mean power E|I|², not the peak"
    )


def _memory_fault(name: str, z: Complexes, memory: float) -> str:
    # Bounded features, so that heavy tails make no chance correlation.
    envelope = np.log1p(abs(z))
    envelope -= envelope.mean()
    if memory:
        size = math.ceil(min(_STRETCH * memory, _ROW + 1))
        kept = envelope[:, : _ROW - _ROW % size].reshape(len(z), -1, size) if size <= _ROW else None
        longer = kept is not None and kept.mean(axis=2).var() > envelope.var() / 4
        declared = f"far longer than its memory_length of {memory:g}"
    else:
        phase = z / (abs(z) + 1)
        longer = _correlated(envelope) or _correlated(phase - phase.mean())
        declared = "but it has no memory_length"
    if not longer:
        return ""
    return (
        f"the samples of {name} are correlated, {declared}, so intervals are too narrow; "
        "set memory_length to about how many symbols a burst lasts"
    )


def _correlated(x: Floats | Complexes) -> bool:
    """Whether neighbours are, clearly and by enough to matter."""
    products = x[:, 1:] * x[:, :-1].conj()
    total, energy = abs(products.sum()), np.square(abs(x)).sum()
    chance = math.sqrt(np.square(abs(products)).sum())
    return bool(total > _SIGNIFICANT * chance and total > _LEAST_CORRELATION * energy)
