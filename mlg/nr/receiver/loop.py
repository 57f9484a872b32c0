"""The base station's receiver. It is blind: it gets only samples and the slot's settings."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from mlg import validation
from mlg.arguments import RemembersArguments
from mlg.arrays import Array, as_complex, as_tensor, at_unit_peak, to_numpy
from mlg.cancellers.base import CANCELLERS, Canceller, as_canceller
from mlg.coding.ldpc import ITERATIONS, MOST_ITERATIONS
from mlg.nr.carrier import SYMBOLS
from mlg.nr.receiver import combining
from mlg.nr.receiver.cancelling import cancelled_llr
from mlg.nr.receiver.covariance import Covariance, PilotCovariance, ScalarCovariance
from mlg.nr.receiver.estimation import ChannelEstimate, wiener_estimate
from mlg.nr.receiver.symbol_covariance import SymbolCovariance
from mlg.nr.slot import Slot
from mlg.nr.uplink import MOST_ANTENNAS
from mlg.validation import InputError

COVARIANCES = {"scalar": ScalarCovariance, "pilots": PilotCovariance, "symbol": SymbolCovariance}


class Equalised(NamedTuple):
    symbols: Tensor
    sinr: Tensor
    channel: ChannelEstimate


class Receiver(RemembersArguments, nn.Module):
    """A base station's receiver, which decodes samples at any scale into transport blocks.

    A subclass may replace ``llr``, or any of the steps. Each step works on at most one 10 ms frame,
    whose ``grid`` is ``[antennas, slots, 14, subcarriers]``.

    Args:
        covariance: how the receiver estimates noise and interference. ``"scalar"`` takes one
            variance for each antenna, and ``"pilots"`` a covariance for each PRB. ``"symbol"`` also
            takes one for each OFDM symbol that a pulse has hit. You may also pass a ``Covariance``.
        canceller: subtracts interference from the samples first. It is ``"blanking"``,
            ``"wiener"``, ``"chirp"``, ``"template"`` or an ``mlg.Canceller``. Where it does not
            help, the receiver keeps the original samples.
        iterations: the largest number of layered sum-product iterations for one code block.

    Examples:
        >>> import mlg
        >>> slot = Slot(prbs=4, mcs=10)
        >>> y, sent = mlg.nr.Uplink(slot, mlg.AWGNChannel(20)).sample(rows=1)
        >>> bits, ok = Receiver(slot)(y)
        >>> bool(ok.all()), torch.equal(bits, sent)
        (True, True)
    """

    def __init__(
        self,
        slot: Slot,
        covariance: str | Covariance = "pilots",
        canceller: str | Canceller | None = None,
        *,
        iterations: int = ITERATIONS,
    ) -> None:
        super().__init__()
        if not isinstance(slot, Slot):
            raise InputError(f"a receiver takes an mlg.nr.Slot first, not {slot!r:.40}")
        if isinstance(covariance, str) and covariance in CANCELLERS:
            raise InputError(
                f'{covariance} is a canceller; write Receiver(slot, "symbol", "{covariance}")'
            )
        if not isinstance(covariance, Covariance):
            covariance = COVARIANCES[validation.choice("covariance", covariance, COVARIANCES)]()
        self.slot, self.covariance = slot, covariance
        self.canceller = None if canceller is None else as_canceller(canceller)
        self.iterations = validation.integer("iterations", iterations, 1, MOST_ITERATIONS)

    @torch.no_grad()
    def forward(self, y: Any) -> tuple[Tensor, Tensor]:
        """Decode first transmissions ``[rows, antennas, time]``, and return their bits and CRCs.

        A row holds whole slots, numbered from 0. The bits are int8 ``[rows, slots, block_size]``,
        and the CRCs are bool ``[rows, slots]``, which is true where the check holds.
        """
        llr = checked_llr(self, checked_samples(self.slot, y))
        bits = np.empty((*llr.shape[:2], self.slot.block_size), np.int8)
        ok, frame = np.empty(llr.shape[:2], np.bool_), self.slot.carrier.slots_per_frame
        for row in range(len(llr)):
            for first in range(0, llr.shape[1], frame):
                own = row, slice(first, first + frame)
                bits[own], ok[own] = self.decode_first(llr[own])
        return torch.from_numpy(bits), torch.from_numpy(ok)

    def llr(self, y: Any) -> Tensor:
        """Return ln P(1)/P(0) of each coded bit, ``[rows, slots, coded bits]``.

        The samples are ``[rows, antennas, time]``. The bits are in the order in which they were
        sent, and still scrambled: symbol by symbol, from the lowest subcarrier of the first data
        symbol on.
        """
        samples, carrier = checked_samples(self.slot, y), self.slot.carrier
        slots, frame = carrier.slots_in(samples.shape[-1]), carrier.slots_per_frame
        out = torch.empty(len(samples), slots, self.slot.coded_bits, dtype=torch.float32)
        for index, row in enumerate(samples):
            for number, part in enumerate(row.split(carrier.length(frame), -1)):
                out[index, number * frame :][:frame] = self._frame_llr(at_unit_peak("y", part)[0])
        return out

    def estimate_channel(self, grid: Tensor) -> ChannelEstimate:
        """The gain of each resource element, by a Wiener filter on each slot's pilots."""
        return wiener_estimate(self.slot, grid, self.covariance.on_pilots(self.slot, grid))

    def combine(self, grid: Tensor, h: Tensor, covariance: Tensor) -> tuple[Tensor, Tensor]:
        """Each symbol's unbiased estimate and its SINR, both ``[slots, 14, subcarriers]``."""
        return combining.combined(grid, h, covariance)

    def demap(self, symbols: Tensor, sinr: Tensor) -> Tensor:
        """The LLRs of the data symbols, ``[slots, coded bits]``."""
        limit = self.covariance.llr_limit
        return combining.demapped(self.slot, symbols, sinr).clamp(-limit, limit)

    def decode(self, soft: Array) -> tuple[Array, Array]:
        """The bits and the CRCs of blocks, from the LLRs that their transmissions add up to.

        ``soft`` is NumPy ``[blocks, code blocks, columns, lifting size]``, for whole codewords.
        """
        return self.slot.code.decode(soft, self.iterations)

    def decode_first(self, llr: Tensor) -> tuple[Array, Array]:
        """Like ``decode``, for the LLRs of first transmissions, ``[blocks, coded bits]``."""
        code = self.slot.code
        code.combine(soft := code.soft_buffer(len(llr)), to_numpy(llr), rv=0)
        return self.decode(soft)

    def equalise(self, grid: Tensor) -> Equalised:
        """Estimate the channel and the covariance, and combine the antennas."""
        channel = self.estimate_channel(grid)
        covariance = self._checked(self.covariance.estimate(self.slot, grid, channel), grid)
        return Equalised(*self.combine(grid, channel.h, covariance), channel)

    def extra_repr(self) -> str:
        steps = [type(step).__name__ for step in (self.covariance, self.canceller) if step]
        return ", ".join([str(self.slot), *steps])

    def _frame_llr(self, y: Tensor) -> Tensor:
        if self.canceller is not None:
            return cancelled_llr(self, self.canceller, y)
        symbols, sinr, _ = self.equalise(self.slot.carrier.demodulate(y))
        return self.demap(symbols, sinr)

    def _checked(self, covariance: Any, grid: Tensor) -> Tensor:
        name, (antennas, slots, _, subcarriers) = type(self.covariance).__name__, grid.shape
        found = as_tensor(f"the result of {name}.estimate", covariance)
        shape = list(found.shape)
        outer = [[slots, symbols, antennas, antennas] for symbols in (1, SYMBOLS)]
        if shape[:2] + shape[3:] not in outer or not shape[2] or subcarriers % shape[2]:
            raise InputError(
                f"{name}.estimate must return [{slots}, 14 or 1, bands, {antennas}, {antennas}], "
                f"where the bands divide {subcarriers}, not {shape}"
            )
        return found


