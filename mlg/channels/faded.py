"""Rician fading of the signal, with gains that the receiver knows."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mlg import validation
from mlg.arrays import Complexes, Integers
from mlg.channels.base import Channel, drawn_key, sent_signal
from mlg.channels.stages import Stage, stage_of
from mlg.channels.streams import Stream

MOST_COHERENCE = 10**6
_STREAM = 2**62  # keeps the gains apart from the blocks of the disturbance, under one key


class FadedChannel(Stage, name="faded", place=4):
    """Y = √S·h·X + I + N, with h = (√K·exp(jφ) + W)/√(1 + K), W ~ CN(0, 1) and φ uniform.

    Each row of the last axis starts a new block of ``coherence`` symbols, which share one h.
    """

    known_to_receiver = True

    def __init__(self, inner: Channel, rice_k: float, coherence: int = 1) -> None:
        super().__init__(inner)
        self.rice_k = validation.real("rice_k", rice_k, 0, math.inf)
        self.coherence = validation.integer("coherence", coherence, 1, MOST_COHERENCE)

    @property
    def memory_length(self) -> float:
        return max(self.coherence * (self.coherence > 1), super().memory_length)

    def marginal(self) -> Channel:
        return self.replace(coherence=1).marginal() if self.coherence > 1 else super().marginal()

    def forward(
        self, x: Any, generator: torch.Generator | None = None, return_h: bool = False
    ) -> Any:
        x = sent_signal(x)
        h = torch.from_numpy(self._gains(x.shape, drawn_key(generator))).to(x.dtype).to(x.device)
        y: Tensor = self._inner(h * x, generator)
        return (y, h) if return_h else y

    def draw_link(
        self, points: Complexes, symbols: Integers, key: int, lead: int = 0
    ) -> tuple[Complexes, Complexes]:
        h = self._gains(symbols.shape, key, lead)
        faded = (h * points.take(symbols)).ravel()
        return self._inner.draw_received(faded, np.arange(h.size).reshape(h.shape), key), h

    def draw_received(self, points: Complexes, symbols: Integers, key: int) -> Complexes:
        return self.draw_link(points, symbols, key)[0]

    def _gains(self, shape: tuple[int, ...], key: int, lead: int = 0) -> Complexes:
        *rows, length = shape or (1,)
        skipped = -lead % self.coherence
        blocks = *rows, -(-(length + skipped) // self.coherence)
        rng = Stream(key, _STREAM)
        scattered = 1 / (1 + self.rice_k)
        h = rng.normal(0, math.sqrt(scattered / 2), (*blocks, 2)).view(np.complex128)[..., 0]
        if self.rice_k:
            h += math.sqrt(1 - scattered) * np.exp(2j * np.pi * rng.random(blocks))
        if self.coherence > 1:
            h = h.take((np.arange(length) + skipped) // self.coherence, axis=-1)
        return h.reshape(shape)


def is_faded(channel: Channel) -> bool:
    return stage_of(channel, FadedChannel) is not None


def unfaded(channel: Channel) -> Channel:
    """Fading acts last, so this is all the rest."""
    return channel._inner if isinstance(channel, FadedChannel) else channel


def is_integrable(channel: Channel) -> bool:
    """Whether it can be integrated: under fading, the received points are not fixed."""
    return channel.has_density and not is_faded(channel)
