"""The one routine that sends random symbols through a link.

Evaluation, fitting, tuning, calibration and training all take their samples from ``Sampler``.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import Array, Complexes, Floats, Integers, as_tensor, to_numpy
from mlg.channels import replay
from mlg.channels.base import Channel
from mlg.channels.faded import is_faded, unfaded
from mlg.channels.layout import ROW, Layout
from mlg.channels.recorded import SEGMENTS

TYPICAL_POWER = 0.9  # of the interference's mean power; samples with less have missed a pulse
_LEAST_ROWS = 48  # of training samples, so that a radar's ranges are covered
_ENOUGH_HIT = 32  # rows with pulses, which give their share to within a fifth
_SEARCH_BATCH = 2**20  # symbols
# The symbols searched for pulses. The first meets a few rows at the lowest duty, however long the
# pulses are, and takes some seconds. Pulses that hit symbols independently are far sooner found.
_LONGEST_SEARCH, _LONGEST_MEMORYLESS_SEARCH = 2**27, 2**22
_CAPTURE_PASSES = 16  # after which a search has seen all of a capture


class Batch(NamedTuple):
    """The ``symbols`` that count, all that arrives, and where in it those symbols lie."""

    symbols: Integers
    y: Complexes
    h: Complexes | None
    counted: tuple[slice | Integers, slice | Integers]

    def arrived(self, dtype: type = np.complex128) -> list[Tensor]:
        """A detector's arguments: y, and h if the link fades."""
        given = (x for x in (self.y, self.h) if x is not None)
        return [torch.from_numpy(x.astype(dtype, copy=False)) for x in given]

    def through(self, method: Callable[..., Tensor], dtype: type = np.complex128) -> Array:
        """A detector's output for the symbols that count."""
        return to_numpy(method(*self.arrived(dtype)))[self.counted]


@dataclass(frozen=True, eq=False)
class TrainingSamples:
    """Independent rows of a link's samples, as NumPy arrays of shape ``[rows, time]``.

    ``symbols`` are the indices of the points sent, ``h`` is None without fading, and ``residuals``
    are y − √S·h·x. Rows with rare pulses are included more often than they occur, so every mean
    must use ``weights``, which has a value for each sample and adds up to 1.
    """

    symbols: Integers
    y: Complexes
    h: Complexes | None
    residuals: Complexes
    weights: Floats

    def arrived(self, dtype: type = np.complex128) -> list[Tensor]:
        """A detector's arguments: y, and h if the link fades."""
        return Batch(self.symbols, self.y, self.h, np.s_[:, :]).arrived(dtype)


class Sampler:
    """Sends uniformly random ``points``, at unit mean energy, in the rows of ``layout``.

    Row n of a batch comes from segment n of a capture, modulo their number.
    """

    def __init__(self, layout: Layout, points: Complexes | Tensor, coded: bool = False) -> None:
        self.layout, self.channel = layout, layout.channel
        self._points, self._coded = as_tensor("points", points).detach(), coded
        self._rows_sent = 0

    @property
    def segments(self) -> int:
        return min(len(self._capture[0]), SEGMENTS)

    @property
    def capture_length(self) -> float:
        """In samples; infinite for a model."""
        return self._capture[1]

    def draw(self, rows: int, random: np.random.Generator | torch.Generator) -> Batch:
        """Training seeds its batches with torch, and all else with NumPy.

        Each kind of seed keeps the samples that it has always given.
        """
        shape, layout = (rows, self.layout.width), self.layout
        counted: Any = np.s_[:, layout.guard : layout.guard + layout.length]
        if isinstance(random, np.random.Generator):
            symbols = random.integers(len(self._points), size=shape)
            y, h = self._by_segment(symbols, random)
            if len(layout.starts) > 1:
                starts = layout.guard + random.choice(layout.starts, (rows, 1))
                counted = np.arange(rows)[:, None], starts + np.arange(layout.length)
        else:
            symbols = torch.randint(len(self._points), shape, generator=random).numpy()
            y, h = self._by_forward(symbols, random)
        return Batch(symbols[counted], y, h, counted)

    def signal(self, batch: Batch) -> Complexes:
        """√S·h·x, for the symbols that count."""
        points = to_numpy(self._points).astype(np.complex128)
        sent = (self.channel.gain * points).take(batch.symbols)
        return sent if batch.h is None else sent * batch.h[batch.counted]

    def interference_powers(self, batch: Batch) -> Floats:
        """The mean power of each row's residuals, less that of the noise."""
        residuals = batch.y[batch.counted] - self.signal(batch)
        parts = residuals.view(np.float64)
        return np.asarray(np.einsum("rt,rt->r", parts, parts) / residuals.shape[1] - 1)

    @cached_property
    def _capture(self) -> tuple[list[Channel], float]:
        # A codeword that is scattered over a whole capture belongs to no segment of it.
        if self._coded and not unfaded(self.channel).memory_length:
            return [self.channel], math.inf
        return replay.segments(self.channel)

    @torch.no_grad()
    def _by_forward(
        self, symbols: Integers, generator: torch.Generator
    ) -> tuple[Complexes, Complexes | None]:
        x = self._points[torch.from_numpy(symbols)]
        if not is_faded(self.channel):  # a user's own ``forward`` may take no ``return_h``
            return to_numpy(self.channel(x, generator=generator)), None
        y, h = self.channel(x, generator, return_h=True)
        return to_numpy(y), to_numpy(h)

    def _by_segment(
        self, symbols: Integers, rng: np.random.Generator
    ) -> tuple[Complexes, Complexes | None]:
        parts, points = self._capture[0], to_numpy(self._points).astype(np.complex128)
        short = -len(symbols) % self.segments
        padded = np.pad(symbols, [(0, short), (0, 0)]) if short else symbols
        drawn = []
        for index in range(min(len(parts), len(padded))):
            part, key = parts[(self._rows_sent + index) % len(parts)], int(rng.integers(2**63))
            drawn.append(
                part.draw_link(points, padded[index :: len(parts)], key, self.layout.guard)
            )
        self._rows_sent += len(padded)
        y = _interleaved([y for y, _ in drawn])[: len(symbols)]
        gains = [h for _, h in drawn if h is not None]
        return y, _interleaved(gains)[: len(symbols)] if gains else None


