"""Cells of a table, and the numbers and labels that they spell."""

import cmath
import re
from typing import NamedTuple

import numpy as np

from mlg.arrays import Complexes
from mlg.validation import InputError

UNSIGNED = r"(?:\d{1,40}(?:\.\d{0,60}|,\d{1,60})?|\.\d{1,60})(?:[eEdD][+-]?\d{1,4})?"
_REAL = re.compile(rf"[+-]?{UNSIGNED}")
_COMPLEX = re.compile(rf"\(?(?:({_REAL.pattern})(?=[+-]))?([+-]?)({UNSIGNED})?\*?[ijIJ]\)?")


class Cell(NamedTuple):
    where: str  # such as "line 3"
    text: str


Column = list[Cell]


def is_real(text: str) -> bool:
    return _REAL.fullmatch(text) is not None


def is_complex(text: str) -> bool:
    return _COMPLEX.fullmatch(text.replace(" ", "")) is not None


def number(cell: Cell) -> complex:
    """A real number, or a complex one such as 1+2j, 1 + 2i or (1+2j)."""
    text = re.sub("[dD]", "e", cell.text.replace(",", ".").replace(" ", ""))
    value = complex("nan")
    if is_real(cell.text):
        value = complex(float(text))
    elif parts := _COMPLEX.fullmatch(text):
        value = complex(float(parts[1] or 0), float(parts[2] + (parts[3] or "1")))
    if not cmath.isfinite(value):
        raise InputError(f"{cell.where}: expected a finite number, found {cell.text[:30]!r}")
    return value


def numbers(column: Column) -> Complexes:
    return np.array([number(cell) for cell in column])


def points(i: Column, q: Column) -> Complexes:
    for cell in i + q:
        if is_complex(cell.text):
            raise InputError(f"{cell.where}: expected real i and q, found {cell.text!r}")
    return numbers(i) + 1j * numbers(q)


def labels(column: Column) -> list[int]:
    """Bit strings, or whole numbers from 0 or 1. Beyond two points, those would include a 2."""
    digits = [re.sub(r"^0b|(?<=[01]) +(?=[01])", "", cell.text) for cell in column]
    if all(re.fullmatch("[01]{1,64}", text) for text in digits):
        values = [complex(int(text, 2)) for text in digits]
    else:
        values = numbers(column).tolist()
    base, seen = int(0 not in values), dict[int, None]()
    for (where, text), value in zip(column, values, strict=True):
        label = int(value.real) - base
        if value != label + base or not 0 <= label < len(column) or label in seen:
            raise InputError(
                f"{where}: label {text[:30]!r} is repeated, or not one of 0 … {len(column) - 1}"
            )
        seen[label] = None
    return list(seen)


def is_labelling(column: Column) -> bool:
    try:
        labels(column)
    except InputError:
        return False
    return True


def counts_up(column: Column) -> bool:
    """Whether it runs 0, 1, 2, … or 1, 2, 3, …"""
    return is_labelling(column) and labels(column) == list(range(len(column)))


def is_binary(column: Column) -> bool:
    return all(re.fullmatch(r"[01](\.0*(e\+0+)?)?", cell.text) for cell in column)


def are_bits(columns: list[Column]) -> bool:
    """Whether there is one binary column for each bit of a label."""
    return bool(columns) and 2 ** len(columns) == len(columns[0]) and all(map(is_binary, columns))


def bit_strings(columns: list[Column]) -> Column:
    rows = zip(*columns, strict=True)
    return [Cell(row[0].where, "".join(cell.text[0] for cell in row)) for row in rows]
