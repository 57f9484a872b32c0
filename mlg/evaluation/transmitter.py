"""Random symbols through a channel, in independent rows whose last axis is time."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import Array, Complexes, Integers, to_numpy
from mlg.channels.base import Channel
from mlg.channels.recorded import STRETCHES
from mlg.detectors.base import Detector
from mlg.limits import InputError

_ROW = 1024  # symbols, where order matters
_GUARD = 64  # uncounted symbols at each end of a row, as context for a detector with memory


class Transmitter:
    """A row is one symbol where nothing has memory, unless ``length`` is given.

    Row n of a batch comes from stretch n of a capture, modulo their number.
    """

    def __init__(
        self,
        detectors: Sequence[Detector],
        channel: Channel,
        seed: int | Sequence[int],
        length: int | None = None,
        most: int = _ROW,
    ) -> None:
        sent = [each.constellation.scaled(1.0) for each in detectors]
        if not sent or any(x.shape != sent[0].shape or not np.allclose(x, sent[0]) for x in sent):
            raise InputError("simulate needs one or more detectors with the same constellation")
        self._points, self._rng = sent[0][0] + 1j * sent[0][1], np.random.default_rng(seed)
        self.in_order = channel.memory_length > 0 or any(each.has_memory for each in detectors)
        self.length = length or (min(_ROW, most) if self.in_order else 1)
        self.burst = min(max(channel.memory_length, 1), self.length)
        self._guard = _GUARD * self.in_order
        # A codeword that is scattered over a whole capture belongs to no stretch of it.
        scattered = length and not channel.memory_length
        self._parts, self.capture_length = (
            ([channel], math.inf) if scattered else channel.replayed_parts()
        )
        self.stretches, self._sent = min(len(self._parts), STRETCHES), 0

    def send(self, rows: int) -> tuple[Integers, Tensor]:
        """The counted symbols ``[rows, length]``, and all that arrives, guards included."""
        count, width = len(self._parts), self.length + 2 * self._guard
        symbols = self._rng.integers(len(self._points), size=(rows, width))
        short = -rows % self.stretches
        padded = np.pad(symbols, [(0, short), (0, 0)]) if short else symbols

        def draw(index: int) -> Complexes:
            part, key = self._parts[(self._sent + index) % count], int(self._rng.integers(2**63))
            return part.draw_received(self._points, padded[index::count], key)

        if count == 1:
            y = draw(0)
        else:
            y = np.empty(padded.shape, np.complex128)
            for index in range(min(count, len(y))):
                y[index::count] = draw(index)
        self._sent += len(padded)
        return symbols[:, self._guard : width - self._guard], torch.from_numpy(y[:rows])

    def payload(self, output: Tensor) -> Array:
        """A detector's output, less the guards."""
        return to_numpy(output)[:, self._guard : self._guard + self.length]


def by_stretch(values: Array, stretches: int) -> Array:
    """The sums of a batch's rows, for each stretch."""
    return np.array([values[index::stretches].sum() for index in range(stretches)])
