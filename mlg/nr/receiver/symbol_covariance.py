"""A covariance for each OFDM symbol, so that a pulse between the pilots is seen."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from mlg.arrays import power
from mlg.nr.carrier import SYMBOLS
from mlg.nr.receiver.combining import combined
from mlg.nr.receiver.covariance import (
    LEAST_VARIANCE,
    Covariance,
    excess_over,
    pilot_residuals,
    shrunk,
)
from mlg.nr.receiver.demapping import soft_symbols
from mlg.nr.receiver.estimation import ChannelEstimate
from mlg.nr.slot import PRB, Slot

_NEIGHBOURS = 0.4  # the weight in a PRB's estimate of each PRB beside it
_ROUNDS = 5  # of expectation–maximisation
# An OFDM symbol is hit if its power is this many standard deviations too high in all, or in a PRB.
_WHOLE, _LOCAL = 4.0, 7.0
_QUIET_SHARE, _QUIET_POWER = 0.25, 0.703  # the lower quartile of the mean of six exponentials


class SymbolCovariance(Covariance):
    """The frame's quiet pilots give the background. An OFDM symbol that differs gets its own.

    That comes from expectation–maximisation over its unknown symbols. A pulse on the pilots shows
    on the empty subcarriers between them, and those pilots then count for less.
    """

    def on_pilots(self, slot: Slot, grid: Tensor) -> Tensor:
        empty = power(grid[:, :, slot.pilot_symbols, 1::2]) + LEAST_VARIANCE
        by_prb = empty.unflatten(-1, (-1, PRB // 2)).mean(-1).flatten(1)
        rank = max(round(_QUIET_SHARE * by_prb.shape[1]), 1)
        floor = by_prb.kthvalue(rank).values[:, None, None, None] / _QUIET_POWER
        ratios = (empty / floor).mean(0)
        excess = _smoothed(ratios.unflatten(-1, (-1, PRB // 2)).mean(-1), -1).clamp(min=1)
        excess = excess.where(_is_hit(ratios, PRB // 2)[..., None], 1)
        return torch.mul(floor, excess.repeat_interleave(PRB // 2, -1))

    def estimate(self, slot: Slot, grid: Tensor, channel: ChannelEstimate) -> Tensor:
        quiet = background(slot, grid, channel)
        hit = hit_symbols(slot, grid, channel.h, quiet, combined(grid, channel.h, quiet))
        if not hit.any():
            return quiet.expand(len(hit), -1, -1, -1, -1)
        covariance = quiet.repeat(len(hit), SYMBOLS, 1, 1, 1)
        covariance[hit] = fitted(slot, grid[:, hit], channel.h[:, hit], quiet)[:, 0]
        return covariance


def background(slot: Slot, grid: Tensor, channel: ChannelEstimate) -> Tensor:
    """``[1, 1, PRBs, antennas, antennas]``, from the pilot symbols that no pulse has hit."""
    residuals = pilot_residuals(slot, grid, channel).flatten(1, 2)
    levels = power(residuals).mean((0, 2))
    usual = levels.kthvalue(max(round(_QUIET_SHARE * len(levels)), 1)).values
    quiet = residuals[:, levels <= usual * (1 + _WHOLE / math.sqrt(slot.subcarriers))]
    count = PRB * quiet.shape[1]
    samples = quiet.unflatten(-1, (-1, PRB)).permute(2, 0, 1, 3).flatten(-2).to(torch.complex128)
    return shrunk((samples @ samples.mH / count)[None], count)[None]


def hit_symbols(
    slot: Slot, grid: Tensor, h: Tensor, quiet: Tensor, equalised: tuple[Tensor, Tensor]
) -> Tensor:
    """``[slots, 14]``: the data symbols that do not fit the background, once equalised under it."""
    mean, variance = soft_symbols(slot, *equalised)
    unexplained = power(grid - h * mean) + variance * power(h)
    variances = quiet[0, 0].diagonal(0, -2, -1).real.T.float().repeat_interleave(PRB, -1)
    hit = _is_hit((unexplained / variances[:, None, None]).mean(0), PRB)
    hit[:, slot.pilot_symbols] = False
    return hit


def fitted(slot: Slot, y: Tensor, h: Tensor, quiet: Tensor) -> Tensor:
    """OFDM symbols ``[antennas, n, subcarriers]`` to ``[n, 1, PRBs, antennas, antennas]``."""
    y, h = y[:, :, None], h[:, :, None]
    count = PRB * (1 + 2 * _NEIGHBOURS) ** 2 / (1 + 2 * _NEIGHBOURS**2)
    count = min(count, slot.subcarriers)
    eye = torch.eye(len(y))
    covariance = quiet
    for _ in range(_ROUNDS):
        mean, variance = soft_symbols(slot, *combined(y, h, covariance))
        sample = _mean_outer(torch.stack([y - h * mean, h * variance.sqrt()], -1))
        sample = sample + LEAST_VARIANCE * eye * (1 + sample.diagonal(0, -2, -1).real[..., None])
        share = excess_over(quiet, sample, count).clamp(min=1).pow(-2)[..., None, None]
        # A null that is fitted to few samples looks deeper than it is.
        covariance = (1 - share) * sample * (count / max(count - len(y), 1)) + share * quiet
    return covariance


def _mean_outer(values: Tensor) -> Tensor:
    """From ``[antennas, count, 1, subcarriers, terms]``, summed over the terms."""
    by_prb = values.unflatten(3, (-1, PRB)).flatten(-2).movedim(0, -2).to(torch.complex128)
    return _smoothed(by_prb @ by_prb.mH / PRB, 2)


def _smoothed(values: Tensor, axis: int) -> Tensor:
    """The weighted mean of each PRB and of those beside it, of which there may be none."""

    def summed(x: Tensor) -> Tensor:
        padded = pad(x, (1, 1))
        return x + _NEIGHBOURS * (padded[..., 2:] + padded[..., :-2])

    by_prb = values.movedim(axis, -1)
    weights = summed(torch.ones(by_prb.shape[-1]))
    return (summed(by_prb) / weights).movedim(-1, axis)


def _is_hit(ratios: Tensor, per_prb: int) -> Tensor:
    """``ratios`` ``[..., samples]`` are powers over their expected values."""
    by_prb = ratios.unflatten(-1, (-1, per_prb)).mean(-1)
    whole = by_prb.mean(-1).log().abs() > math.log1p(_WHOLE / math.sqrt(ratios.shape[-1]))
    return torch.logical_or(whole, by_prb.amax(-1) > 1 + _LOCAL / math.sqrt(per_prb))
