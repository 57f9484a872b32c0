"""Where a WAV file's samples lie, whatever its header claims.

A recorder may write many ``data`` chunks, and one that is stopped leaves sizes that are stale or
zero. So a size is trusted only if sound chunks lead on from there, to more data or to the end.
"""

import os
import re
from array import array
from typing import IO, Literal

import numpy as np

from mlg.validation import InputError

_ID3V2 = re.compile(rb"ID3[\2-\4]\0.\0[\0-\x7f]{3}", re.DOTALL)  # a tag that is no chunk
_NAME = re.compile(rb"[ -~]{4}")
# Chunks that are taken for what they are even if the file ends within them.
_KNOWN = b"LIST,JUNK,junk,id3 ,ID3 ,auxi,bext,cue ,iXML,axml,kiwi,PEAK,fact,_PMX,smpl".split(b",")
_IN_DS64 = 0xFFFFFFFF  # RF64 keeps the true size in its first chunk
_MOST_METADATA = 2**24  # bytes, in a chunk that is looked for among samples
_FIRST_LOOK, _WIDEST_LOOK, _MOST_PADDING = 2**12, 2**22, 2**12  # bytes
_ID3V1_BYTES = 128


class Layout:
    """``format`` is the body of the ``fmt`` chunk. ``spans`` are starts and sizes, in turn."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._end = file, os.fstat(file.fileno()).st_size
        head = self._read(0, 12)
        if head[:4] not in (b"RIFF", b"RIFX", b"RF64", b"BW64") or head[8:] != b"WAVE":
            raise InputError("it is truncated or no WAV file")
        self.order: Literal["big", "little"] = "big" if head[:4] == b"RIFX" else "little"
        self.format, self.spans, self.declared = b"", array("q"), 0
        self._long_sizes: dict[bytes, int] = {}
        if self._read(max(self._end - _ID3V1_BYTES, 0), 3) == b"TAG":  # as music players append
            self._end -= _ID3V1_BYTES
        place = self._next_data(12)
        if place is None or place == self._end:
            raise InputError("it is truncated or damaged before its first samples")
        while place < self._end:
            start, size = place + 8, self._header(place)[1]
            self.declared += size
            if (following := self._after(start, size)) is None:
                size, following = self._found_end(start)
            self.spans.extend((start, size))
            place = following

    def number(self, data: bytes) -> int:
        return int.from_bytes(data, self.order)

    def _read(self, place: int, count: int) -> bytes:
        self._file.seek(place)
        return self._file.read(max(min(count, self._end - place), 0))

    def _header(self, place: int) -> tuple[bytes, int]:
        header = self._read(place, 8)
        name, size = header[:4], self.number(header[4:])
        return name, self._long_sizes.get(name, size) if size == _IN_DS64 else size

    def _after(self, start: int, size: int) -> int | None:
        """The next data, if these end where they say."""
        stop = start + size
        if stop > self._end:
            return None
        if size and self._end - stop <= _MOST_PADDING and not any(self._read(stop, _MOST_PADDING)):
            return self._end
        return self._next_data(self._padded(stop, size))

    def _padded(self, stop: int, size: int) -> int:
        """A chunk of odd size is followed by a byte, which some writers leave out."""
        if not size % 2 or stop == self._end:
            return stop
        (name, length), left = self._header(stop), self._end - stop - 8
        unpadded = name == b"data" or (
            _NAME.fullmatch(name) and length <= min(left, _MOST_METADATA)
        )
        return stop if unpadded else stop + 1

    def _next_data(self, place: int) -> int | None:
        """From chunk to chunk, up to data or the end of the file. None if they are no chunks."""
        while place < self._end:
            name, size = self._header(place)
            body, stop = place + 8, place + 8 + size
            if name == b"data":
                return place if body <= self._end else self._end
            if _ID3V2.match(self._read(place, 10)):
                return self._end
            if name in (b"RIFF", b"RF64", b"LIST") and self._read(body, 4) in (b"WAVE", b"wavl"):
                raise InputError("it holds one recording within or after another; save them apart")
            if not _NAME.fullmatch(name) or stop > self._end:
                return self._end if name in _KNOWN and size <= _MOST_METADATA else None
            self._take(name, body, size)
            place = self._padded(stop, size)
        return self._end

    def _take(self, name: bytes, start: int, size: int) -> None:
        if name == b"fmt ":
            body = self._read(start, min(size, 40))
            if self.format not in (b"", body):
                raise InputError("its format changes on the way; save the parts apart")
            self.format = body
        elif name == b"ds64":
            body = self._read(start, min(size, _FIRST_LOOK))
            entries = [b"data" + body[8:16], *(body[n : n + 12] for n in range(28, len(body), 12))]
            self._long_sizes = {each[:4]: self.number(each[4:]) for each in entries}

    def _found_end(self, start: int) -> tuple[int, int]:
        """The true size of data, which is up to the first sound chunk, and the next data."""
        frame = self.number(self.format[12:14]) or 1
        place, look = start, _FIRST_LOOK
        while place < self._end:
            count = max(look // frame, 1)
            block = np.frombuffer(self._read(place, count * frame + 8).ljust(8), np.uint8)
            headers = np.lib.stride_tricks.sliding_window_view(block, 8)[: count * frame : frame]
            small = headers[:, 7 if self.order == "little" else 4] == 0
            near = np.flatnonzero((small & (headers[:, 0] > 32)) | (headers[:, 0] == ord("d")))
            named = near[((headers[near, :3] >= 32) & (headers[near, :3] < 127)).all(1)]
            for stop in (place + frame * named).tolist():
                if (following := self._sound_from(stop)) is not None:
                    return stop - start, following
            place, look = place + count * frame, min(2 * look, _WIDEST_LOOK)
        return self._end - start, self._end

    def _sound_from(self, place: int) -> int | None:
        """Strong samples can spell ``data`` by chance, and so its size must make sense too."""
        name, size = self._header(place)
        if name == b"data" and size > _MOST_METADATA and size != _IN_DS64:
            return place if self._after(place + 8, size) is not None else None
        return self._next_data(place)