def training_samples(
    link: Channel,
    points: Complexes | Tensor | None = None,
    *,
    ordered: bool = False,
    count: int = 2**18,
    length: int = ROW,
    stream: Sequence[int] = (0, 0),
) -> TrainingSamples:
    """About ``count`` samples to fit on, in rows of ``length``. Without ``points``, x is 0.

    They hold the link's pulses, however rare those are. They never come from the part of a capture
    that is evaluated, nor from a random stream that an evaluator uses. Another ``stream`` gives
    other samples.
    """
    layout = Layout.for_fitting(link, ordered, length)
    sampler = Sampler(layout, np.zeros(1, np.complex128) if points is None else points)
    rows = max(count // layout.length, _LEAST_ROWS)
    batch, row_weights = _with_pulses(sampler, rows, np.random.default_rng([*stream, 1]))
    weights = np.repeat(row_weights[:, None] / layout.length, layout.length, axis=1)
    return TrainingSamples(*batch[:3], batch.y - sampler.signal(batch), weights)


def _with_pulses(sampler: Sampler, rows: int, rng: np.random.Generator) -> tuple[Batch, Floats]:
    """Rows with their weights. If few rows hold a pulse, more of those are searched for."""
    first, mean = sampler.draw(rows, rng), sampler.channel.interference_power
    powers = sampler.interference_powers(first)
    # The mean power is known, so rows that fall short of it show that pulses are missing.
    threshold = min(TYPICAL_POWER * mean, (float(np.median(powers)) + mean) / 2)
    hit, wanted = powers >= threshold, min(_ENOUGH_HIT, rows // 2)
    if hit.sum() >= wanted or sampler.channel.declaration_faults()[0]:
        return first, np.full(rows, 1 / rows)

    has_memory, length = sampler.layout.burst > 1, sampler.layout.length
    longest = _LONGEST_SEARCH if has_memory else _LONGEST_MEMORYLESS_SEARCH
    longest_rows = min(longest, _CAPTURE_PASSES * sampler.capture_length) / length
    found, hits, searched = [_rows_of(first, hit)], int(hit.sum()), rows
    while hits < wanted and searched < longest_rows:
        batch = sampler.draw(min(searched, max(_SEARCH_BATCH // length, rows)), rng)
        found.append(_rows_of(batch, sampler.interference_powers(batch) >= threshold))
        hits, searched = hits + len(found[-1].y), searched + len(batch.y)
    if not hits:
        if has_memory:
            warnings.warn(
                f"no pulse came in {searched * length:.1e} training samples, so detectors are "
                "fitted without pulses; make the pulses shorter or more frequent",
                stacklevel=1,
            )
        return first, np.full(rows, 1 / rows)

    kept = min(hits, rows // 2)
    with_pulses = _rows_of(_joined(found), rng.permutation(hits)[:kept])
    without = _rows_of(first, np.flatnonzero(~hit)[: rows - kept])
    share, order = hits / searched, rng.permutation(rows)
    weights = np.repeat([share / kept, (1 - share) / (rows - kept)], [kept, rows - kept])
    return _rows_of(_joined([with_pulses, without]), order), weights[order]


def _rows_of(batch: Batch, chosen: Array) -> Batch:
    h = None if batch.h is None else batch.h[chosen]
    return Batch(batch.symbols[chosen], batch.y[chosen], h, batch.counted)


def _joined(batches: Sequence[Batch]) -> Batch:
    symbols = np.concatenate([batch.symbols for batch in batches])
    y = np.concatenate([batch.y for batch in batches])
    gains = [batch.h for batch in batches if batch.h is not None]
    return Batch(symbols, y, np.concatenate(gains) if gains else None, batches[0].counted)


def _interleaved(parts: Sequence[Complexes]) -> Complexes:
    if len(parts) == 1:
        return parts[0]
    out = np.empty((sum(map(len, parts)), parts[0].shape[1]), np.complex128)
    for index, part in enumerate(parts):
        out[index :: len(parts)] = part
    return out
