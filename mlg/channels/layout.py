"""How a link's symbols are arranged in independent rows, whose last axis is time."""

import math
from dataclasses import dataclass
from typing import Self

from mlg.channels import replay
from mlg.channels.base import Channel
from mlg.channels.faded import is_faded, unfaded
from mlg.channels.ofdm import frame_of, in_whole_frames

ROW = 1024  # symbols, where order matters
_PACKED = 4096  # symbols, of the codewords that share a row under OFDM
_LEAST_GUARD = 64  # symbols at each end of a row, so that a pulse can begin outside it
_SHORT_ROW = 64  # symbols; in a small batch, many short rows meet more pulses than one long row
_LEAST_OFDM_SYMBOLS = 8  # in a batch, since the subcarriers of one meet the same pulse


@dataclass(frozen=True)
class Layout:
    """A row of ``channel`` has ``length`` symbols that count, and ``guard`` more at each end.

    The symbols that count begin at one of ``starts``, and hold ``codewords`` end to end. The rows
    are ``in_order`` if the errors within one may depend on each other.
    """

    channel: Channel
    length: int
    in_order: bool = True
    guard: int = 0
    codewords: int = 1
    starts: range = range(1)

    @classmethod
    def for_symbols(cls, link: Channel, ordered: bool, context: int, most: int) -> Self:
        """For counting up to ``most`` symbols. A row is one symbol where nothing has memory.

        A receiver that is ``ordered`` uses the order of its samples, and ``context`` neighbours.
        """
        channel = _as_seen(link, ordered)
        in_order, block = ordered or channel.memory_length > 0, frame_of(channel)
        wanted = min(max(ROW, context), most) if in_order else 1
        length = max(wanted - wanted % block, block)
        return cls(channel, length, in_order, _guard(channel, ordered, context))

    @classmethod
    def for_code(cls, link: Channel, ordered: bool, context: int, symbols: int) -> Self:
        """For codewords of that many ``symbols``. Under OFDM, several share a row."""
        channel = _as_seen(link, ordered=True)
        block, guard = frame_of(channel), _guard(channel, ordered, context)
        codewords = max(_PACKED // symbols, 1) if block > 1 else 1
        # Codewords that follow each other start at any of these subcarriers.
        starts = range(0, block, math.gcd(symbols, block))
        in_order = ordered or channel.memory_length > 0
        return cls(channel, codewords * symbols, in_order, guard, codewords, starts)

    @classmethod
    def for_fitting(cls, link: Channel, ordered: bool, length: int) -> Self:
        """Rows of at least ``length`` symbols. Of a capture, they hold the training segment."""
        channel = _as_seen(replay.for_training(link), ordered)
        return cls(channel, in_whole_frames(length, channel))

    @classmethod
    def for_batch(cls, link: Channel, count: int, length: int | None) -> tuple[Self, int]:
        """For a training step of about ``count`` symbols, with the number of rows.

        A model with memory gives the ``length`` that it needs.
        """
        link = replay.for_training(link)
        if length is not None:
            length = in_whole_frames(length, link)
            return cls(replay.in_order(link), length), max(count // length, 1)
        if (block := frame_of(link)) > 1:
            return cls(link, block), max(-(-count // block), _LEAST_OFDM_SYMBOLS)
        length = math.gcd(count, _SHORT_ROW) if link.memory_length else count
        return cls(link, length), count // length

    @property
    def width(self) -> int:
        """All the symbols of a row."""
        return in_whole_frames(self.starts[-1] + self.length, self.channel) + 2 * self.guard

    @property
    def burst(self) -> float:
        """The most symbols of a row that one burst of interference reaches."""
        return min(max(unfaded(self.channel).memory_length, 1), self.length)

    @property
    def shared(self) -> int:
        """The most symbols of a row that share one fade or one OFDM symbol."""
        fade: int = self.channel.settings["coherence"] if is_faded(self.channel) else 1
        return min(max(fade, frame_of(self.channel)), self.length)


def _as_seen(link: Channel, ordered: bool) -> Channel:
    """Where order does not matter, only the distribution of one sample does."""
    return replay.in_order(link) if ordered else link.marginal()


def _guard(channel: Channel, ordered: bool, context: int) -> int:
    has_memory = ordered or unfaded(channel).memory_length > 0
    least = _LEAST_GUARD if has_memory and frame_of(channel) == 1 else 0
    return in_whole_frames(max(least, context), channel)
