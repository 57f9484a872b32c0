"""NumPy and MATLAB files, opened without pickles and without trusting the sizes they claim."""

import os
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from scipy.io import loadmat, matlab

from mlg.arrays import Array
from mlg.validation import InputError

# A variable that is no array of numbers or text, such as a MATLAB object, is None.
Variables = dict[str, Array | None]

_MAT_HEADER_BYTES = 128
_COMPRESSED = 15  # the type of a .mat file's element that holds a deflated variable
_OVERHEAD_BYTES = 2**22  # names, tags and MATLAB's own records, beside a variable's values


def npy(path: str | os.PathLike[str]) -> "np.memmap[Any, Any]":
    """The array, mapped and not yet read."""
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except Exception:  # a damaged header can fail in almost any way
        raise InputError(
            "it is truncated, pickled or no .npy file; save it with numpy.save"
        ) from None
    if array.dtype.kind not in "iufc" and not array.dtype.names:
        raise InputError(f"it holds {array.dtype}, not numbers")
    if os.path.getsize(path) > array.offset + array.nbytes:
        raise InputError("more follows its first array; save one array to a file")
    return array


def mat(path: str | os.PathLike[str], most: int) -> Variables:
    """Every variable, with fields and cells as ``name.field`` and ``name.1``.

    A file with an array of over ``most`` values is refused.
    """
    try:
        with open(path, "rb") as file, warnings.catch_warnings(action="ignore"):
            found = dict(entry for item in _stored(file, most) for entry in _flattened(*item))
    except InputError:
        raise
    except Exception:  # a damaged file can fail in almost any way
        raise InputError("it is truncated or no .mat file; save it with save(…, '-v7')") from None
    for name, value in found.items():
        if value is not None and value.size > most:
            raise InputError(f"{name} has {value.size} values, and {most} is the limit")
    return found


def _stored(file: IO[bytes], most: int) -> Iterator[tuple[str, Any]]:
    version = matlab.matfile_version(file)[0]  # type: ignore[arg-type]
    if version == 2:
        raise InputError("it is a version 7.3 .mat file; save it with save(…, '-v7')")
    sizes = _inflated_sizes(file) if version else [os.fstat(file.fileno()).st_size]
    if max(sizes, default=0) > 16 * most + _OVERHEAD_BYTES:
        raise InputError(f"a variable has over {most} values, which is the limit")
    # One variable at a time, because SciPy gives all of MATLAB's objects the same name.
    parts: list[Any] = [part for _, part in matlab.varmats_from_mat(file)] if version else [file]
    for part in parts:
        for name, value in loadmat(part).items():
            if name == "None" and isinstance(value, matlab.MatlabOpaque):
                yield bytes(value["s0"][0]).decode("latin1"), None
            elif not name.startswith("__"):
                yield name, value


def _inflated_sizes(file: IO[bytes]) -> list[int]:
    """Each variable's bytes, from its tag. SciPy's listing cannot see into a struct."""
    file.seek(0)
    tag = struct.Struct("<II" if file.read(_MAT_HEADER_BYTES).endswith(b"IM") else ">II")
    sizes = []
    while opening := file.read(tag.size):
        kind, size = tag.unpack(opening)
        end = file.tell() + size
        if kind == _COMPRESSED:
            size = tag.unpack(zlib.decompressobj().decompress(file.read(1024), tag.size))[1]
        sizes.append(size)
        file.seek(end)
    return sizes


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Array | None]]:
    if type(value) is not np.ndarray:  # an object, a function handle or a sparse matrix
        yield name, None
    elif value.dtype.names:
        for field in value.dtype.names:
            yield from _flattened(f"{name}.{field}", value[field])
    elif value.dtype != object:
        yield name, value
    elif value.size == 1:
        yield from _flattened(name, value.item(0))
    elif value.size and all(_is_scalar(cell) for cell in value.flat):
        yield name, np.array([cell.item() for cell in value.flat]).reshape(value.shape)
    else:
        for place, cell in enumerate(value.ravel("F"), 1):
            yield from _flattened(f"{name}.{place}", cell)


def _is_scalar(cell: Any) -> bool:
    return type(cell) is np.ndarray and cell.size == 1 and cell.dtype.kind in "biufcU"
