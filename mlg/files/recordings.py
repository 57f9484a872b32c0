"""IQ recordings in any of the supported files, read a block at a time."""

import math
import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from mlg.arrays import Array
from mlg.files import array_files, samples, sigmf_files, wav
from mlg.files.names import listed
from mlg.files.samples import BLOCK, Stream
from mlg.files.storage import refuse_lfs_pointer
from mlg.validation import InputError

_UNSTATED = ("", ".raw", ".bin", ".dat", ".iq")  # taken as complex64, if they look like it
_SELF_DESCRIBED = (".npy", ".wav", ".mat")
_ARCHIVE = re.compile(r"\.sigmf(\.tar)?(\.(gz|xz|bz2|zip))?$", re.IGNORECASE)
_SNIFFED_BYTES = 2**18
_NUMPY_NAMES = {"cf32": "complex64", "cf64": "complex128"}


class Recording:
    """One channel of complex samples.

    ``pick`` names it where the file has several. ``format`` is the sample type of a raw file.
    """

    may_be_real = False  # as gains may, and no IQ samples do

    def __init__(
        self, path: str | os.PathLike[str], pick: str | int | None = None, format: str | None = None
    ) -> None:
        self.path = Path(path).expanduser()
        with _naming(self.path):
            streams = _by_name(_signals(self.path, format, pick is not None))
            if pick is None and len({id(each) for each in streams.values()}) == 1:
                pick = next(iter(streams))
            if str(pick) not in streams:
                raise InputError(f"choose a signal by setting pick to one of {listed(streams)}")
            self._stream = streams[str(pick)]
            self.length = self._stream.length
            if not self.length:
                raise InputError("it holds no samples")

    @classmethod
    def of_each_channel(cls, path: str | os.PathLike[str], format: str | None = None) -> list[Self]:
        """Of a file that holds one signal, such as that of several antennas."""
        with _naming(Path(path).expanduser()):
            first, *others = _signals(Path(path).expanduser(), format, picked=False).values()
        picks = [None] if others or len(first) == 1 else range(len(first))
        return [cls(path, pick, format) for pick in picks]

    @property
    def rate_mhz(self) -> float | None:
        """The sample rate, if the file states it."""
        return self._in_mhz("sample rate", self._stream.rate_hz)

    @property
    def centre_mhz(self) -> float | None:
        """The radio frequency that the receiver was tuned to, if the file states it."""
        return self._in_mhz("frequency", self._stream.centre_hz)

    def blocks(self) -> Iterator[Array]:
        """All samples in order, checked as they go by."""
        quadrature = self.may_be_real
        with _naming(self.path):
            for index, block in enumerate(self._stream.blocks()):
                if not (finite := np.isfinite(block)).all():
                    place = index * BLOCK + int(finite.argmin())
                    raise InputError(f"sample {place} is not finite; check the sample format")
                quadrature = quadrature or bool(block.imag.any())
                yield block
            if not quadrature:
                raise InputError("every imaginary part is zero; mlg needs complex IQ samples")

    def thinned(
        self, most: int, prepare: Callable[[Array], Array] = np.asarray, run: int = 1
    ) -> Array:
        """At most ``most`` samples, in order, from the whole length, in runs of ``run``.

        ``prepare`` sees each block whole, before it is thinned.
        """
        stride, rng, kept = math.ceil(self.length / most), np.random.default_rng(0), []
        # One at random from each stride: a fixed step could lock on to a radar's pulse period.
        run = run if stride > 1 else 1
        places = np.arange(self.length // (stride * run)) * stride
        places += rng.integers(stride, size=len(places))
        places = (run * places[:, None] + np.arange(run)).ravel()
        for index, block in enumerate(self.blocks()):
            first, last = np.searchsorted(places, [index * BLOCK, (index + 1) * BLOCK])
            kept.append(prepare(block)[places[first:last] - index * BLOCK])
        return np.concatenate(kept)

    def _in_mhz(self, name: str, stated: Any) -> float | None:
        """Programs write 0 for a value that they do not know."""
        if stated is None:
            return None
        with suppress(TypeError, ValueError):
            if not isinstance(stated, bool) and 0 <= (hz := float(stated)) < math.inf:
                return hz / 1e6 or None
        raise InputError(f"{self.path}: its {name}, {stated!r:.40}, is no number of Hz; correct it")


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}); check the path") from None


