"""IQ samples in ``.npy`` and ``.mat`` files."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from mlg.arrays import Array
from mlg.files import containers
from mlg.files.names import iq_pairs, listed
from mlg.files.samples import BLOCK, MAX_CHANNELS, Stream
from mlg.validation import InputError

_MAX_UNSTREAMED = 2**24  # samples of a file that must be read whole


def npy(path: Path) -> list[Stream]:
    # Mapped afresh for each block, so that the pages already read leave memory.
    return _channels(partial(containers.npy, path))


def mat(path: Path, picked: bool) -> dict[str, list[Stream]]:
    """Each complex array, and each pair of real ones that are named as I and Q."""
    variables = containers.mat(path, _MAX_UNSTREAMED)
    arrays = {
        name: value.squeeze()
        for name, value in variables.items()
        if value is not None and value.size > 1 and value.dtype.kind in "iufc"
    }
    found = {name: value for name, value in arrays.items() if np.iscomplexobj(value)}
    used = set(found)
    for i, q in iq_pairs(name for name in arrays if name not in found):
        if arrays[i].shape == arrays[q].shape:
            found[i], used = arrays[i] + 1j * arrays[q], used | {i, q}
    if not found:
        raise InputError("it holds no complex array; save IQ samples as i + 1j*q")
    others = [name for name in variables if name not in used]
    longest = max(value.size for value in found.values())
    longer = [name for name in others if name in arrays and arrays[name].size > 2 * longest]
    if longer and not picked:
        raise InputError(
            f"{listed(longer)} is real, and longer than any complex array; save IQ samples as "
            f"i + 1j*q, or set pick to one of {listed(found)}"
        )
    if others:
        warnings.warn(f"{path}: ignored {listed(others)}", stacklevel=2)
    return {name: _channels(partial(np.asarray, value)) for name, value in found.items()}


def _channels(open_array: Callable[[], Array]) -> list[Stream]:
    """Time runs along the longer axis of a matrix."""
    array = open_array().squeeze()
    if not np.iscomplexobj(array):
        raise InputError("it is real-valued; save complex IQ samples, as i + 1j*q")
    if array.ndim not in (1, 2) or (array.ndim == 2 and min(array.shape) > MAX_CHANNELS):
        raise InputError(f"expected a vector or up to {MAX_CHANNELS} channels, found {array.shape}")

    def matrix() -> Array:
        values = np.atleast_2d(open_array().squeeze())
        return values if values.shape[1] >= values.shape[0] else values.T

    def blocks(channel: int) -> Iterator[Array]:
        for start in range(0, length, BLOCK):
            yield np.array(matrix()[channel, start : start + BLOCK])

    channels, length = matrix().shape
    return [Stream(length, partial(blocks, k)) for k in range(max(channels, 1))]
