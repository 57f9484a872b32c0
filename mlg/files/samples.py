"""Interleaved I and Q in a binary stream: the sample formats, and how to tell one."""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from mlg.arrays import Array
from mlg.validation import InputError

BLOCK = 2**18  # samples read at once
MAX_CHANNELS = 64
# Each format's usual names, as a suffix or as the ``format`` key, by its SigMF datatype.
_NAMES = {
    "cu8": "cu8 uc8 complex16u",
    "ci8": "cs8 ci8 sc8 c8 complex16s",
    "ci16_le": "cs16 ci16 sc16 c16 sc16q11 16sc complex32s",
    "cu16_le": "cu16 complex32u",
    "ci32_le": "cs32 ci32 sc32",
    "cf32_le": "cf32 fc32 32fc c64 cfile complex complex64",
    "cf64_le": "cf64 fc64 c128 complex128",
}
FORMATS = {name: datatype for datatype, names in _NAMES.items() for name in names.split()}
USUAL = ", ".join(names.split()[0] for names in _NAMES.values())

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


class Stream(NamedTuple):
    """One channel of complex samples. ``blocks()`` yields them in order, ``BLOCK`` at a time.

    The file may also state its sample rate and its centre frequency. Those are not checked yet.
    """

    length: int
    blocks: Callable[[], Iterator[Array]]
    rate_hz: Any = None
    centre_hz: Any = None


def opener(path: Path) -> Opener:
    return lambda: path.open("rb")


def component(datatype: str) -> np.dtype[Any]:
    """The type of I, and of Q, under a SigMF datatype or one of ``FORMATS``."""
    from sigmf.sigmffile import dtype_info  # slow to import, and seldom needed

    name = FORMATS.get(datatype.lower().lstrip("."), datatype.lower())
    if not re.fullmatch(r"[cr](f(16|32|64)|[iu](8|16|32))(_[lb]e)?", name):
        raise InputError(f"unknown format {datatype[:30]!r}; choose from {USUAL}")
    if name.startswith("r"):
        raise InputError("it is real-valued; mlg needs complex IQ samples")
    kind: np.dtype[Any] = dtype_info(name)["component_dtype"]
    return kind


def interleaved(
    source: Opener,
    kind: np.dtype[Any],
    start: int,
    size: int,
    channels: int = 1,
    sha512: str | None = None,
) -> list[Stream]:
    """The channels in ``size`` bytes from ``start``. ``sha512`` is that of the whole source."""
    frame = 2 * channels * kind.itemsize
    if size < 0 or size % frame:
        raise InputError(f"{size} bytes is no whole number of samples; it is truncated")

    def stream(channel: int) -> Stream:
        def blocks() -> Iterator[Array]:
            with source() as file:
                digest = hashlib.sha512(file.read(start))
                for done in range(0, size, BLOCK * frame):
                    data = file.read(wanted := min(BLOCK * frame, size - done))
                    if len(data) < wanted:
                        raise InputError("it ends early; it is truncated")
                    if sha512:
                        digest.update(data)
                    yield scaled(np.frombuffer(data, kind).reshape(-1, channels, 2)[:, channel])
                digest.update(file.read() if sha512 else b"")
            if sha512 and digest.hexdigest() != sha512.strip().lower():
                raise InputError("its checksum is not that in the metadata; it is damaged")

        return Stream(size // frame, blocks)

    return [stream(channel) for channel in range(channels)]


def scaled(pairs: Array) -> Array:
    """``[n, 2]`` to complex64. Integers go to ±1, unsigned ones from the middle of their range."""
    if pairs.dtype.kind in "iu":
        half = 2.0 ** (8 * pairs.dtype.itemsize - 1)
        # Single precision would round a quiet signal away before it is centred.
        exact: Any = pairs.astype(np.float64 if pairs.dtype.itemsize > 2 else np.float32)
        pairs = (exact - (half - 0.5) * (pairs.dtype.kind == "u")) / half
    with np.errstate(over="ignore", invalid="ignore"):  # the reader checks for what is not finite
        return pairs.astype(np.float32, order="C").view(np.complex64)[:, 0]


def likelier_format(head: bytes, kind: np.dtype[Any]) -> str | None:
    """The format that these opening bytes seem to have, if it is plainly not ``kind``."""
    head = head[: len(head) // 16 * 16]
    if not any(head):
        return None
    unsigned, signed = (np.frombuffer(head, name).std() for name in ("u1", "i1"))
    if kind.itemsize == 1:
        # Read with the wrong sign, samples near the centre land at both ends of the range.
        if kind.kind == "u":
            return "cs8" if signed < unsigned / 2 else None
        return "cu8" if unsigned < signed / 2 else None
    if kind != np.dtype("<f4"):
        return None
    # A double that was once a single or an integer ends in zeros, which pass for a plain float.
    padded = not (np.frombuffer(head, "<u4")[::2] & (2**29 - 1)).any()
    if _plausible(head, "<f8") and (padded or not _plausible(head, "<f4", 2)):
        return "cf64" if _plausible(head[4:] + bytes(4), "<f4", 2) else "cs16"
    if _plausible(head, "<f4"):
        return None
    if _plausible(head, ">f4"):
        return "cf32_be"
    low, high = np.frombuffer(head, "i1").reshape(-1, 2).std(axis=0)
    return "cs16" if low > 1.2 * high else "cu8" if unsigned < signed else "cs8"


def _plausible(head: bytes, dtype: str, step: int = 1) -> bool:
    """Other data, read as floats, come out as NaN, or absurdly large or small."""
    with np.errstate(invalid="ignore"):
        sizes = abs(np.frombuffer(head, dtype)[::step])
        low, high = (1e-25, 1e15) if dtype.endswith("4") else (1e-200, 1e200)
        return bool(np.mean((sizes != 0) & ~((sizes > low) & (sizes < high))) <= 0.01)