def companions(path: Path) -> list[Path]:
    """The other files that reading ``path`` may depend on."""
    found = []
    for meta in (sigmf_files.metadata_for(path), *_sidecars(path)):
        with suppress(InputError, OSError):
            found += [meta, sigmf_files.data_for(meta)]
    return found


def metadata_of(path: Path) -> Path | None:
    """The SigMF metadata by which a recording is read, if it is one of a pair."""
    suffix, meta = path.suffix.lower(), sigmf_files.metadata_for(path)
    if suffix in (sigmf_files.META, sigmf_files.DATA) or (not path.exists() and meta.exists()):
        return meta
    return None if suffix in _SELF_DESCRIBED or _ARCHIVE.search(path.name) else _describing(path)


def _signals(path: Path, format: str | None, picked: bool) -> dict[str, list[Stream]]:
    """The channels of each signal in the file, by its name."""
    refuse_lfs_pointer(path)
    for other in (sigmf_files.metadata_for(path), *companions(path)):
        refuse_lfs_pointer(other, other.name)
    suffix = path.suffix.lower()
    readers: dict[str, Callable[[], dict[str, list[Stream]]]] = {
        ".npy": lambda: {"": array_files.npy(path)},
        ".wav": lambda: {"": wav.wav(path)},
        ".mat": lambda: array_files.mat(path, picked),
    }
    if meta := metadata_of(path):
        read = partial(_pair, meta)
    elif _ARCHIVE.search(path.name):
        read = partial(sigmf_files.archive, path)
    elif suffix in readers:
        read = partial(readers[suffix])
    elif suffix == ".sdriq" and (format is None or wav.sdriq_bits(path)):
        return {"": wav.sdriq(path, format)}
    else:
        return {"": _raw(path, format)}
    if format is not None:
        raise InputError("it states its own sample format; drop the format key")
    return read()


def _pair(meta: Path) -> dict[str, list[Stream]]:
    return {"": sigmf_files.pair(meta)}


def _by_name(signals: dict[str, list[Stream]]) -> dict[str, Stream]:
    """A signal goes by its name, a channel by its number, and by both where need be."""
    named = {}
    for name, channels in signals.items():
        if name and len(channels) == 1:
            named[name] = channels[0]
        else:
            named |= {f"{name}.{k}".lstrip("."): each for k, each in enumerate(channels)}
        if len(signals) == 1:
            named |= {str(k): each for k, each in enumerate(channels)}
    return named


def _sidecars(path: Path) -> list[Path]:
    stems = dict.fromkeys((path.name, path.stem))
    return [meta for stem in stems if (meta := path.parent / f"{stem}{sigmf_files.META}").is_file()]


def _describing(path: Path) -> Path | None:
    """The SigMF metadata beside a raw file, if it names that file."""
    for meta in _sidecars(path):
        if sigmf_files.data_for(meta).resolve() == path.resolve():
            return meta
        warnings.warn(f"ignored {meta}, whose core:dataset is not {path.name}", stacklevel=2)
    return None


def _raw(path: Path, format: str | None) -> list[Stream]:
    suffix = path.suffix.lower()
    if format is None and suffix not in _UNSTATED and suffix[1:] not in samples.FORMATS:
        raise InputError(
            "unknown format; use SigMF, .wav, .sdriq, .npy or .mat, or for raw samples set format "
            f"(channel.format for a channel) to one of {samples.USUAL}"
        )
    name = format or ("cf32" if suffix in _UNSTATED else suffix[1:])
    kind = samples.component(name)
    with path.open("rb") as file:
        likelier = samples.likelier_format(file.read(_SNIFFED_BYTES), kind)
    if likelier and format is None:
        raise InputError(
            f"it does not look like {_NUMPY_NAMES.get(name, name)}, but like "
            f"{_NUMPY_NAMES.get(likelier, likelier)}; if so, add format={likelier} "
            "(channel.format for a channel)"
        )
    return samples.interleaved(samples.opener(path), kind, 0, path.stat().st_size)
