"""Algebra on covariances over the antennas, of which a frame has thousands.

LAPACK would take them one at a time. Double precision holds a pulse 90 dB above the noise.
"""

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import Array, packed
from mlg.kernels import antennas as kernels
from mlg.tracing import suit_kernels
from mlg.validation import InputError

_INDEFINITE = "a covariance must be finite and positive definite; add to its diagonal"


def outer_sums(values: Tensor) -> Tensor:
    """The sum of x·xᴴ over the last axis of ``[antennas, ..., samples]``, with the matrix last."""
    antennas, *leading, count = values.shape
    if suit_kernels(values):
        given = packed(values, values.dtype).reshape(antennas, -1, count)
        out = np.empty((given.shape[1], antennas, antennas), np.complex128)
        kernels.outer_sums(given, out)
        return torch.from_numpy(out.reshape(*leading, antennas, antennas))
    samples = values.movedim(0, -2).to(torch.complex128)
    return samples @ samples.mH


def divergence(assumed: Tensor, sample: Tensor) -> Tensor:
    """By how many nats a sample covariance explains each of its samples better than the assumed."""
    if suit_kernels(assumed, sample):
        out = np.empty(sample.shape[:-2])
        kernels.divergences(_in_a_row(assumed.expand_as(sample)), _in_a_row(sample), out.ravel())
        return torch.from_numpy(out)
    inverse = torch.linalg.inv(assumed)
    trace = (inverse.mT * sample).real.sum((-2, -1))
    nats: Tensor = trace - sample.slogdet().logabsdet - inverse.slogdet().logabsdet
    return nats - sample.shape[-1]


def whitening(covariance: Tensor) -> Tensor:
    """The inverse of each matrix's Cholesky factor, with the matrix's two axes moved to the front.

    The result fits single precision.
    """
    *leading, antennas, _ = covariance.shape
    if suit_kernels(covariance):
        out = np.zeros((antennas, antennas, *leading), np.complex64)
        if not kernels.whitening(_in_a_row(covariance), out.reshape(antennas, antennas, -1)):
            raise InputError(_INDEFINITE)
        return torch.from_numpy(out)
    rest = covariance.movedim((-2, -1), (0, 1)).to(torch.complex128).contiguous()
    eliminated = torch.eye(antennas).to(rest).reshape(antennas, antennas, *[1] * len(leading))
    rows = []
    for _ in range(antennas):
        pivot, column = rest[0, 0].real, rest[1:, 0]
        if not ((pivot > 0) & (pivot < torch.inf)).all():
            raise InputError(_INDEFINITE)
        rows.append((eliminated[0] * pivot.rsqrt()).to(torch.complex64))
        factors = (column * pivot.reciprocal())[:, None]
        rest = rest[1:, 1:] - factors * column.conj()
        eliminated = eliminated[1:] - factors * eliminated[0]
    return torch.stack(rows)


def _in_a_row(matrices: Tensor) -> Array:
    antennas = matrices.shape[-1]
    return packed(matrices, torch.complex128).reshape(
        matrices.numel() // antennas**2, antennas, antennas
    )
