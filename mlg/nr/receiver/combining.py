"""From several antennas to one observation of each symbol."""

import torch
from torch import Tensor, nn

from mlg.arguments import RemembersOwnArguments
from mlg.arrays import packed, power
from mlg.kernels import antennas as kernels
from mlg.nr.receiver.matrices import whitening
from mlg.tracing import suit_kernels

_LEAST_SINR = 1e-15  # the gradient of its reciprocal must still fit single precision


class Combiner(RemembersOwnArguments, nn.Module):
    """The receiver's combiner, by interference rejection. A subclass writes ``forward``."""

    def forward(self, grid: Tensor, h: Tensor, covariance: Tensor) -> tuple[Tensor, Tensor]:
        """Return each symbol's unbiased estimate and its SINR, both ``[slots, 14, subcarriers]``.

        ``grid`` and ``h`` are ``[antennas, slots, 14, subcarriers]``, and ``covariance`` is as
        ``Covariance.estimate`` returns it.
        """
        return combined(grid, h, covariance)


def combined(grid: Tensor, h: Tensor, covariance: Tensor) -> tuple[Tensor, Tensor]:
    """Interference rejection combining: whitening, and then maximum-ratio combining."""
    weights = whitening(covariance)
    matched = grid.new_zeros(grid.shape[1:])
    sinr = torch.full(grid.shape[1:], _LEAST_SINR, dtype=torch.float32, device=grid.device)
    if suit_kernels(grid, h, weights) and _have_usual_shapes(grid, h, weights):
        y, gains, whitener = (packed(each, torch.complex64) for each in (grid, h, weights))
        kernels.combine(y, gains, whitener, matched.numpy(), sinr.numpy())
        return matched, sinr
    band = grid.shape[-1] // weights.shape[-1]
    for antenna, row in enumerate(weights):
        by_subcarrier = row[: antenna + 1].repeat_interleave(band, -1)
        sample, gain = _weighted_sum(by_subcarrier, grid), _weighted_sum(by_subcarrier, h)
        matched = torch.addcmul(matched, gain.conj(), sample)
        sinr = sinr + power(gain)
    return matched * sinr.reciprocal(), sinr


def _have_usual_shapes(grid: Tensor, h: Tensor, weights: Tensor) -> bool:
    """A user's step may call the combiner with others, and the kernel checks no index."""
    if grid.dtype != torch.complex64 or grid.ndim != 4 or h.shape != grid.shape:
        return False
    antennas, slots, symbols, subcarriers = grid.shape
    allowed = [(antennas, antennas, slots, count) for count in (1, symbols)]
    return weights.shape[:-1] in allowed and subcarriers % weights.shape[-1] == 0


def _weighted_sum(weights: Tensor, values: Tensor) -> Tensor:
    total = weights[0] * values[0]
    for weight, value in zip(weights[1:], values[1:], strict=False):
        total = torch.addcmul(total, weight, value)
    return total
