"""All that a file holds beside its points. Each part is used, noted as ignored, or refused."""

from typing import NamedTuple

import numpy as np

from mlg.arrays import Complexes, Floats
from mlg.constellations import cells
from mlg.constellations.cells import Cell, Column
from mlg.files.names import listed, role_of
from mlg.validation import InputError

Named = list[tuple[str, Column]]
_ROUNDING = 0.02  # how far from 1 printed probabilities may add up
_LOOSE_LABEL_NAMES = ("code", "mapping")  # at another length than the points', these are no labels


class Contents(NamedTuple):
    points: Complexes
    labels: list[int] | None
    notes: list[str]


def settle(points: Complexes, extras: Named, notes: list[str]) -> Contents:
    """Find the labels among ``extras``, and account for the rest."""
    order, extras = len(points), _with_bits_joined(extras, len(points))
    whole = [(name, column) for name, column in extras if len(column) == order]
    stated = [(name, column) for name, column in whole if role_of(name) == "label"]
    chosen = stated or [each for each in whole if _may_be_labels(*each)]
    labellings = [cells.labels(column) for _, column in chosen]
    names = listed(name for name, _ in chosen)
    if any(each != labellings[0] for each in labellings):
        raise InputError(f"{names} hold different labels; keep one")
    if chosen and not stated:
        notes = [*notes, f"took {names} for the label of each point"]
    ignored = []
    for name, column in (each for each in extras if each not in chosen):
        role = role_of(name)
        if role == "label" and len(column) > 1 and name.lower() not in _LOOSE_LABEL_NAMES:
            raise InputError(f"{name} must be {order} labels or {order} rows of log2(M) bits")
        if is_shaping(column, named=role == "probability"):
            raise unequal(name)
        # An index that counts up and equal probabilities say what mlg assumes anyway.
        confirms = role == "probability" or (role == "index" and cells.counts_up(column))
        if not (confirms and len(column) == order):
            ignored.append(name)
    if ignored:
        notes = [*notes, f"ignored {listed(ignored)}"]
    return Contents(points, labellings[0] if chosen else None, notes)


def is_shaping(column: Column, named: bool = False) -> bool:
    """Whether these are unequal probabilities: by their name, or as shares of 1 or of 100."""
    try:
        values = cells.numbers([Cell(where, text.rstrip("% ")) for where, text in column])
    except InputError:
        return named and len({cell.text for cell in column}) > 1
    if not len(values) or np.allclose(values, values[0], rtol=1e-9, atol=0):
        return False
    return named or (not values.imag.any() and any(_are_shares(values.real / n) for n in (1, 100)))


def unequal(name: str) -> InputError:
    return InputError(
        f"{name} seems to hold unequal probabilities; mlg needs equally likely points, so "
        "remove it to use the geometry alone"
    )


def _are_shares(values: Floats) -> bool:
    return bool(values.min() >= 0 and values.max() < 1 and abs(values.sum() - 1) <= _ROUNDING)


def _may_be_labels(name: str, column: Column) -> bool:
    free = role_of(name) in ("unknown", "index")
    return free and cells.is_labelling(column) and not cells.counts_up(column)


def _with_bits_joined(extras: Named, order: int) -> Named:
    """A column for each bit becomes one of bit strings, with the first as the leading bit."""
    binary = [
        (name, column)
        for name, column in extras
        if len(column) == order
        and role_of(name) in ("unknown", "label")
        and cells.is_binary(column)
    ]
    bits = [column for _, column in binary]
    if len(bits) < 2 or not cells.are_bits(bits):
        return extras
    joined = cells.bit_strings(bits)
    cells.labels(joined)  # a repeated pattern is a mistake, not a reason to drop the bits
    name = "the bits " + " ".join(name for name, _ in binary)
    return [*(each for each in extras if each not in binary), (name, joined)]
