"""The covariance of what is always there: noise, and interference that outlasts a slot.

Each slot has its own. It averages the pilot symbols of all the frame's slots that look like its
quietest one, so neither a pulse nor another link's slot goes into it.
"""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from mlg.arrays import packed, power, to_numpy
from mlg.kernels.antennas import left_out_losses
from mlg.nr.receiver.covariance import (
    LEAST_VARIANCE,
    excess_over_white,
    loaded,
    pilot_residuals,
    shrunk,
    with_ageing,
)
from mlg.nr.receiver.estimation import ChannelEstimate
from mlg.nr.receiver.matrices import outer_sums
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
    antennas = len(residuals)
    band = next(each for each in _BANDS if each >= antennas)
    sums = _outer_sums(residuals, band)
    numbers, bands = (torch.arange(sums.shape[axis], device=sums.device) for axis in (0, 2))
    distances = (numbers[:, None] - numbers).abs()[..., None]
    included = torch.stack([alike & (distances <= reach) for reach in _SLOT_REACHES])
    # For each reach in time, the sums up to each band, and the samples in one band.
    running = pad(_pooled(included, sums).cumsum(2), (0, 0, 0, 0, 1, 0))
    per_band = band * included.sum((2, 3))

    losses = _left_out_losses(residuals.unflatten(-1, (-1, band)), alike, running, per_band)
    least, best = losses.to(sums.device).flatten(0, 1).min(0)
    in_time, in_frequency = best // len(_BAND_REACHES), best % len(_BAND_REACHES)
    reach = torch.tensor(_BAND_REACHES, device=sums.device)[in_frequency, None]
    first, stop = (bands - reach).clamp(min=0), (bands + reach + 1).clamp(max=len(bands))
    chosen = running[in_time, numbers]
    totals = chosen[numbers[:, None], stop] - chosen[numbers[:, None], first]
    counts = per_band[in_time, numbers, None] * (stop - first)
    # A null that is fitted to few samples looks deeper than it is.
    covariance = loaded(totals / (counts - antennas).clamp(min=1)[..., None, None])
    is_usable = least.isfinite()[:, None, None, None]
    return covariance.where(is_usable, fallback.repeat_interleave(PRB // band, 1))


def _left_out_losses(samples: Tensor, alike: Tensor, running: Tensor, per_band: Tensor) -> Tensor:
    """``[reaches in time, reaches in frequency, slots]``, and infinite for too few samples.

    ``samples`` are ``[antennas, slots, dmrs_symbols, bands, band]``. The losses only decide, and
    need no gradient, so a kernel finds them on the CPU.
    """
    antennas, slots, _, bands, _ = samples.shape
    given, running_sums = packed(samples, torch.complex64), packed(running, torch.complex128)
    like, counts = to_numpy(alike), to_numpy(per_band)
    losses = np.full((len(_SLOT_REACHES), len(_BAND_REACHES), slots), np.inf)
    for in_time, in_frequency in np.ndindex(losses.shape[:2]):
        reach, count = _BAND_REACHES[in_frequency], counts[in_time]
        usable = count * min(2 * reach + 1, bands) >= _SAMPLES_PER_ANTENNA * antennas
        usable &= count * min(reach + 1, bands) > antennas + 1
        scored = like.diagonal().T & usable[:, None]
        by_symbol = left_out_losses(
            given, scored, running_sums[in_time], count, reach, LEAST_VARIANCE
        )
        weights = like & scored
        total = weights.sum((1, 2))
        mean = (weights * by_symbol).sum((1, 2)) / np.maximum(total, 1)
        losses[in_time, in_frequency] = np.where(usable & (total > 0), mean, np.inf)
    return torch.from_numpy(losses)


def _outer_sums(residuals: Tensor, band: int) -> Tensor:
    """``[slots, dmrs_symbols, bands, antennas, antennas]``."""
    return outer_sums(residuals.unflatten(-1, (-1, band)))


def _pooled(included: Tensor, sums: Tensor) -> Tensor:
    """``included`` is ``[..., slots, dmrs_symbols]``, which are also the first axes of ``sums``."""
    parts = torch.view_as_real(sums)
    return torch.view_as_complex(torch.tensordot(included.to(parts), parts, 2))
