"""IQ samples in the files that SDR programs write: WAV, and SDRangel's ``.sdriq``."""

import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mlg.arrays import Array
from mlg.files import samples
from mlg.files.riff import Layout
from mlg.files.samples import BLOCK, Stream
from mlg.validation import InputError

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_SDRIQ_HEADER = 32  # bytes, with the sample size at 20 and a CRC-32 at 28
_SDRIQ_TYPES = {16: "<i2", 24: "<i4"}


def wav(path: Path) -> list[Stream]:
    """Stereo, with I on the left."""
    with path.open("rb") as file:
        layout = Layout(file)
    kind, width = _component(layout)
    held = sum(layout.spans[1::2])
    length = held // (2 * width)
    if layout.declared != held or held % (2 * width):
        message = f"its header gives {layout.declared / (2 * width):.10g} samples"
        warnings.warn(f"{path}: {message}, but it holds {length}; all are read", stacklevel=2)

    def blocks() -> Iterator[Array]:
        for data in _joined(path, layout, BLOCK * 2 * width):
            if count := len(data) // (2 * width):
                given = np.frombuffer(data, np.uint8, count * 2 * width).reshape(-1, width)
                # 24 bits become the upper three bytes of 32.
                lacking = (kind.itemsize - width, 0)[:: 1 if layout.order == "little" else -1]
                pairs = np.pad(given, [(0, 0), lacking]).view(kind).reshape(-1, 2)
                yield samples.scaled((pairs ^ 128).view(np.int8) if width == 1 else pairs)

    return [Stream(length, blocks, layout.number(layout.format[4:8]))]


def _component(layout: Layout) -> tuple[np.dtype[np.generic], int]:
    """The type that holds I or Q, and its bytes in the file. One byte is centred on 128."""
    fields = layout.format
    code, channels, frame, bits = (layout.number(fields[n : n + 2]) for n in (0, 2, 12, 14))
    code = layout.number(fields[24:28]) if code == _EXTENSIBLE else code
    if code not in (_PCM, _FLOAT):
        raise InputError("it is damaged, or no PCM or float WAV file; save it as one")
    if channels != 2:
        raise InputError("a WAV file must be stereo, with I on the left and Q on the right")
    width = frame // 2
    if frame % 2 or not 0 < bits <= 8 * width <= 64 or (code == _FLOAT and width not in (4, 8)):
        raise InputError(f"its header is damaged: {bits} bits, and {frame} bytes for I and Q")
    letter = "f" if code == _FLOAT else "u" if width == 1 else "i"
    size = 1 << (width - 1).bit_length()
    return np.dtype(f"{'<' if layout.order == 'little' else '>'}{letter}{size}"), width


def _joined(path: Path, layout: Layout, size: int) -> Iterator[bytearray]:
    """The data of all chunks, ``size`` bytes at a time."""
    block = bytearray()
    with path.open("rb") as file:
        for index in range(0, len(layout.spans), 2):
            start, left = layout.spans[index : index + 2]
            file.seek(start)
            while left:
                if not (data := file.read(min(left, size - len(block)))):
                    raise InputError("it ends early; it is truncated")
                block += data
                left -= len(data)
                if len(block) == size:
                    yield block
                    block = bytearray()
    yield block


def sdriq_bits(path: Path) -> int | None:
    """The sample size, if the file opens with a sound header."""
    with path.open("rb") as file:
        header = file.read(_SDRIQ_HEADER)
    bits, checksum = (int.from_bytes(header[n : n + 4], "little") for n in (20, 28))
    return bits if bits in _SDRIQ_TYPES and zlib.crc32(header[:28]) == checksum else None


def sdriq(path: Path, format: str | None) -> list[Stream]:
    """24-bit samples lie in the lower bits of 32."""
    if (bits := sdriq_bits(path)) is None:
        raise InputError("its .sdriq header is damaged or older than SDRangel 4.2.1; repair it")
    kind, size = np.dtype(_SDRIQ_TYPES[bits]), path.stat().st_size - _SDRIQ_HEADER
    if format is not None and samples.component(format) != kind:
        raise InputError(f"it states that its samples have {bits} bits; drop the format key")
    (stream,) = samples.interleaved(samples.opener(path), kind, _SDRIQ_HEADER, size)
    gain = np.float32(2 ** (8 * kind.itemsize - bits))
    return [Stream(stream.length, lambda: (gain * block for block in stream.blocks()))]
