"""From the loop's rounds to one posterior.

A late round can settle on wrong symbols and be sure of them, while an early one is modest. So the
posterior is a mixture of those of a few rounds.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from mlg.detectors.cancelling.guard import stands_aside
from mlg.detectors.cancelling.loop import Cleaned, Link

SURE = 30.0  # nats; twice that is still a normal number in single precision


class Part(NamedTuple):
    """The posterior after ``round``, with its variance times ``widening``. Round 0 is Euclidean."""

    round: int
    widening: float = 1.0
    share: float = 1.0


class Blend(NamedTuple):
    """The main part is first. A higher ``margin`` makes the guard stricter, and None lifts it."""

    parts: Sequence[Part]
    margin: float | None = None

    def whitened(self, rounds: Sequence[Cleaned], link: Link) -> Iterator[tuple[Tensor, Tensor]]:
        """For each part, z and the gains, scaled so that what is left has a variance of 1."""
        chosen = [Cleaned(rounds[n].z, rounds[n].variance * x) for n, x, _ in self.parts]
        if self.margin is not None:
            aside, plain = stands_aside(chosen[0], link, rounds[0].variance, self.margin)
            if aside.any():
                chosen = [Cleaned(link.y.where(aside, z), plain.where(aside, w)) for z, w in chosen]
        for z, variance in chosen:
            weight = variance.rsqrt()
            yield z * weight, link.gains * weight

    def logits(self, each: Sequence[Tensor]) -> Tensor:
        """The log posterior, from each part's logits."""
        pairs = zip(each, self.parts, strict=True)
        terms = (x.log_softmax(-1) + math.log(part.share) for x, part in pairs)
        return functools.reduce(torch.logaddexp, terms)

    def llr(self, each: Sequence[Tensor]) -> Tensor:
        """The same bit by bit. What all parts agree on beyond certainty is set aside meanwhile."""
        least, most = (functools.reduce(f, each) for f in (torch.minimum, torch.maximum))
        agreed = (least - SURE).clamp_(min=0) + (most + SURE).clamp_(max=0)
        ones, zeros = torch.zeros_like(agreed), torch.zeros_like(agreed)
        for llr, part in zip(each, self.parts, strict=True):
            odds = (llr - agreed).clamp_(-2 * SURE, 2 * SURE).exp_()
            chance = (odds + 1).reciprocal_()
            ones.addcmul_(odds, chance, value=part.share)
            zeros.add_(chance, alpha=part.share)
        return ones.div_(zeros).log_().add_(agreed)
