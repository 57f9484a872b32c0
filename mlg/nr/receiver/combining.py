"""From several antennas to one observation of each symbol, and from that to LLRs."""

from functools import lru_cache

import torch
from torch import Tensor

from mlg.arrays import power
from mlg.channels.analytic import AWGNChannel
from mlg.constellations.constellation import Constellation
from mlg.detectors.analytic import EuclideanDetector
from mlg.detectors.cancelling import loop
from mlg.nr.slot import Slot, standard_qam
from mlg.validation import InputError

_LEAST_SINR = 1e-20


def whitening(covariance: Tensor) -> Tensor:
    """The inverse of each matrix's Cholesky factor, which is lower triangular.

    Double precision holds a pulse 90 dB above the noise, and the factor then fits single.
    """
    matrices = covariance.to(torch.complex128)
    factor, faults = torch.linalg.cholesky_ex(matrices)
    if faults.any():
        raise InputError("a covariance must be finite and positive definite; add to its diagonal")
    eye = torch.eye(matrices.shape[-1]).to(matrices)
    inverse: Tensor = torch.linalg.solve_triangular(factor, eye, upper=False)
    return inverse.to(torch.complex64)


def combined(grid: Tensor, h: Tensor, covariance: Tensor) -> tuple[Tensor, Tensor]:
    """Interference rejection combining: whitening, and then maximum-ratio combining.

    It gives the unbiased estimate of each symbol, and its SINR, each ``[slots, 14, subcarriers]``.
    """
    weights = whitening(covariance).permute(3, 4, 0, 1, 2)
    band = grid.shape[-1] // weights.shape[-1]
    matched, sinr = torch.zeros_like(grid[0]), torch.full(grid.shape[1:], _LEAST_SINR)
    for index, row in enumerate(weights):
        own = row[: index + 1].repeat_interleave(band, -1)
        sample, gain = _weighted_sum(own, grid), _weighted_sum(own, h)
        matched = torch.addcmul(matched, gain.conj(), sample)
        sinr = sinr + power(gain)
    return matched * sinr.reciprocal(), sinr


def demapped(slot: Slot, symbols: Tensor, sinr: Tensor) -> Tensor:
    """Exact LLRs in Gaussian noise, ``[slots, coded bits]``."""
    return bit_llrs(slot, symbols[:, slot.data_symbols], sinr[:, slot.data_symbols]).flatten(1)


def bit_llrs(slot: Slot, symbols: Tensor, sinr: Tensor) -> Tensor:
    """The same for any symbols, from ``[...]`` to ``[..., bits_per_symbol]``."""
    # I and Q are independent, and the bits of a label alternate between them.
    axes = torch.view_as_real(symbols * sinr.sqrt()).to(symbols)
    gains = (sinr / 2).sqrt().to(symbols)[..., None]
    return _axis_demapper(slot.bits_per_symbol).llr(axes, gains).mT.flatten(-2)


def soft_symbols(slot: Slot, symbols: Tensor, sinr: Tensor) -> tuple[Tensor, Tensor]:
    """The posterior mean and variance of each symbol. I and Q are independent, and taken apart."""
    levels = slot.constellation.points.real.unique().to(symbols)
    axes = torch.stack([symbols.real, symbols.imag]).to(symbols)
    link = loop.Link(axes, torch.ones_like(axes), levels, 0)
    mean, spread, _ = loop.soft_symbols(loop.Cleaned(axes, sinr.reciprocal()), link)
    return torch.complex(mean[0].real, mean[1].real), spread[0] + spread[1]


def _weighted_sum(weights: Tensor, values: Tensor) -> Tensor:
    total = weights[0] * values[0]
    for weight, value in zip(weights[1:], values[1:], strict=False):
        total = torch.addcmul(total, weight, value)
    return total


@lru_cache(4)
def _axis_demapper(bits: int) -> EuclideanDetector:
    qam = standard_qam(bits)
    levels = qam.points.real[(qam.bits[:, 1::2] == 0).all(1)]
    return EuclideanDetector(Constellation(levels.to(torch.complex128)), AWGNChannel(0))
