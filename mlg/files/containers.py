"""NumPy and MATLAB files, opened without pickles and without trusting the sizes they claim."""

import math
import os
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from mlg.arrays import Array
from mlg.limits import InputError

_NUMERIC = ("double", "single", "logical", "int", "uint")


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
    return array


def mat(path: str | os.PathLike[str], most: int) -> dict[str, Array]:
    """The numeric variables. A file with one of over ``most`` values is refused unread."""
    try:
        listed = [entry for entry in whosmat(os.fspath(path)) if entry[2].startswith(_NUMERIC)]
        for name, shape, _ in listed:
            if math.prod(shape) > most:
                raise InputError(f"{name} has {math.prod(shape)} values, and {most} is the limit")
        names = [name for name, _, _ in listed]
        found: dict[str, Any] = dict(loadmat(os.fspath(path), variable_names=names))
        return {name: np.asarray(found[name]) for name in names}
    except InputError:
        raise
    except NotImplementedError:
        raise InputError("it is a version 7.3 .mat file; save it with save(…, '-v7')") from None
    except Exception:
        raise InputError("it is truncated or no .mat file; save it with save(…, '-v7')") from None
