"""Which of a file's named arrays are the points: for JSON, ``.npy`` and ``.mat``."""

import numpy as np

from mlg.arrays import Array, Complexes
from mlg.constellations import cells, extras
from mlg.constellations.cells import Cell, Column
from mlg.constellations.extras import Contents
from mlg.files.containers import Variables
from mlg.files.names import iq_pairs, listed, role_of
from mlg.validation import ORDER_RANGE, InputError


def interpret(variables: Variables, notes: list[str]) -> Contents:
    arrays = {n: v.squeeze() for n, v in variables.items() if v is not None and v.size > 1}
    names = _holding_points(arrays)
    points = _points(*(arrays[name] for name in names))
    if len(points) > ORDER_RANGE[1]:
        raise InputError(f"it holds {len(points)} points; the order must be 2 to {ORDER_RANGE[1]}")
    if len(names) == 1 and arrays[names[0]].ndim == 1 and _is_real(arrays[names[0]]):
        notes = [*notes, "found no Q, and put the points on the real axis"]
    others = [
        (name, _column(arrays[name], len(points)) if name in arrays else [])
        for name in variables
        if name not in names
    ]
    return extras.settle(points, others, notes)


def _holding_points(arrays: dict[str, Array]) -> tuple[str, ...]:
    """One array, or I and Q. The clearest evidence decides, and it must point one way."""
    real = [name for name, value in arrays.items() if _is_real(value)]
    pairs = iq_pairs(name for name in real if arrays[name].ndim == 1)
    unlabelled = [name for name in real if not _are_labels(arrays[name])]
    planar = [name for name, value in arrays.items() if name not in real or value.ndim > 1]
    ranks: list[list[tuple[str, ...]]] = [
        [pair for pair in pairs if pair[0] == "X"] or [("X",)] * ("X" in planar),
        [(name,) for name in arrays if role_of(name) == "points"],
        [*pairs, *((name,) for name, value in arrays.items() if np.iscomplexobj(value))],
        [("X",)] * ("X" in arrays),
        [(name,) for name in unlabelled if role_of(name) not in ("probability", "label", "q")],
    ]
    found = next((rank for rank in ranks if rank), [])
    if not found:
        only = f", only {listed(arrays)}" if arrays else ""
        raise InputError(
            f"it holds no points{only}; save a complex vector, or I and Q of one length"
        )
    readings = [_points(*(arrays[name] for name in names)) for names in found]
    if not all(np.array_equal(each, readings[0]) for each in readings):
        names = listed(name for names in found for name in names)
        raise InputError(f"cannot tell which variable holds the points ({names}); name it X")
    return found[0]


def _points(first: Array, second: Array | None = None) -> Complexes:
    """From I and Q, a vector, ``[M, 2]`` or ``[2, M]``."""
    if second is None and first.ndim == 1:
        return cells.numbers(_cells(first))
    if second is None:
        if first.ndim != 2 or 2 not in first.shape or np.iscomplexobj(first):
            raise InputError(
                f"expected a complex vector or a real M × 2 matrix, found {first.shape}"
            )
        first, second = first.T if first.shape[1] == 2 else first
    if len(first) != len(second):
        raise InputError(f"I and Q must have one length, not {len(first)} and {len(second)}")
    return cells.points(_cells(first), _cells(second))


def _column(array: Array, order: int) -> Column:
    """A matrix of bits gives a bit string for each point. Anything else is flattened."""
    if array.ndim == 2 and order in array.shape:
        bits = [_cells(column) for column in (array.T if len(array) == order else array)]
        if cells.are_bits(bits):
            return cells.bit_strings(bits)
    return _cells(array.ravel())


def _are_labels(array: Array) -> bool:
    return cells.is_labelling(_column(array, max(array.shape)))


def _is_real(array: Array) -> bool:
    if array.dtype.kind == "U":
        return not any(map(cells.is_complex, array.flat)) and any(map(cells.is_real, array.flat))
    return not np.iscomplexobj(array)


def _cells(vector: Array) -> Column:
    values = vector.astype(int) if vector.dtype == bool else vector
    return [Cell(f"point {n}", str(value).strip()) for n, value in enumerate(values.tolist(), 1)]
