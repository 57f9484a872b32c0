"""The canceller for interference that is narrow in frequency at any one time."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from mlg import validation
from mlg.arrays import power
from mlg.cancellers.base import PulseCanceller
from mlg.cancellers.gaussian import UNSEEN, posterior
from mlg.validation import InputError

_OVERLAP = 2  # windows that cover each sample
_STANDS_OUT = 3.5  # times the noise, after smoothing; under 1 % of quiet bins do
_MOST_OWN = 0.999
_FLOOR_STEP = 3  # the median needs only some of the bins
_TINY = 1e-9


def predicted_from_spectrum(r: Tensor, variance: Tensor, window: int) -> tuple[Tensor, Tensor]:
    """The mean and variance of I at each sample, from the short-time spectrum of the others."""
    length, hop = r.shape[-1], window // _OVERLAP
    lead = window - hop
    taper = torch.sin(math.pi * (torch.arange(window).to(variance) + 0.5) / window)
    taper = taper * math.sqrt(2 / window)

    def framed(x: Tensor) -> Tensor:
        return pad(x, (lead, lead + -length % hop)).unfold(-1, window, hop)

    def joined(frames: Tensor) -> Tensor:
        out = frames.new_zeros(len(r), frames.shape[1] + _OVERLAP - 1, hop)
        for step, part in enumerate(frames.split(hop, -1)):
            out[:, step : step + frames.shape[1]] += part
        return out.flatten(1)[:, lead : lead + length]

    spectrum = torch.fft.fft(framed(r) * taper)
    levels = power(spectrum)
    seen = variance < UNSEEN
    noise = (framed(variance * seen) @ taper.square())[..., None]
    # What is spread over all bins cannot be subtracted, and raises the noise.
    excess = levels[..., ::_FLOOR_STEP] / math.log(2) - noise
    floor = excess.flatten(1).median(1).values.clamp(min=0)[:, None]
    noise = noise + floor[..., None] + _TINY
    around = pad(levels, (0, 0, 1, 1))
    around = levels.roll(1, -1) + levels.roll(-1, -1) + around[:, 2:] + around[:, :-2]
    levels = levels / 3 + around / 6 + _TINY
    gains = (1 - noise / levels) * (levels > _STANDS_OUT * noise)

    mean = joined(torch.fft.ifft(gains * spectrum) * (hop * taper))
    shares = gains.mean(-1, keepdim=True) * (hop * taper.square())
    self_share = joined(shares).clamp(max=_MOST_OWN)
    boost = 1 / (1 - self_share)
    return (mean - self_share * r) * boost, joined(shares * noise) * boost + floor


class WienerCanceller(PulseCanceller):
    """A gain of 1 − variance/power in the bins of a short-time spectrum that stand out."""

    def __init__(self, window: int = 32) -> None:
        """The default suits chirps that cross the band in some hundreds of samples."""
        self.window = validation.integer("window", window, _OVERLAP, 2048)
        if self.window % _OVERLAP:
            raise InputError(f"window must be a multiple of {_OVERLAP}, got {window}")

    def estimate(self, r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        return posterior(*predicted_from_spectrum(r, variance, self.window), r, variance)
