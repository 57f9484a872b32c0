"""The covariance of what is always there: noise, and interference that outlasts a slot.

Each slot has its own. It averages the pilot symbols of all the frame's slots that look like its
quietest one, so neither a pulse nor another link's slot goes into it.
"""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from mlg.arrays import power
from mlg.nr.receiver.combining import whitening
from mlg.nr.receiver.covariance import (
    LEAST_VARIANCE,
    excess_over_white,
    loaded,
    pilot_residuals,
    shrunk,
    with_ageing,
)
from mlg.nr.receiver.estimation import ChannelEstimate
from mlg.nr.slot import PRB, Slot

# Two pilot symbols are alike if their mean log power over the PRBs differs by less than this many
# standard deviations of one symbol's, and the power of no PRB by more than this factor.
_WHOLE, _LOCAL = 5.0, 8.0
_OWN = 3  # times more for a slot's own pilots, which alone show an interferer that fades quickly
_ABOVE_DATA = 2  # times the power of a slot's typical data symbol; only a pulse exceeds that
_QUIET_SHARE = 0.25
# The background is taken for interference if this share of the PRBs lies that far from white noise.
# Chance takes about a thousandth of them there.
_COLOURED_SHARE, _FAR = 0.01, 2.0
# A band holds a pilot and an empty subcarrier at least, and more with more antennas.
_BANDS = (2, 4, PRB)
_BAND_REACHES = (0, 1, 3, 7, 31)  # to each side
_SLOT_REACHES = (0, 1, 3, 40)  # the last one covers any frame
_SAMPLES_PER_ANTENNA = 3  # with fewer, a covariance is not worth trying


def background(slot: Slot, grid: Tensor, channel: ChannelEstimate) -> Tensor:
    """``[slots, 14 or 1, bands, antennas, antennas]``. A band is a PRB, or a part of one."""
    residuals = pilot_residuals(slot, grid, channel)
    alike = _alike(slot, grid, residuals)
    sums = _outer_sums(residuals, PRB)
    counts = PRB * alike.sum((1, 2))
    covariance = shrunk(_pooled(alike, sums) / counts.view(-1, 1, 1, 1), counts[:, None])
    if _is_coloured(sums, alike):
        covariance = _best_window(residuals, alike, covariance)
    return with_ageing(covariance[:, None], slot, grid, channel)


def _alike(slot: Slot, grid: Tensor, residuals: Tensor) -> Tensor:
    """``[slots, slots, dmrs_symbols]``: for each slot, the pilot symbols that show its background.

    A slot whose pilots are all hit by pulses borrows a quiet one of the frame to compare with.
    """
    by_prb = power(residuals).mean(0).unflatten(-1, (-1, PRB)).mean(-1) + LEAST_VARIANCE
    levels, quietest = by_prb.mean(-1).min(1)
    references = by_prb[torch.arange(len(levels)), quietest]
    of_data = power(grid).mean((0, 3))[:, slot.data_symbols].median(1).values
    lender = levels.kthvalue(max(round(_QUIET_SHARE * len(levels)), 1)).indices
    borrows = (levels > _ABOVE_DATA * of_data) & (levels > levels[lender])
    references = references.where(~borrows[:, None], references[lender])

    differences = by_prb.log() - references.log()[:, None, None]
    allowance = math.log(_OWN) * torch.eye(len(levels), device=grid.device)[..., None]
    by_chance = math.log1p(_WHOLE / math.sqrt(slot.subcarriers))
    in_all = differences.mean(-1).abs() < by_chance + allowance
    in_each: Tensor = differences.abs().amax(-1) < math.log(_LOCAL) + allowance
    return torch.logical_and(in_all, in_each)


def _own(alike: Tensor) -> Tensor:
    """``[slots, dmrs_symbols]``: the pilot symbols that show their own slot's background."""
    return alike.diagonal().T


def _is_coloured(sums: Tensor, alike: Tensor) -> bool:
    own = _own(alike)
    counts = PRB * own.sum(1).clamp(min=1)
    samples = (sums * own[..., None, None, None]).sum(1) / counts.view(-1, 1, 1, 1)
    far = excess_over_white(samples, counts[:, None])[own.any(1)] > _FAR
    return bool(far.double().mean() > _COLOURED_SHARE)


