"""The blend of a canceller's rounds that gives the best GMI on training samples."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from mlg.channels.sampling import TrainingSamples
from mlg.constellations.labelling import has_bits
from mlg.detectors.base import Detector
from mlg.detectors.cancelling.blend import SURE, Blend, Part
from mlg.detectors.cancelling.loop import Cleaned, Link

MOST_PARTS = 4
_WIDENINGS, _SHARES = (1.0, 3.0), (0.03, 0.15, 0.5)
_HEDGE = Part(1, share=1e-3)  # against wrong endings that are too rare to show in the samples
_MARGINS = (0.3, 0.1, 0.0, -0.2)  # on weak bursts, the loop flatters itself by up to the first
_MATTERS = 0.002  # bits a symbol; about the noise of a paired difference on these samples


class Calibration(NamedTuple):
    """Tries blends of ``rounds`` on the ``samples`` that made them.

    ``gaussian`` scores whitened samples.
    """

    rounds: Sequence[Cleaned]
    link: Link
    samples: TrainingSamples
    gaussian: Detector

    def best_parts(self) -> tuple[list[Part], float]:
        """Added greedily, with the bits that a symbol then loses.

        In a tie the last round is preferred, since real interference may be worse than assumed.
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
            parts = _joined(parts, part._replace(share=share))
            loss = better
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
        points = self.gaussian.constellation
        sent = torch.from_numpy(self.samples.symbols)
        if has_bits(points.order):
            llr = self.gaussian.llr(z, gains).cpu() * (2 * points.bits.cpu() - 1)[sent]
            return llr.clamp(-2 * SURE, 2 * SURE).sigmoid()
        logs = [
            self.gaussian.logits(*row).cpu().log_softmax(-1).gather(-1, symbols[:, None])
            for *row, symbols in zip(z, gains, sent, strict=True)
        ]
        return torch.stack(logs).clamp(min=-2 * SURE).exp()

    def _lost(self, right: Tensor) -> float:
        nats = -right.log().sum((1, 2)).numpy()
        return float(nats @ self.samples.weights[:, 0]) / math.log(2)


def _joined(parts: list[Part], new: Part) -> list[Part]:
    return [*(part._replace(share=part.share * (1 - new.share)) for part in parts), new]
