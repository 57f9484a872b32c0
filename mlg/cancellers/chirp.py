"""The canceller for radar pulses, whose shape a few numbers describe."""

import math
from functools import cache

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from mlg.arrays import Floats, power, to_numpy
from mlg.cancellers.base import PulseCanceller
from mlg.cancellers.gaussian import UNSEEN, mixed
from mlg.cancellers.levels import Levels
from mlg.execution.threads import spread
from mlg.kernels import chirp_fit

_BLOCK = 64  # samples, over which the first search adds coherently
# A step rotates the phase at a block's ends by π. The fastest crosses the band in one block.
_RATES = torch.arange(-_BLOCK // 4, _BLOCK // 4 + 1) * (4 / _BLOCK**2)
_BLOCKS_AT_ONCE = 64  # so that their spectra stay in the cache
_QUIET_SHARE = 0.1  # of a row's blocks, which show its floor


def pulses(r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance of the chirps at each sample, as fitted to the other samples.

    No gradient flows through the search.
    """
    seen = r.detach().cpu()
    precision = 1 / variance.detach().cpu()
    rest = to_numpy(seen).astype(np.complex128)
    fit_error = np.zeros(r.shape)
    weights = to_numpy(precision).astype(np.float64)
    guesses = _guesses(seen, precision)
    spread(chirp_fit.subtract, len(r), 10 * r.shape[1], rest, weights, guesses, _BLOCK, fit_error)
    return r.detach() - torch.from_numpy(rest).to(r), torch.from_numpy(fit_error).to(variance)


def with_rest(fit_error: Tensor, rest: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """The share of ``rest``, r less the chirps, that is interference, and the variance of I.

    The chirps' error has the variance ``fit_error``. Beside it may lie bursts of any power.
    """
    bursts, left = _any_bursts().shares(rest, variance + fit_error)
    error = fit_error / (fit_error + variance)
    return bursts + error * (1 - bursts), error * variance + (1 - error) ** 2 * left


class ChirpCanceller(PulseCanceller):
    """Finds each pulse's rate, frequency and edges from the samples alone, and subtracts it.

    Each block of 64 samples is dechirped over a grid of rates. A peak is refined by least squares
    while its edges move out. What is left counts as Gaussian, at a power that is also found from
    the samples. After Zheng, Lops and Wang (2018).
    """

    def estimate(self, r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        chirps, fit_error = pulses(r, variance)
        share, left = with_rest(fit_error, r - chirps, variance)
        return mixed(chirps, r, share), left


def _guesses(r: Tensor, precision: Tensor) -> Floats:
    """The strongest chirp in each block, as ``chirp_fit.subtract`` takes them."""

    def blocks(x: Tensor) -> Tensor:
        short = max(_BLOCK - x.shape[1], -x.shape[1] % (_BLOCK // 2))
        return pad(x, (0, short)).unfold(-1, _BLOCK, _BLOCK // 2)

    bank = torch.exp(-1j * math.pi * _RATES[:, None] * (torch.arange(_BLOCK) - _BLOCK / 2) ** 2)
    found = []
    for part in (
        blocks((r * precision).to(torch.complex64)).reshape(-1, 1, _BLOCK).split(_BLOCKS_AT_ONCE)
    ):
        spectra = power(torch.fft.fft(part * bank))
        peaks, rates = spectra.amax(-1).max(-1)
        bins = spectra[torch.arange(len(part)), rates].argmax(-1)
        found.append(torch.stack([peaks, bins / _BLOCK, _RATES[rates]], -1))
    peaks, frequencies, rates = torch.cat(found).reshape(len(r), -1, 3).unbind(-1)
    counts = blocks(precision > 2 / UNSEEN).sum(-1)
    levels = (blocks(power(r) * precision).sum(-1) / counts).nanquantile(_QUIET_SHARE, -1, True)
    scores, order = (peaks / (blocks(precision).sum(-1) * levels.clamp(min=1))).sort(-1, True)
    rest = order * (_BLOCK // 2), frequencies.gather(1, order), rates.gather(1, order)
    return to_numpy(torch.stack([scores, *rest], -1).double())


@cache
def _any_bursts() -> Levels:
    """Silence, and levels 6 dB apart up to 60 dB. A burst lasts tens of samples, and drifts."""
    powers = np.append(0, 4.0 ** np.arange(11))
    weights = np.where(powers, 0.02, 1.0)
    count = len(powers)
    moves = 0.9 * np.eye(count) + 0.04 * (np.eye(count, k=1) + np.eye(count, k=-1)) + 0.002
    moves[0] = np.where(powers, 2e-4, 1.0)
    return Levels.of(powers, weights, moves)