def _best_window(residuals: Tensor, alike: Tensor, fallback: Tensor) -> Tensor:
    """``[slots, bands, antennas, antennas]``, as local in frequency and time as the samples allow.

    An interferer's direction changes with the frequency, and with time if its echoes move. A narrow
    window follows that, and a wide one has more samples. Each slot takes the window that best
    predicts its pilot symbols, and those that are like them, with each sample left out in turn.
    """
    antennas, slots = residuals.shape[:2]
    band = next(each for each in _BANDS if each >= antennas)
    samples = residuals.unflatten(-1, (-1, band)).to(torch.complex64)
    best = fallback.repeat_interleave(PRB // band, 1)
    least = torch.full((slots,), torch.inf, dtype=torch.float64, device=best.device)
    for sums, counts in _windows(_outer_sums(residuals, band), alike, band):
        usable = counts.amax(1) >= _SAMPLES_PER_ANTENNA * antennas
        usable &= counts.amin(1) > antennas + 1
        if not usable.any():
            continue
        counts = counts.clamp(min=antennas + 2)
        # A null that is fitted to few samples looks deeper than it is.
        covariance = loaded(sums / (counts - antennas)[..., None, None])
        with torch.no_grad():
            scored = _own(alike) & usable[:, None]
            losses = _left_out_losses(samples, covariance, counts).where(scored, 0)
            weights = (alike & scored).double()
            loss = (weights * losses).sum((1, 2)) / weights.sum((1, 2))
        better = usable & (loss < least)
        best = covariance.where(better[:, None, None, None], best)
        least = loss.where(better, least)
    return best


def _windows(sums: Tensor, alike: Tensor, band: int) -> Iterator[tuple[Tensor, Tensor]]:
    """For each window, the sum around each slot and band, and the count ``[slots, bands]``."""
    slots, bands = (torch.arange(sums.shape[axis], device=sums.device) for axis in (0, 2))
    distances = (slots[:, None] - slots).abs()[..., None]
    for slot_reach in _SLOT_REACHES:
        included = alike & (distances <= slot_reach)
        pooled = _pooled(included, sums)
        running = torch.cat([torch.zeros_like(pooled[:, :1]), pooled.cumsum(1)], 1)
        for reach in _BAND_REACHES:
            first, stop = (bands - reach).clamp(min=0), (bands + reach + 1).clamp(max=len(bands))
            counts = band * included.sum((1, 2))[:, None] * (stop - first)
            yield running[:, stop] - running[:, first], counts.double()


def _left_out_losses(samples: Tensor, covariance: Tensor, counts: Tensor) -> Tensor:
    """Each pilot symbol's mean negative log likelihood, ``[slots, dmrs_symbols]``.

    Each of the ``samples`` ``[antennas, slots, dmrs_symbols, bands, band]`` is judged by the
    covariance of the others, which follows from that of all by Sherman and Morrison's formula.
    """
    antennas = len(samples)
    weights = whitening(covariance)
    whitened = (weights[:, :, :, None, :, None] * samples).sum(1)
    log_determinant = -2 * weights.diagonal(0, 0, 1).real.log().sum(-1)[:, None, :, None]
    divisor = (counts - antennas)[:, None, :, None].float()
    leverage = (power(whitened).sum(0) / divisor).clamp(max=1 - 1e-6)
    log_determinant = log_determinant + (-leverage).log1p() - antennas * (-1 / divisor).log1p()
    return torch.mean(log_determinant + (divisor - 1) * leverage / (1 - leverage), (2, 3))


def _outer_sums(residuals: Tensor, band: int) -> Tensor:
    """``[slots, dmrs_symbols, bands, antennas, antennas]``."""
    samples = residuals.unflatten(-1, (-1, band)).movedim(0, -2).to(torch.complex128)
    return torch.matmul(samples, samples.mH)


def _pooled(included: Tensor, sums: Tensor) -> Tensor:
    return torch.einsum("std,td...->s...", included.to(sums), sums)
