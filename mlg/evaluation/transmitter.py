"""Random symbols through a channel, in independent rows whose last axis is time."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import Array, Complexes, Integers, to_numpy
from mlg.channels import replay
from mlg.channels.audit import warn
from mlg.channels.base import Channel
from mlg.channels.recorded import STRETCHES
from mlg.detectors.base import Detector
from mlg.limits import InputError

_ROW = 1024  # symbols, where order matters
_LEAST_GUARD = 64  # uncounted symbols at each end of a row, as context for a detector with memory
_MOST_SAMPLES = 2**20  # in one batch
_SEEN_POWER = 0.9  # of the interference's mean power; a run with less has missed a burst
_NOISE_MARGIN = 4  # standard deviations of the noise's energy


class Transmitter:
    """A row is one symbol where nothing has memory, unless ``length`` is given.

    Without a ``length``, detectors that have no memory get the channel's marginal law: only that
    decides how they do on one symbol.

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
        warn(*channel.declaration_faults())
        remembering = any(each.has_memory for each in detectors)
        channel = channel if length or remembering else channel.marginal()
        self.in_order = channel.memory_length > 0 or remembering
        context = max(each._context_needed() for each in detectors)
        self._guard = max(_LEAST_GUARD, context) * self.in_order
        self.length = length or (min(max(_ROW, context), most) if self.in_order else 1)
        self._counts = slice(self._guard, self._guard + self.length)
        self.burst = min(max(channel.memory_length, 1), self.length)
        self.most_rows = max(_MOST_SAMPLES // (self.length + 2 * self._guard), STRETCHES)
        self._watched = channel if self.burst > 1 and not length else None
        self._counted, self._energy = 0, 0.0
        # A codeword that is scattered over a whole capture belongs to no stretch of it.
        scattered = length and not channel.memory_length
        self._parts, self.capture_length = (
            ([channel], math.inf) if scattered else replay.stretches(channel)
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
        counted = np.s_[:rows, self._counts]
        if self._watched:
            residuals = y[counted] - self._watched.gain * self._points[symbols[counted]]
            self._counted += residuals.size
            self._energy += float(np.square(residuals.view(np.float64)).sum()) - residuals.size
        return symbols[counted], torch.from_numpy(y[:rows])

    @property
    def missed_energy(self) -> float | None:
        """What the rows so far lack of the interference's energy; None if they are typical.

        Errors alone cannot show that a rare burst has not come yet, but the mean power does.
        """
        if self._watched is None:
            return None
        expected = self._watched.interference_power * self._counted
        surely_seen = self._energy - _NOISE_MARGIN * math.sqrt(self._counted)
        return None if surely_seen > _SEEN_POWER * expected else max(expected - surely_seen, 0.0)

    @property
    def unseen_symbols(self) -> float:
        """How many symbols one burst may hit that is unlike all those drawn."""
        return 1 if self.missed_energy is None else self.burst

    def send_burst(self, rows: int) -> tuple[Integers, Tensor]:
        """Like ``send``, but wholly within a Gaussian burst that has all the missed energy."""
        assert self._watched
        shape = rows, self.length + 2 * self._guard
        symbols = self._rng.integers(len(self._points), size=shape)
        spread = math.sqrt((1 + (self.missed_energy or 0) / self.burst) / 2)
        burst = self._rng.normal(0, spread, (*shape, 2)).view(np.complex128)[..., 0]
        y = torch.from_numpy(self._watched.gain * self._points[symbols] + burst)
        return symbols[:, self._counts], y

    def payload(self, output: Tensor) -> Array:
        """A detector's output, less the guards."""
        return to_numpy(output)[:, self._counts]


def by_stretch(values: Array, stretches: int) -> Array:
    """The sums of a batch's rows, for each stretch."""
    return np.array([values[index::stretches].sum() for index in range(stretches)])
