"""IQ recordings, read a block at a time: SigMF, raw complex64, ``.npy`` and ``.mat``."""

import json
import math
import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from mlg.arrays import Array
from mlg.files import containers
from mlg.files.storage import decode
from mlg.limits import InputError

_BLOCK = 2**18
_MAX_MAT_VALUES = 2**24  # a .mat file cannot be streamed
_MAX_CHANNELS = 64
_RAW = ("", ".cf32", ".fc32", ".c64", ".cfile", ".complex", ".raw", ".bin", ".dat", ".iq", ".32fc")

# The length of a stream of samples, and a function that reads ``start`` to ``stop`` of it.
_Stream = tuple[int, Callable[[int, int], Array]]


class Recording:
    """One channel of complex samples. ``pick`` names it where the file has several."""

    def __init__(self, path: str | os.PathLike[str], pick: str | int | None = None) -> None:
        self.path = Path(path).expanduser()
        try:
            streams = _streams(self.path)
        except InputError as error:
            raise self._error(str(error)) from None
        except OSError as error:
            raise self._error(f"cannot read it ({error.strerror}); check the path") from None
        name = next(iter(streams)) if pick is None and len(streams) == 1 else str(pick)
        if name not in streams:
            raise self._error(f"choose a channel by setting pick to one of {', '.join(streams)}")
        self.length, self._read = streams[name]
        if not self.length:
            raise self._error("it holds no samples")

    def blocks(self) -> Iterator[Array]:
        """All samples in order, checked as they go by."""
        quadrature = False
        for start in range(0, self.length, _BLOCK):
            block = self._read(start, min(start + _BLOCK, self.length))
            if not (finite := np.isfinite(block)).all():
                place = start + int(finite.argmin())
                raise self._error(f"sample {place} is not finite; check the file's sample format")
            quadrature = quadrature or bool(block.imag.any())
            yield block
        if not quadrature:
            raise self._error("every imaginary part is zero; mlg needs complex IQ samples")

    def thinned(self, most: int) -> Array:
        """At most ``most`` samples, in order, from the whole length."""
        stride, rng, kept = math.ceil(self.length / most), np.random.default_rng(0), []
        # One at random from each stride: a fixed step could lock on to a radar's pulse period.
        places = np.arange(self.length // stride) * stride
        places += rng.integers(stride, size=len(places))
        for index, block in enumerate(self.blocks()):
            first, last = np.searchsorted(places, [index * _BLOCK, (index + 1) * _BLOCK])
            kept.append(block[places[first:last] - index * _BLOCK])
        return np.concatenate(kept)

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")


def sigmf_pair(path: Path) -> tuple[Path, Path]:
    """The metadata and data files of a recording that is named by either, or by their stem."""
    stem = str(path).removesuffix(".sigmf-meta").removesuffix(".sigmf-data")
    return Path(f"{stem}.sigmf-meta"), Path(f"{stem}.sigmf-data")


def _streams(path: Path) -> dict[str, _Stream]:
    suffix = path.suffix.lower()
    if suffix.startswith(".sigmf") or (not path.exists() and sigmf_pair(path)[0].exists()):
        return _sigmf(path)
    size = path.stat().st_size
    if suffix == ".npy":
        # Mapped afresh for each block, so that the pages already read leave memory.
        return _channels(partial(containers.npy, path))
    if suffix == ".mat":
        arrays = {n: v for n, v in containers.mat(path, _MAX_MAT_VALUES).items() if v.size > 1}
        arrays = {n: v for n, v in arrays.items() if np.iscomplexobj(v)}
        if not arrays:
            raise InputError("it holds no complex array; mlg needs complex IQ samples")
        found = {name: _channels(partial(np.asarray, value)) for name, value in arrays.items()}
        if len(found) == 1 and len(only := next(iter(found.values()))) > 1:
            return only
        return {
            n if len(own) == 1 else f"{n}.{k}": s
            for n, own in found.items()
            for k, s in own.items()
        }
    if suffix not in _RAW:
        raise InputError("unknown format; use SigMF, .npy, .mat, or raw complex64 named .cf32")
    if size % 8:
        raise InputError(f"{size} bytes is no whole number of complex64 samples; it is truncated")
    head = abs(np.fromfile(path, "<f4", min(size // 4, 2**16)))
    # Integers read as floats come out as NaN, or absurdly large or small.
    if head.size and np.mean((head != 0) & ~((head > 1e-25) & (head < 1e15))) > 0.01:
        raise InputError("it does not look like complex64; describe its format with SigMF")
    return {
        "0": (
            size // 8,
            lambda start, stop: np.fromfile(path, "<c8", stop - start, offset=8 * start),
        )
    }


def _channels(open_array: Callable[[], Array]) -> dict[str, _Stream]:
    """Time runs along the longer axis of a matrix."""
    array = open_array().squeeze()
    if not np.iscomplexobj(array):
        raise InputError("it is real-valued; save complex IQ samples, as i + 1j*q")
    if array.ndim not in (1, 2) or (array.ndim == 2 and min(array.shape) > _MAX_CHANNELS):
        raise InputError(
            f"expected a vector or up to {_MAX_CHANNELS} channels, found {array.shape}"
        )

    def matrix() -> Array:
        values = np.atleast_2d(open_array().squeeze())
        return values if values.shape[1] >= values.shape[0] else values.T

    def read(channel: int, start: int, stop: int) -> Array:
        return np.array(matrix()[channel, start:stop])

    channels, length = matrix().shape
    return {str(k): (length, partial(read, k)) for k in range(max(channels, 1))}


def _sigmf(path: Path) -> dict[str, _Stream]:
    import sigmf  # slow to import, and seldom needed

    meta, companion = sigmf_pair(path)
    if path.suffix != ".sigmf" and not meta.is_file():
        raise InputError(f"{meta.name} is missing; keep both SigMF files together")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Data source")  # sigmf only warns of truncation
            if path.suffix == ".sigmf":
                file = sigmf.fromfile(path)
            else:
                # Editors add byte-order marks, and MATLAB writes counts as 1.0.
                metadata = json.loads(decode(meta.read_bytes()), parse_float=_whole_if_possible)
                data = sigmf.sigmffile.get_dataset_filename_from_metadata(meta, metadata)
                file = sigmf.SigMFFile(metadata, data)
    except Exception as error:  # damaged metadata can fail in almost any way
        cause = str(error).partition("\n")[0].rstrip(".")
        raise InputError(f"the SigMF recording is truncated or damaged ({cause})") from None
    if file.data_file is None and file.data_buffer is None:
        raise InputError(f"{companion.name} is missing; keep both SigMF files together")
    if not file.is_complex_data:
        raise InputError("it is real-valued; mlg needs complex IQ samples")
    if any(capture.get("core:header_bytes") for capture in file.get_captures()[1:]):
        raise InputError("it has headers between its captures; save the samples alone")

    def read(channel: int, start: int, stop: int) -> Array:
        return np.asarray(
            file.read_samples(start, stop - start).reshape(stop - start, -1)[:, channel]
        )

    return {str(k): (file.sample_count, partial(read, k)) for k in range(file.num_channels)}


def _whole_if_possible(text: str) -> float:
    return int(number) if (number := float(text)).is_integer() else number
