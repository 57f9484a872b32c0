"""Random symbols through a channel, in independent rows whose last axis is time."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import Array, Complexes, Integers, to_numpy
from mlg.channels import replay
from mlg.channels.audit import warn
from mlg.channels.base import Channel
from mlg.channels.faded import is_faded, unfaded
from mlg.channels.ofdm import frame_of, in_whole_frames
from mlg.channels.recorded import STRETCHES
from mlg.detectors.base import Detector, given
from mlg.limits import InputError

_ROW = 1024  # symbols, where order matters
_PACKED = 4096  # symbols, of the codewords that share a row under OFDM
_LEAST_GUARD = 64  # uncounted symbols at each end of a row, as context for a detector with memory
_MOST_SAMPLES = 2**20  # in one batch
_SEEN_POWER = 0.9  # of the interference's mean power; a run with less has missed a burst
_NOISE_MARGIN = 4  # standard deviations of the noise's energy


class Batch(NamedTuple):
    """The counted ``symbols``, all that arrives, and where in that the counted ones lie."""

    symbols: Integers
    y: Complexes
    h: Complexes | None
    counted: tuple[slice | Integers, slice | Integers]

    def through(self, method: Callable[..., Tensor], dtype: type = np.complex128) -> Array:
        """A detector's output for the counted symbols."""
        arrived = (torch.from_numpy(x.astype(dtype, copy=False)) for x in given(self.y, self.h))
        return to_numpy(method(*arrived))[self.counted]


class Transmitter:
    """A row is one symbol where nothing has memory, unless ``length`` is given.

    Without a ``length``, detectors that have no memory get the channel's marginal law: only that
    decides how they do on one symbol.

    Under OFDM a row is whole frames, which hold several ``codewords`` of that length end to end.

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
        coded = length is not None
        warn(*channel.declaration_faults())
        for each in detectors:
            each.require_link(channel)
        remembering, self._frame = any(x._remembers for x in detectors), frame_of(channel)
        self._channel = channel = channel if coded or remembering else channel.marginal()
        memory = unfaded(channel).memory_length
        self.in_order = channel.memory_length > 0 or remembering
        context = max(each._context_needed() for each in detectors)
        guarded = self._frame == 1 and (memory > 0 or remembering)
        self._guard = in_whole_frames(max(_LEAST_GUARD * guarded, context), channel)
        row = min(max(_ROW, context), most) if self.in_order else 1
        length = length or max(row - row % self._frame, self._frame)
        self.codewords = max(_PACKED // length, 1) if coded and self._frame > 1 else 1
        self.length = self.codewords * length
        # Codewords that follow each other start at any of these places in a frame.
        self._starts = np.arange(0, self._frame, math.gcd(length, self._frame))
        self._width = (
            in_whole_frames(int(self._starts[-1]) + self.length, channel) + 2 * self._guard
        )
        self.burst = min(max(memory, 1), self.length)
        self.most_rows = max(_MOST_SAMPLES // self._width, STRETCHES)
        self._watching, self._counted, self._energy = self.burst > 1 and not coded, 0, 0.0
        # A codeword that is scattered over a whole capture belongs to no stretch of it.
        scattered = coded and not memory
        self._parts, self.capture_length = (
            ([channel], math.inf) if scattered else replay.stretches(channel)
        )
        self.stretches, self._sent = min(len(self._parts), STRETCHES), 0

    def send(self, rows: int) -> Batch:
        symbols = self._rng.integers(len(self._points), size=(rows, self._width))
        short = -rows % self.stretches
        padded = np.pad(symbols, [(0, short), (0, 0)]) if short else symbols
        count, drawn = len(self._parts), []
        for index in range(min(count, len(padded))):
            part, key = self._parts[(self._sent + index) % count], int(self._rng.integers(2**63))
            drawn.append(
                given(*part.draw_link(self._points, padded[index::count], key, self._guard))
            )
        self._sent += len(padded)
        y, *h = (_interleaved(own, count)[:rows] for own in zip(*drawn, strict=True))
        counted: Any = np.s_[:, self._guard : self._guard + self.length]
        if len(self._starts) > 1:
            starts = self._guard + self._rng.choice(self._starts, (rows, 1))
            counted = np.arange(rows)[:, None], starts + np.arange(self.length)
        batch = Batch(symbols[counted], y, h[0] if h else None, counted)
        if self._watching:
            residuals = y[counted] - self._signal(batch)
            self._counted += residuals.size
            self._energy += float(np.square(residuals.view(np.float64)).sum()) - residuals.size
        return batch

    def send_burst(self, rows: int) -> Batch:
        """Like ``send``, but wholly within a Gaussian burst that has all the missed energy."""
        spread = math.sqrt((1 + (self.missed_energy or 0) / self.burst) / 2)
        batch = self.send(rows)
        y = self._rng.normal(0, spread, (*batch.y.shape, 2)).view(np.complex128)[..., 0]
        y[batch.counted] += self._signal(batch)
        return batch._replace(y=y)

    @property
    def missed_energy(self) -> float | None:
        """What the rows so far lack of the interference's energy; None if they are typical.

        Errors alone cannot show that a rare burst has not come yet, but the mean power does.
        """
        expected = self._channel.interference_power * self._counted if self._watching else 0
        if not expected:
            return None
        surely_seen = self._energy - _NOISE_MARGIN * math.sqrt(self._counted)
        return None if surely_seen > _SEEN_POWER * expected else expected - surely_seen

    @property
    def unseen_symbols(self) -> float:
        """How many symbols a burst or a fade may hit that is unlike all those drawn."""
        fade = self._channel.settings["coherence"] if is_faded(self._channel) else 1
        return max(
            min(max(fade, self._frame), self.length),
            1 if self.missed_energy is None else self.burst,
        )

    def _signal(self, batch: Batch) -> Complexes:
        sent: Complexes = self._channel.gain * self._points[batch.symbols]
        return sent if batch.h is None else sent * batch.h[batch.counted]


def _interleaved(parts: Sequence[Complexes], count: int) -> Complexes:
    if count == 1:
        return parts[0]
    out = np.empty((sum(map(len, parts)), parts[0].shape[1]), np.complex128)
    for index, part in enumerate(parts):
        out[index::count] = part
    return out


def by_stretch(values: Array, stretches: int) -> Array:
    """The sums of a batch's rows, for each stretch."""
    return np.array([values[index::stretches].sum() for index in range(stretches)])
