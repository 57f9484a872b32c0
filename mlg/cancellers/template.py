"""The canceller for pulses that repeat. It needs no model of a pulse."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from mlg.arrays import Integers, power
from mlg.cancellers.averaging import SMOOTHING
from mlg.cancellers.base import PulseCanceller, is_followed
from mlg.cancellers.gaussian import posterior
from mlg.cancellers.pulses import LEAST_GAP, near, pulse_spans
from mlg.cancellers.repeating import MARGIN, repeating

_LEFT_OVER = 5  # times the variance; what is weaker after the subtraction is not worth erasing
_NARROW_BIAS = 1.5  # so that the dips within a pulse are still erased
_GONE = 1.5  # times the variance; with no greater misfit, nothing of a pulse is left
# A pulse that repeats falls by 25 dB or more. A poorer fit smears it, and the next canceller loses.
_LEAST_FALL = 100
_BRIEF = 64  # samples; a shorter pulse fills too much of the band for anything but erasing
_DENSE = 0.25  # of the time; with more pulses, no OFDM symbol shows the masks what is usual


class TemplateCanceller(PulseCanceller):
    """Finds the pulses that resemble each other, and subtracts from each the mean of the others.

    Where the echoes change from pulse to pulse, it also fits a short filter to each pulse. It
    erases what then remains strong: a pulse that was clipped, or that resembles no other. If a
    further canceller follows, it leaves such pulses to that one, unless they are brief or dense.
    """

    context = 8192

    def estimate(self, r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        rows = map(self.estimate_jointly, r[:, None], variance[:, None])
        means, spreads = zip(*rows, strict=True)
        return torch.cat(means), torch.cat(spreads)

    @torch.no_grad()
    def estimate_jointly(self, r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        if not len(spans := pulse_spans(r, variance)):
            return torch.zeros_like(r), torch.zeros_like(variance)
        if is_followed():
            pulses = repeating(r, variance, spans, _is_explained)
            spans = _brief_or_dense(r - pulses, variance)
        else:
            pulses = repeating(r, variance, spans, _leaves_less_to_erase)
        places = near(spans, r.shape[1], MARGIN).nonzero()[:, 0]
        spread = torch.zeros_like(variance)
        if len(places):
            left = _power_left(r - pulses, places) - _LEFT_OVER * variance[:, places]
            own = pulses[:, places], left.clamp(min=0), r[:, places], variance[:, places]
            pulses[:, places], spread[:, places] = posterior(*own)
        return pulses, spread


def _power_left(rest: Tensor, places: Tensor) -> Tensor:
    """The wide mean is not misled by chance, and the narrow one keeps a pulse's edges sharp."""
    half = SMOOTHING // 2
    around = pad(power(rest), (half, half)).unfold(1, SMOOTHING, 1)[:, places]
    return around.mean(-1).minimum(_NARROW_BIAS * around[..., half - 1 : half + 2].mean(-1))


def _brief_or_dense(r: Tensor, variance: Tensor) -> Integers:
    spans = pulse_spans(r, variance, LEAST_GAP)
    lengths = spans[:, 1] - spans[:, 0]
    return spans if lengths.sum() > _DENSE * r.shape[1] else spans[lengths <= _BRIEF]


def _is_explained(before: Tensor, after: Tensor) -> Tensor:
    return _LEAST_FALL * (after.mean((1, 2)) - _GONE) <= before.mean((1, 2))


def _leaves_less_to_erase(before: Tensor, after: Tensor) -> Tensor:
    """A poor fit spreads a short pulse over samples that were clean."""
    cost_before, cost_after = (x.clamp(max=_LEFT_OVER).mean((1, 2)) for x in (before, after))
    return cost_after < cost_before
