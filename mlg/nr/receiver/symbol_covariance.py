"""A covariance for each OFDM symbol, so that a pulse between the pilots is seen."""

import math

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import power
from mlg.nr.carrier import SYMBOLS
from mlg.nr.receiver.background import background
from mlg.nr.receiver.combining import combined
from mlg.nr.receiver.covariance import LEAST_VARIANCE, Covariance, excess_over, loaded
from mlg.nr.receiver.demapping import soft_symbols
from mlg.nr.receiver.estimation import ChannelEstimate
from mlg.nr.receiver.grids import between_pilots
from mlg.nr.receiver.matrices import outer_sums
from mlg.nr.slot import PRB, Slot

_NEIGHBOURS = 0.4  # the weight in a PRB's estimate of each PRB beside it
_ROUNDS = 5  # of expectation–maximisation
# An OFDM symbol is hit if its power is this many standard deviations too high in all, or in a PRB.
_WHOLE, _LOCAL = 4.0, 7.0
_WORTH_WEIGHTING = 2  # times the others' noise; a pilot with less counts the same, at little cost
_QUIET_SHARE, _QUIET_POWER = 0.25, 0.703  # the lower quartile of the mean of six exponentials


class SymbolCovariance(Covariance):
    """The quiet pilots give each slot's background. An OFDM symbol that differs gets its own.

    That comes from expectation–maximisation over its unknown symbols. A pulse on the pilots shows
    on the empty subcarriers between them, and those pilots then count for less.
    """

    def on_pilots(self, slot: Slot, grid: Tensor) -> Tensor:
        empty = power(between_pilots(slot, grid)) + LEAST_VARIANCE
        by_prb = empty.unflatten(-1, (-1, PRB // 2)).mean(-1).flatten(2)
        rank = max(round(_QUIET_SHARE * by_prb.shape[2]), 1)
        floor = by_prb.kthvalue(rank).values[..., None, None] / _QUIET_POWER
        ratios = (empty / floor).mean(0).unflatten(-1, (-1, PRB // 2)).mean(-1)
        hit = _is_loud(ratios / _WORTH_WEIGHTING, PRB // 2)
        smoothed = (floor * _smoothed(ratios, -1).clamp(min=1)).repeat_interleave(PRB // 2, -1)
        quiet = (empty.mean(-1) * ~hit).sum(-1) / (~hit).sum(-1).clamp(min=1)
        quiet = quiet[..., None, None].where(~hit.all(1)[:, None, None], floor)
        return torch.where(hit[..., None], smoothed.maximum(quiet), quiet)

    def estimate(self, slot: Slot, grid: Tensor, channel: ChannelEstimate) -> Tensor:
        quiet = background(slot, grid, channel)
        hit = hit_symbols(slot, grid, channel.h, quiet)
        return refitted(slot, grid, channel.h, quiet, hit) if hit.any() else quiet


def hit_symbols(slot: Slot, grid: Tensor, h: Tensor, quiet: Tensor) -> Tensor:
    """``[slots, 14]``: the data symbols that do not fit the background, once equalised under it."""
    mean, variance = soft_symbols(slot, *combined(grid, h, quiet))
    unexplained = power(grid - h * mean) + variance * power(h)
    variances = quiet.diagonal(0, -2, -1).real.movedim(-1, 0).float()
    by_band = unexplained.unflatten(-1, (quiet.shape[2], -1)).mean(-1)
    ratios = (by_band / variances).mean(0).unflatten(-1, (slot.prbs, -1)).mean(-1)
    hit: Tensor = _is_loud(ratios, PRB) | (ratios.mean(-1) < 1 / _tolerance(slot.subcarriers))
    hit[:, slot.pilot_symbols] = False
    return hit


def refitted(slot: Slot, grid: Tensor, h: Tensor, quiet: Tensor, chosen: Tensor) -> Tensor:
    """The background ``quiet``, with a covariance of its own for each ``chosen`` OFDM symbol."""
    covariance = quiet.expand(-1, SYMBOLS, -1, -1, -1).clone()
    start = covariance[chosen][:, None]
    covariance[chosen] = fitted(slot, grid[:, chosen], h[:, chosen], start)[:, 0]
    return covariance


def fitted(slot: Slot, y: Tensor, h: Tensor, quiet: Tensor) -> Tensor:
    """For OFDM symbols ``[antennas, n, subcarriers]``, one covariance in each PRB.

    The result and the background ``quiet`` are ``[n, 1, bands, antennas, antennas]``.
    """
    y, h = (each[:, :, None].contiguous() for each in (y, h))
    count = PRB * (1 + 2 * _NEIGHBOURS) ** 2 / (1 + 2 * _NEIGHBOURS**2)
    count = min(count, slot.subcarriers)
    by_prb = quiet.unflatten(2, (slot.prbs, -1))
    assumed = _smoothed(by_prb.mean(3), 2)
    covariance = quiet
    for _ in range(_ROUNDS):
        mean, variance = soft_symbols(slot, *combined(y, h, covariance))
        sums = _sums_by_prb(y - h * mean) + _sums_by_prb(h * variance.sqrt())
        sample = loaded(_smoothed(sums, 2) * (1 / PRB))
        share = excess_over(assumed, sample, count).clamp(min=1).pow(-2)[..., None, None, None]
        # A null that is fitted to few samples looks deeper than it is.
        inflated = sample[:, :, :, None] * (count / max(count - len(y), 1))
        covariance = ((1 - share) * inflated + share * by_prb).flatten(2, 3)
    return covariance


def _sums_by_prb(values: Tensor) -> Tensor:
    return outer_sums(values.unflatten(-1, (-1, PRB)))


def _smoothed(values: Tensor, axis: int) -> Tensor:
    """The weighted mean of each PRB and of those beside it, of which there may be none."""

    by_prb = values.movedim(axis, 0)
    beside = _NEIGHBOURS * by_prb
    summed = by_prb.clone()
    summed[1:] += beside[:-1]
    summed[:-1] += beside[1:]
    shares = _reciprocal_weights(len(by_prb)).to(summed)
    return summed.movedim(0, axis) * shares.view(-1, *[1] * (values.ndim - 1 - axis % values.ndim))


def _reciprocal_weights(prbs: int) -> Tensor:
    places = np.arange(prbs)
    neighbours = np.minimum(places, 1) + np.minimum(places[::-1], 1)
    return torch.from_numpy(1 / (1 + _NEIGHBOURS * neighbours))


def _is_loud(ratios: Tensor, per_prb: int) -> Tensor:
    """``ratios`` ``[..., PRBs]`` are mean powers of some samples, over their expected values."""
    in_all = ratios.mean(-1) > _tolerance(per_prb * ratios.shape[-1])
    return in_all | (ratios.amax(-1) > 1 + _LOCAL / math.sqrt(per_prb))


def _tolerance(samples: int) -> float:
    return 1 + _WHOLE / math.sqrt(samples)
