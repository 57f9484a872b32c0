"""From the loop's rounds to one posterior.

A late round can settle on wrong symbols and be sure of them, while an early one is modest. So the
posterior is a mixture of those of a few rounds. A guard leaves a row uncancelled if steady
interference explains it as well, since what arrives may be unlike the belief.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from mlg.arrays import power
from mlg.cancellers.loop import Cleaned, Link, soft_symbols

SURE = 30.0  # nats; twice that is still a normal number in single precision
_STEP = math.log(2) / 2  # between the guard's variances, one of which is the belief's
_OUTLIERS = 0.1  # the share of samples that the loop may get wholly wrong, at little cost
_BENEFIT = 8.0  # nats for each row, so that a short one is left to the loop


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
            lead, level = _lead(chosen[0], link, rounds[0].variance)
            if (steady := lead < self.margin * level.log()).any():
                chosen = [
                    Cleaned(link.y.where(steady, z), level.where(steady, w)) for z, w in chosen
                ]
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


@torch.no_grad()
def _lead(cleaned: Cleaned, link: Link, believed: Tensor) -> tuple[Tensor, Tensor]:
    """For each row: the nats a sample by which the loop beats a steady Gaussian, and its variance.

    The loop foretells each sample's disturbance from the others, so its likelihood is held out.
    """

    def row_mean(x: Tensor) -> Tensor:
        return x.mean((1, 2), keepdim=True)

    y = link.y
    rough = row_mean(power(y) - power(link.gains)).clamp(min=1)
    mean, spread, _ = soft_symbols(Cleaned(y, rough), link)  # a step of expectation–maximisation
    steps = (row_mean(power(y - mean) + spread).clamp(min=1) / believed).log() / _STEP
    level = believed * (_STEP * steps.round()).exp()
    steady, own = (soft_symbols(each, link).evidence for each in (Cleaned(y, level), cleaned))
    ratios = (own - steady).clamp(-SURE, SURE).exp()
    return row_mean((_OUTLIERS + (1 - _OUTLIERS) * ratios).log()) + _BENEFIT / y[0].numel(), level
