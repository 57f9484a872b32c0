"""The blend of a canceller's rounds that gives the best GMI on draws of a channel."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import to_numpy
from mlg.cancellers.blend import SURE, Blend, Part
from mlg.cancellers.loop import Cleaned, Link
from mlg.channels.base import Channel
from mlg.channels.ofdm import in_whole_frames
from mlg.constellations.constellation import Constellation
from mlg.constellations.labelling import has_bits
from mlg.detectors.base import Detector

MOST_PARTS = 4
_ROW, _ROWS, _POOL = 1024, 48, 8  # the rows are picked from that many times more
_WIDENINGS, _SHARES = (1.0, 3.0), (0.03, 0.15, 0.5)
_HEDGE = Part(1, share=1e-3)  # against wrong endings that are too rare to show in the draws
_MARGINS = (0.1, 0.0, -0.2)  # the loop flatters itself by up to the first
_MATTERS = 0.002  # bits a symbol; about the noise of a paired difference on these draws


class Draws(NamedTuple):
    """Rows of symbols, of y with any h, and the weight of each row."""

    sent: Tensor
    arrived: list[Tensor]
    weights: Tensor


def drawn(points: Constellation, channel: Channel) -> Draws:
    """Loud rows are picked more often and count for less, so that rare pulses are among them."""
    length, sent = in_whole_frames(_ROW, channel), to_numpy(points.points).astype(complex)
    symbols = np.random.default_rng(0).integers(points.order, size=(_POOL * _ROWS, length))
    y, h = channel.draw_link(sent, symbols, 0)
    residuals = y - channel.gain * sent[symbols] * (1 if h is None else h)
    loudness = np.log1p(abs(residuals) ** 2).mean(1)
    chances = loudness - loudness.min() + (loudness.mean() - loudness.min()) / 2 + 1e-9
    ranked = chances.argsort()
    marks = (np.arange(_ROWS) + 0.5) / _ROWS * chances.sum()
    rows = ranked[chances[ranked].cumsum().searchsorted(marks)]
    arrived = [torch.from_numpy(x[rows].astype(np.complex64)) for x in (y, h) if x is not None]
    weights = torch.from_numpy(1 / chances[rows]).float()
    return Draws(torch.from_numpy(symbols[rows]), arrived, weights / weights.sum())


class Judge(NamedTuple):
    """Blends of ``rounds``, on the draws that made them. ``gaussian`` scores whitened samples."""

    rounds: Sequence[Cleaned]
    link: Link
    draws: Draws
    gaussian: Detector

    def best_parts(self) -> tuple[list[Part], float]:
        """Added greedily, with the bits that a symbol then loses.

        In a tie the last round is preferred, since real interference may be worse than the belief.
        """
        options = [Part(n, x) for n in reversed(range(len(self.rounds))) for x in _WIDENINGS]
        chances = {part: self._right(Blend([part])) for part in options}
        losses = {part: self._lost(right) for part, right in chances.items()}
        first = next(x for x in options if losses[x] <= min(losses.values()) + _MATTERS)
        parts, right, loss = [first], chances[first], losses[first]
        while len(parts) < MOST_PARTS - 1:
            better, part, share = min(
                (self._lost(right.lerp(chances[part], share)), part, share)
                for part in options
                for share in _SHARES
            )
            if better > loss - _MATTERS:
                break
            parts, loss = _joined(parts, part._replace(share=share)), better
            right = right.lerp(chances[part], share)
        return _joined(parts, _HEDGE) if min(x.round for x in parts) > 1 else parts, loss

    def best_blend(self) -> Blend:
        """With the strictest guard that costs nothing here."""
        parts, _ = self.best_parts()
        most = self._lost(self._right(Blend(parts))) + _MATTERS
        guarded = (Blend(parts, margin) for margin in _MARGINS if parts[0].round)
        return next((x for x in guarded if self._lost(self._right(x)) <= most), Blend(parts))

    def _right(self, blend: Blend) -> Tensor:
        """``[rows, time, bits]``: the posterior of each bit sent, or of a symbol without bits."""
        pairs = zip(blend.whitened(self.rounds, self.link), blend.parts, strict=True)
        chances = [x.share * self._chances(z.flatten(1), h.flatten(1)) for (z, h), x in pairs]
        return torch.stack(chances).sum(0)

    def _chances(self, z: Tensor, gains: Tensor) -> Tensor:
        points, sent = self.gaussian.constellation, self.draws.sent
        if has_bits(points.order):
            llr = self.gaussian.llr(z, gains).cpu() * (2 * points.bits.cpu() - 1)[sent]
            return llr.clamp(-2 * SURE, 2 * SURE).sigmoid()
        logs = [
            self.gaussian.logits(*row).cpu().log_softmax(-1).gather(-1, own[:, None])
            for *row, own in zip(z, gains, sent, strict=True)
        ]
        return torch.stack(logs).clamp(min=-2 * SURE).exp()

    def _lost(self, right: Tensor) -> float:
        return -float(right.log().sum((1, 2)) @ self.draws.weights) / right.shape[1] / math.log(2)


def _joined(parts: list[Part], new: Part) -> list[Part]:
    return [*(part._replace(share=part.share * (1 - new.share)) for part in parts), new]
