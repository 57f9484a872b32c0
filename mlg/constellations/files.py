"""Constellation files: CSV and text, JSON, ``.npy`` and ``.mat``. Each is read as a table."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from mlg import limits
from mlg.arrays import Array, Complexes, Integers
from mlg.constellations import columns, labelling, text
from mlg.constellations.text import Row, Table
from mlg.files import containers
from mlg.files.storage import atomic, decode
from mlg.limits import ORDER_RANGE, InputError

_MAX_BYTES = 16 * 2**20
_MAX_VALUES = 16 * ORDER_RANGE[1]
_SUFFIXES = (".csv", ".txt", ".tsv", ".dat", ".json", ".npy", ".mat")


def write(path: str | os.PathLike[str], points: Complexes, labels: Integers) -> None:
    suffix = limits.choice("file type", Path(path).suffix.lower(), _SUFFIXES)
    table = np.empty(len(points), [("i", "f8"), ("q", "f8"), ("label", "i8")])
    table["i"], table["q"], table["label"] = points.real, points.imag, labels
    with atomic(path) as draft:
        if suffix == ".npy":
            with draft.open("wb") as file:
                np.save(file, table)
        elif suffix == ".mat":
            shifts = np.arange(len(labels).bit_length() - 1)[::-1]
            bits = (labels[:, None] >> shifts) & 1
            named = {"L": bits} if labelling.has_bits(len(labels)) else {"label": labels[:, None]}
            savemat(draft, {"X": np.stack([points.real, points.imag], 1), **named}, appendmat=False)
        elif suffix == ".json":
            draft.write_text(json.dumps({n: table[n].tolist() for n in ("i", "q", "label")}))
        else:
            mark = "," if suffix == ".csv" else "\t"
            lines = [("i", "q", "label"), *table.tolist()]
            draft.write_text("".join(mark.join(map(str, line)) + "\n" for line in lines))


def read(path: str | os.PathLike[str]) -> tuple[Complexes, list[int] | None]:
    try:
        with open(path, "rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror}); check the path") from None
    if len(data) > _MAX_BYTES:
        raise InputError("a constellation file may be 16 MB at most; check the path")
    suffix = Path(path).suffix.lower()
    if suffix == ".npy":
        table = _from_npy(containers.npy(path))
    elif suffix == ".mat":
        table = _from_mat(containers.mat(path, _MAX_VALUES))
    elif "\0" in (content := decode(data)):
        raise InputError(f"it is not text; save it as one of {', '.join(_SUFFIXES)}")
    else:
        table = _from_json(content) if suffix == ".json" else text.parse(content)
    return columns.interpret(table)


def _table(names: list[str], lines: list[Any]) -> Table:
    if not ORDER_RANGE[0] <= len(lines) <= ORDER_RANGE[1]:
        raise InputError(f"it holds {len(lines)} points; the order must be 2 to {ORDER_RANGE[1]}")
    cells = (line if isinstance(line, list | tuple) else [line] for line in lines)
    rows = [
        Row(f"point {n}", [str(cell).strip() for cell in own]) for n, own in enumerate(cells, 1)
    ]
    if not all(row.cells for row in rows):
        raise InputError("a point is empty; give each its i and q")
    return Table([Row("the field names", names)], rows)


def _pairs(array: Array) -> Array:
    """A vector in any orientation, ``[M, 2]`` or ``[2, M]``, as real ``[M, 2]``."""
    values = np.atleast_1d(array.squeeze())
    if values.ndim == 1:
        return np.stack([values.real, values.imag], axis=1).astype(np.float64)
    if values.ndim == 2 and 2 in values.shape and not np.iscomplexobj(values):
        return np.asarray(values if values.shape[1] == 2 else values.T, np.float64)
    raise InputError(f"expected a complex vector or a real M × 2 matrix, found {array.shape}")


def _from_npy(array: Array) -> Table:
    if array.size > _MAX_VALUES:
        raise InputError(f"it holds {array.size} values; {ORDER_RANGE[1]} points is the limit")
    if array.dtype.names or (array.ndim == 2 and min(array.shape) > 2):
        return _table(list(array.dtype.names or []), array.tolist())
    return _table(["i", "q"], _pairs(array).tolist())


def _from_mat(variables: dict[str, Array]) -> Table:
    arrays = {name: value for name, value in variables.items() if value.size > 1}
    complexes = [name for name, value in arrays.items() if np.iscomplexobj(value)]
    names = (
        ["X"]
        if "X" in arrays
        else complexes
        or [n for n, v in arrays.items() if not np.isin(v, (0, 1)).all()]
        or list(arrays)
    )
    if len(names) != 1:
        found = ", ".join(arrays) or "no small numeric array"
        raise InputError(f"cannot tell which variable holds the points ({found}); name it X")
    pairs = _pairs(arrays.pop(names[0]))
    order, labels = len(pairs), []
    for name, value in arrays.items():
        matrix = value if len(value) == order else value.T
        if matrix.shape == (order, np.log2(order)) and np.isin(matrix, (0, 1)).all():
            labels.append(["".join(str(int(bit)) for bit in row) for row in matrix])
        elif name.lower() in ("l", "label", "labels", "bits"):
            if matrix.shape != (order, 1):
                raise InputError(f"{name} must be {order} labels or {order} rows of log2(M) bits")
            labels.append(matrix[:, 0].tolist())
    if len(labels) > 1:
        raise InputError("two variables hold labels; keep one")
    lines = list(zip(*pairs.T.tolist(), *labels, strict=True))
    return _table(["i", "q", "label"][: 2 + len(labels)], lines)


def _from_json(content: str) -> Table:
    """Columns by name, a list of points, or either under ``points`` with ``labels`` beside it."""
    try:
        data = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON ({error})") from None
    beside = {}
    if isinstance(data, dict):
        data = {key.strip().lower(): value for key, value in data.items()}
        if key := next((key for key in ("points", "constellation") if key in data), None):
            beside = {
                k: v for k, v in data.items() if columns.role_of(k) == "label" and v is not None
            }
            data = data[key]
    if isinstance(data, list) and data and all(isinstance(item, dict) for item in data):
        keys = dict.fromkeys(key for item in data[:_MAX_VALUES] for key in item)
        data = {
            key: [item.get(key) for item in data]
            for key in keys
            if columns.role_of(key) != "unknown"
        }
    if isinstance(data, list):
        rows = _table([], data).rows
        if {len(row.cells) for row in rows} == {2}:
            data = {"i": [row.cells[0] for row in rows], "q": [row.cells[1] for row in rows]}
        elif not beside:
            return Table([], rows)
        else:
            points = columns.interpret(Table([], rows))[0]
            data = {"i": points.real.tolist(), "q": points.imag.tolist()}
    fields = (
        {k: v for k, v in (data | beside).items() if isinstance(v, list)}
        if isinstance(data, dict)
        else {}
    )
    if (
        not {"i", "q"} <= set(map(columns.role_of, fields))
        or len(set(map(len, fields.values()))) != 1
    ):
        raise InputError('expected lists of one length, as in {"i": […], "q": […], "label": […]}')
    return _table(list(fields), list(zip(*fields.values(), strict=True)))
