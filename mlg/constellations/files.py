"""Constellation files: CSV and text, JSON, ``.npy`` and ``.mat``."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from mlg import validation
from mlg.arrays import Array, Complexes, Integers
from mlg.constellations import columns, labelling, text, variables
from mlg.constellations.extras import Contents
from mlg.constellations.text import Row, Table
from mlg.files import containers
from mlg.files.names import role_of
from mlg.files.storage import atomic, decode, refuse_lfs_pointer
from mlg.validation import ORDER_RANGE, InputError

_MAX_BYTES = 16 * 2**20
_MAX_VALUES = 16 * ORDER_RANGE[1]
_MAX_CELL = 250  # characters, more than any number has
_SUFFIXES = (".csv", ".txt", ".tsv", ".dat", ".json", ".npy", ".mat")


def write(path: str | os.PathLike[str], points: Complexes, labels: Integers) -> None:
    suffix = validation.choice("file type", Path(path).suffix.lower(), _SUFFIXES)
    table = np.empty(len(points), [("i", "f8"), ("q", "f8"), ("label", "i8")])
    table["i"], table["q"], table["label"] = points.real, points.imag, labels
    with atomic(path) as draft:
        if suffix == ".npy":
            with draft.open("wb") as file:
                np.save(file, table)
        elif suffix == ".mat":
            bits = labelling.bits_of(labels)
            named = {"L": bits} if labelling.has_bits(len(labels)) else {"label": labels[:, None]}
            savemat(draft, {"X": np.stack([points.real, points.imag], 1), **named}, appendmat=False)
        elif suffix == ".json":
            draft.write_text(json.dumps({n: table[n].tolist() for n in ("i", "q", "label")}))
        else:
            mark = "," if suffix == ".csv" else "\t"
            lines = [("i", "q", "label"), *table.tolist()]
            draft.write_text("".join(mark.join(map(str, line)) + "\n" for line in lines))


def read(path: str | os.PathLike[str]) -> Contents:
    refuse_lfs_pointer(path)
    try:
        with open(path, "rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror}); check the path") from None
    if len(data) > _MAX_BYTES:
        raise InputError("a constellation file may be 16 MB at most; check the path")
    suffix = Path(path).suffix.lower()
    if suffix == ".npy":
        return _from_npy(containers.npy(path))
    if suffix == ".mat":
        return variables.interpret(containers.mat(path, _MAX_VALUES), [])
    if "\0" in (content := decode(data)):
        raise InputError(f"it is not text; save it as one of {', '.join(_SUFFIXES)}")
    return _from_json(content) if suffix == ".json" else columns.interpret(text.parse(content))


def _from_npy(array: Array) -> Contents:
    if array.size > _MAX_VALUES:
        raise InputError(f"it holds {array.size} values; {ORDER_RANGE[1]} points is the limit")
    if array.dtype.names:
        return variables.interpret({name: array[name] for name in array.dtype.names}, [])
    if array.ndim == 2 and min(array.shape) > 2:
        return _from_rows(array.tolist())
    return variables.interpret({"an array": array}, [])


def _from_rows(lines: list[list[Any]]) -> Contents:
    rows = [Row(f"point {n}", [str(x).strip() for x in own]) for n, own in enumerate(lines, 1)]
    return columns.interpret(Table([], rows))


def _from_json(content: str) -> Contents:
    """Lists by name, a list of points, or either under ``points`` with more beside it."""
    notes: list[str] = []
    try:
        data = json.loads(content, object_pairs_hook=_unrepeated)
        found = dict(_flattened("", data if isinstance(data, dict) else {"points": data}, notes))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"it is not valid JSON ({error})") from None
    return variables.interpret(found, notes)


def _unrepeated(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key.strip() in found:
            raise InputError(f"the key {key[:30]!r} is repeated; keep one")
        found[key.strip()] = value
    return found


def _flattened(name: str, value: Any, notes: list[str]) -> Iterator[tuple[str, Array | None]]:
    """Every list as an array of text, under a dotted name."""
    if isinstance(value, list) and len(value) > _MAX_VALUES:
        raise InputError(f"{name} has {len(value)} values; {ORDER_RANGE[1]} points is the limit")
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        keys = dict.fromkeys(key for item in value for key in item)
        if len(keys) * len(value) > _MAX_VALUES:
            raise InputError(f"{name} has over {_MAX_VALUES} values, which is the limit")
        value = {key: [item.get(key) for item in value] for key in keys}
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(f"{name}.{key}" if name else key, item, notes)
    elif not isinstance(value, list):
        yield name, None
    else:
        rows = [item if isinstance(item, list) else [item] for item in value]
        widths = {len(row) for row in rows}
        if role_of(name) == "points" and rows and 0 not in widths and max(widths) > 2:
            inner = _from_rows(rows)  # with an index or labels in each row
            notes += inner.notes
            yield name, inner.points
            if inner.labels:
                yield f"{name}.label", np.array(inner.labels)
        else:
            cells = rows if len(widths) == 1 else [[item] for item in value]
            yield name, np.array([[str(cell)[:_MAX_CELL] for cell in row] for row in cells])
