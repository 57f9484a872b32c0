"""From several antennas to one observation of each symbol."""

import torch
from torch import Tensor, nn

from mlg.arguments import RemembersOwnArguments
from mlg.arrays import power
from mlg.validation import InputError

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
    band = grid.shape[-1] // weights.shape[-1]
    matched = torch.zeros_like(grid[0])
    sinr = torch.full(grid.shape[1:], _LEAST_SINR, device=grid.device)
    for antenna, row in enumerate(weights):
        by_subcarrier = row[: antenna + 1].repeat_interleave(band, -1)
        sample, gain = _weighted_sum(by_subcarrier, grid), _weighted_sum(by_subcarrier, h)
        matched = torch.addcmul(matched, gain.conj(), sample)
        sinr = sinr + power(gain)
    return matched * sinr.reciprocal(), sinr


def whitening(covariance: Tensor) -> Tensor:
    """The inverse of each matrix's Cholesky factor, with the matrix's two axes moved to the front.

    A frame has thousands of tiny matrices, which LAPACK would take one at a time. Gaussian
    elimination on all of them at once is several times faster. Double precision holds a pulse 90 dB
    above the noise, and the result then fits single.
    """
    rest = covariance.movedim((-2, -1), (0, 1)).to(torch.complex128).contiguous()
    antennas = len(rest)
    identity = torch.eye(antennas).to(rest)
    eliminated = identity.reshape(antennas, antennas, *[1] * (rest.ndim - 2))
    rows = []
    for _ in range(antennas):
        pivot, column = rest[0, 0].real, rest[1:, 0]
        if not ((pivot > 0) & (pivot < torch.inf)).all():
            raise InputError(
                "a covariance must be finite and positive definite; add to its diagonal"
            )
        rows.append((eliminated[0] * pivot.rsqrt()).to(torch.complex64))
        factors = (column * pivot.reciprocal())[:, None]
        rest = rest[1:, 1:] - factors * column.conj()
        eliminated = eliminated[1:] - factors * eliminated[0]
    return torch.stack(rows)


def _weighted_sum(weights: Tensor, values: Tensor) -> Tensor:
    total = weights[0] * values[0]
    for weight, value in zip(weights[1:], values[1:], strict=False):
        total = torch.addcmul(total, weight, value)
    return total
