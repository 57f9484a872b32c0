"""From one observation of each symbol to its LLRs, or to its posterior mean and variance."""

import math
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor, nn

from mlg.arguments import RemembersOwnArguments
from mlg.arrays import Array, packed
from mlg.channels.analytic import AWGNChannel
from mlg.constellations.constellation import Constellation
from mlg.detectors.analytic import EuclideanDetector
from mlg.detectors.cancelling import loop
from mlg.execution.threads import spread
from mlg.kernels import qam
from mlg.nr.modulation import Modulation, standard_qam
from mlg.nr.receiver.grids import on_data_symbols
from mlg.nr.slot import Slot
from mlg.tracing import suit_kernels


class Demapper(RemembersOwnArguments, nn.Module):
    """The receiver's demapper, which is exact in Gaussian noise. A subclass writes ``forward``."""

    def forward(self, slot: Slot, symbols: Tensor, sinr: Tensor) -> Tensor:
        """Return the LLRs of the data symbols, ``[slots, coded bits]``.

        Both inputs are ``[slots, 14, subcarriers]``. After a first round, they hold only the slots
        that are not decoded yet.
        """
        symbols, sinr = on_data_symbols(slot, symbols), on_data_symbols(slot, sinr)
        return gaussian_llr(slot.constellation, symbols, sinr).flatten(1)


def gaussian_llr(points: Modulation, symbols: Tensor, sinr: Tensor) -> Tensor:
    """From symbols and their SINRs ``[...]`` to ``[..., bits]``."""
    if not points.is_standard:
        gains = sinr.sqrt().to(symbols)
        return _detector(points, symbols.device).llr(symbols * gains, gains)
    bits = points.order.bit_length() - 1
    if suit_kernels(symbols, sinr) and symbols.dtype == torch.complex64:
        llr = np.empty((symbols.numel(), bits), np.float32)
        spread(qam.llr, len(llr), 1, _levels(bits), *_flat(symbols, sinr), llr)
        return torch.from_numpy(llr).view(*symbols.shape, bits)
    # I and Q are independent, and the bits of a label alternate between them.
    roots = sinr.sqrt()[..., None]
    axes = (torch.view_as_real(symbols.resolve_conj()) * roots).to(symbols)
    gains = (roots * math.sqrt(0.5)).to(symbols)
    by_axis = _axis_detector(bits, symbols.device).llr(axes, gains)
    # Complex numbers interleave the two several times faster than a transposition does.
    return torch.view_as_real(torch.complex(*by_axis.unbind(-2))).flatten(-2)


def soft_symbols(slot: Slot, symbols: Tensor, sinr: Tensor) -> tuple[Tensor, Tensor]:
    """The posterior mean and variance of each symbol."""
    if not slot.is_standard:
        link = loop.Link(
            symbols, torch.ones_like(symbols), slot.constellation.points.to(symbols), 0
        )
        return loop.soft_symbols(loop.Cleaned(symbols, sinr.reciprocal()), link)[:2]
    if suit_kernels(symbols, sinr) and symbols.dtype == torch.complex64:
        given = _flat(symbols, sinr)
        mean, variance = (np.empty_like(each) for each in given)
        spread(
            qam.soft_symbols, len(mean), 1, _levels(slot.bits_per_symbol), *given, mean, variance
        )
        return torch.from_numpy(mean).view(symbols.shape), torch.from_numpy(variance).view(
            symbols.shape
        )
    # In QAM, I and Q are independent, and can be taken apart.
    levels = slot.constellation.points.real.unique().to(symbols)
    axes = torch.stack([symbols.real, symbols.imag]).to(symbols)
    link = loop.Link(axes, torch.ones_like(axes), levels, 0)
    means, variances, _ = loop.soft_symbols(loop.Cleaned(axes, sinr.reciprocal()), link)
    return torch.complex(means[0].real, means[1].real), variances[0] + variances[1]


def _flat(symbols: Tensor, sinr: Tensor) -> tuple[Array, Array]:
    sinr = sinr.expand(symbols.shape)
    return packed(symbols, torch.complex64).ravel(), packed(sinr, torch.float32).ravel()


@lru_cache(4)
def _levels(bits: int) -> Array:
    """Of one axis of the standard's QAM, in the order of their labels."""
    points = standard_qam(bits)
    return packed(points.points.real[(points.bits[:, 1::2] == 0).all(1)], torch.float32)


@lru_cache(8)
def _detector(points: Modulation, device: torch.device) -> EuclideanDetector:
    return EuclideanDetector(Constellation(points.points, points.labels), AWGNChannel(0)).to(device)


@lru_cache(8)
def _axis_detector(bits: int, device: torch.device) -> EuclideanDetector:
    levels = Constellation(_levels(bits).astype(np.complex128))
    return EuclideanDetector(levels, AWGNChannel(0)).to(device)
