"""Blocks of bits, written one at a time into a ``.npy`` file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from mlg.arrays import Array
from mlg.files.storage import atomic

_HEADER_BYTES = 128  # NumPy pads a header, so that its shape can be corrected in place


class BlockWriter:
    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._sizes = file, set[int]()
        self.blocks = self.bits = 0

    def add(self, block: Array) -> None:
        self._file.write(block.astype(np.int8).tobytes())
        self._sizes.add(len(block))
        self.blocks += 1
        self.bits += len(block)

    @property
    def shape(self) -> tuple[int, ...]:
        """A row for each block if all have one size, and otherwise all bits end to end."""
        return (self.blocks, *self._sizes) if len(self._sizes) == 1 else (self.bits,)


@contextmanager
def writing_blocks(path: Path) -> Iterator[BlockWriter]:
    with atomic(path) as draft, draft.open("wb") as file:
        file.seek(_HEADER_BYTES)
        yield (writer := BlockWriter(file))
        file.seek(0)
        header = {"descr": "|i1", "fortran_order": False, "shape": writer.shape}
        np.lib.format.write_array_header_1_0(file, header)
        assert file.tell() == _HEADER_BYTES