def checked_samples(slot: Slot, y: Any) -> Tensor:
    samples = as_tensor("y", y).cpu()
    if not samples.is_complex():
        raise InputError(f"y must hold complex samples, not {samples.dtype}; combine I and Q")
    if samples.ndim != 3 or not 1 <= samples.shape[1] <= MOST_ANTENNAS:
        raise InputError(
            f"y must be [rows, antennas, time], with 1 to {MOST_ANTENNAS} antennas, "
            f"not {list(samples.shape)}; reshape it"
        )
    slot.count_slots(samples.shape[-1])
    return as_complex("y", samples)


def checked_llr(receiver: Receiver, y: Tensor) -> Tensor:
    """``llr`` may be a user's code."""
    slot, name = receiver.slot, f"{type(receiver).__name__}.llr"
    shape = [len(y), slot.carrier.slots_in(y.shape[-1]), slot.coded_bits]
    llr = as_tensor(f"the result of {name}", receiver.llr(y))
    if list(llr.shape) != shape:
        raise InputError(f"{name} must return LLRs of the shape {shape}, not {list(llr.shape)}")
    if llr.is_complex():
        raise InputError(f"{name} must return real LLRs, not complex ones")
    if llr.sum().isnan() and llr.isnan().any():
        raise InputError(f"{name} returned NaN; return 0 for a bit of which nothing is known")
    return llr.float()
