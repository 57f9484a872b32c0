"""Constellations as CSV: the columns ``i``, ``q`` and, optionally, ``label``."""

import codecs
import csv
import math
import os
import re
from pathlib import Path

import numpy as np

from mlg.arrays import Complexes, Integers
from mlg.limits import ORDER_RANGE, InputError
from mlg.storage import atomic

_MAX_BYTES = 16 * 2**20
_COLUMNS = {
    **dict.fromkeys(("i", "re", "real"), "i"),
    **dict.fromkeys(("q", "im", "imag"), "q"),
    "label": "label",
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def write(path: str | os.PathLike[str], points: Complexes, labels: Integers) -> None:
    rows = zip(points.tolist(), labels.tolist(), strict=True)
    lines = ["i,q,label", *(f"{z.real!r},{z.imag!r},{label}" for z, label in rows)]
    with atomic(path) as draft:
        draft.write_text("\n".join(lines) + "\n", encoding="utf-8")


def read(path: str | os.PathLike[str]) -> tuple[Complexes, list[int] | None]:
    rows = _rows(_text(Path(path)))
    line, first = rows[0]
    if len(first) == 2 and all(_NUMBER.fullmatch(cell.replace(",", ".")) for cell in first):
        names = ["i", "q"]
    else:
        names = [_COLUMNS.get(cell.lower(), "?") for cell in rows.pop(0)[1]]
        if sorted(names) not in (["i", "q"], ["i", "label", "q"]):
            raise InputError(f"line {line}: expected the header i,q or i,q,label")
    points, labels = [], []
    for line, cells in rows:
        if len(cells) != len(names):
            raise InputError(f"line {line}: expected {len(names)} values, found {len(cells)}")
        row = dict(zip(names, cells, strict=True))
        points.append(complex(_number(line, row["i"]), _number(line, row["q"])))
        if "label" in row:
            labels.append((line, row["label"]))
    return np.array(points, dtype=np.complex128), _labels(labels) if labels else None


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror}); check the path") from None
    if len(data) > _MAX_BYTES:
        raise InputError("a constellation file may be 16 MB at most; check the path")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only comments can hold text outside ASCII, so their code page does not matter.
    return data.decode("utf-16" if wide else "utf-8-sig", errors="replace")


def _rows(text: str) -> list[tuple[int, list[str]]]:
    """The line number and cells of every row that holds data."""
    rows: list[tuple[int, list[str]]] = []
    for number, raw in enumerate(text.splitlines(), 1):
        line = raw.strip()
        if not line.strip(',;" \t') or line.startswith(("#", "%", "sep=")):
            continue
        if len(line) > 1000 or len(rows) > ORDER_RANGE[1]:
            raise InputError(f"line {number}: expected one point a line, {ORDER_RANGE[1]} at most")
        delimiter = next((mark for mark in ";\t," if mark in line), " ")
        cells = next(csv.reader([line.rstrip(",;")], delimiter=delimiter, skipinitialspace=True))
        rows.append((number, [cell.strip() for cell in cells]))
    if not rows:
        raise InputError("it holds no points; write one i,q pair a line")
    return rows


def _number(line: int, cell: str) -> float:
    text = cell.replace(",", ".").replace("−", "-")
    if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        raise InputError(f"line {line}: expected a finite number, found {cell[:30]!r}")
    return float(text)


def _labels(cells: list[tuple[int, str]]) -> list[int]:
    """Integers, or bit strings. Beyond two points, valid integer labels include a 2."""
    if all(re.fullmatch("[01]+", cell) for _, cell in cells):
        return [int(cell, 2) for _, cell in cells]
    values = [_number(line, cell) for line, cell in cells]
    for (line, cell), value in zip(cells, values, strict=True):
        if not value.is_integer():
            raise InputError(f"line {line}: a label must be a whole number, found {cell[:30]!r}")
    return [int(value) for value in values]
