"""The base station's receiver. It is blind: it gets only samples and the slot's settings."""

from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from mlg import validation
from mlg.arguments import RemembersArguments
from mlg.arrays import Array, at_unit_peak, to_numpy
from mlg.cancellers.base import Canceller
from mlg.coding.ldpc import ITERATIONS, MOST_ITERATIONS
from mlg.detectors.base import Detector
from mlg.nr.receiver import checks, overriding, steps
from mlg.nr.receiver.cancelling import Cancellation
from mlg.nr.receiver.combining import Combiner
from mlg.nr.receiver.covariance import Covariance, checked_covariance
from mlg.nr.receiver.decoding import Blocks, Decoder
from mlg.nr.receiver.demapping import Demapper
from mlg.nr.receiver.estimation import ChannelEstimate, Estimator
from mlg.nr.receiver.guard import Guard
from mlg.nr.receiver.rebuilding import WantedSignal
from mlg.nr.receiver.synchronising import synchronised
from mlg.nr.slot import Slot
from mlg.validation import InputError

# While it holds a list, the loop adds the symbols and the SINRs of each round to that.
EQUALISED: ContextVar[list[tuple[Tensor, Tensor]] | None] = ContextVar("equalised", default=None)


class Equalised(NamedTuple):
    symbols: Tensor
    sinr: Tensor
    channel: ChannelEstimate


class Receiver(RemembersArguments, nn.Module):
    """A base station's receiver, which decodes samples at any scale into transport blocks.

    It first removes any offset in time and frequency that the pilots show. The rest is one loop
    over steps: cancel, estimate the channel and the covariance, combine, demap, decode, rebuild the
    wanted signal, and repeat. To replace a step, pass your own, or override its method in a
    subclass. Each step works on at most one 10 ms frame, whose ``grid`` is
    ``[antennas, slots, 14, subcarriers]``. A subclass may also replace ``llr`` as a whole.

    Args:
        covariance: how the receiver estimates noise and interference. ``"scalar"`` takes one
            variance for each antenna, and ``"pilots"`` a covariance for each PRB. ``"weighted"``
            adds the excess power of each PRB in each OFDM symbol to that. ``"symbol"`` takes a
            covariance for each OFDM symbol that a pulse has hit. You may also pass a
            ``Covariance``.
        canceller: subtracts interference from the samples first. It is ``"blanking"``,
            ``"wiener"``, ``"chirp"``, ``"template"``, ``"masks"``, an ``mlg.Canceller``, or a list
            of those that act in a row. ``"robust"`` is the template and then the masks, for a radar
            that is not known. Where they do not help, the receiver keeps the original samples.
        iterations: the largest number of layered sum-product iterations for one code block.
        estimator: an ``Estimator`` of the channel, in place of the Wiener filter.
        combiner: a ``Combiner`` of the antennas, in place of interference rejection combining.
        demapper: a ``Demapper``, in place of the exact one for Gaussian noise. It may also be
            the class of any detector without memory, such as ``mlg.MLGDetector``, or a trained
            detector that serves any points. The receiver then finds the power, the shape and the
            rotation of that detector's interference in each PRB, from the slot itself.
        decoder: a ``Decoder``, in place of the sum-product decoder.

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
        canceller: str | Canceller | Sequence[str | Canceller] | None = None,
        *,
        iterations: int = ITERATIONS,
        estimator: Estimator | None = None,
        combiner: Combiner | None = None,
        demapper: Demapper | type[Detector] | Detector | None = None,
        decoder: Decoder | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(slot, Slot):
            raise InputError(f"a receiver takes an mlg.nr.Slot first, not {slot!r:.40}")
        self.slot = slot
        self.iterations = validation.integer("iterations", iterations, 1, MOST_ITERATIONS)
        self.covariance = steps.as_covariance(covariance)
        self.canceller = steps.as_cancellers(canceller)
        # Subclasses have used the plain names of these for networks of their own.
        self.estimator_step = steps.as_step(Estimator, estimator)
        self.combiner_step = steps.as_step(Combiner, combiner)
        self.demapper_step = steps.as_demapper(demapper, slot)
        self.decoder_step = steps.as_step(Decoder, decoder)

    def llr_by_round(self, y: Tensor) -> Iterator[Tensor]:
        """The loop, on one frame ``[antennas, time]``. It yields the LLRs after each round.

        The first round takes the wanted signal for noise. Later rounds subtract it before they
        cancel: exactly where a block has been decoded, and by its soft symbols elsewhere.
        """
        guard = Guard(self.slot, self.estimate_channel, self.covariance, self.combine)
        y, grid = synchronised(self.slot, at_unit_peak("y", y)[0])
        cancellation = Cancellation(self.slot, self.canceller, y, grid, guard)
        blocks = Blocks(self.slot, cancellation.slots)
        signal = None
        for index in range(cancellation.rounds):
            grid, found = cancellation.cleaned(index, signal)
            if index > 0 and not found:
                return
            with cancellation.shown_to_steps():
                symbols, sinr, channel = self.equalise(grid)
            if (rounds := EQUALISED.get()) is not None:
                rounds.append((symbols, sinr))
            blocks.update(self.demap(blocks.of_pending(symbols), blocks.of_pending(sinr)))
            yield blocks.llr

            if index == cancellation.rounds - 1:
                return
            if cancellation.needs_decoder:
                newly_decoded = blocks.decode(self.decode)
                may_gain = newly_decoded or (found and index + 1 < cancellation.soft_rounds)
                if not may_gain or not blocks.pending.any():
                    return
            elif not found:
                return
            signal = WantedSignal(self.slot, channel.h, symbols, sinr, blocks)

    def equalise(self, grid: Tensor) -> Equalised:
        """Estimate the channel and the covariance, and combine the antennas."""
        channel = self.estimate_channel(grid)
        covariance = checked_covariance(self.covariance, self.slot, grid, channel)
        return Equalised(*self.combine(grid, channel.h, covariance), channel)

    def estimate_channel(self, grid: Tensor) -> ChannelEstimate:
        """The gain of each resource element."""
        noise = self.covariance.on_pilots(self.slot, grid)
        estimator = self.estimator_step
        return checks.checked_estimate(estimator, estimator(self.slot, grid, noise), grid)

    def combine(self, grid: Tensor, h: Tensor, covariance: Tensor) -> tuple[Tensor, Tensor]:
        """Each symbol's unbiased estimate and its SINR, both ``[slots, 14, subcarriers]``."""
        combiner = self.combiner_step
        return checks.checked_symbols(combiner, combiner(grid, h, covariance), grid)

    def demap(self, symbols: Tensor, sinr: Tensor) -> Tensor:
        """The LLRs of the data symbols, ``[slots, coded bits]``."""
        demapper, limit = self.demapper_step, self.covariance.llr_limit
        shape = [len(symbols), self.slot.coded_bits]
        llr = checks.as_llr(type(demapper).__name__, demapper(self.slot, symbols, sinr), shape)
        return llr.clamp(-limit, limit)

    @overriding.using_given_steps("decoder_step")
    def decode(self, soft: Array) -> tuple[Array, Array]:
        """The bits and the CRCs of blocks, from the LLRs that their transmissions add up to.

        ``soft`` is NumPy ``[blocks, code blocks, columns, lifting size]``, for whole codewords.
        """
        result = self.decoder_step(self.slot, soft, self.iterations)
        return checks.checked_blocks(self.decoder_step, result, self.slot, len(soft))

    def decode_first(self, llr: Tensor) -> tuple[Array, Array]:
        """Like ``decode``, for the LLRs of first transmissions, ``[blocks, coded bits]``."""
        soft = self.slot.code.soft_buffer(len(llr))
        self.slot.code.combine(soft, to_numpy(llr), rv=0)
        return self.decode(soft)

    @overriding.using_given_steps("canceller", "estimator_step", "combiner_step", "demapper_step")
    def llr(self, y: Any) -> Tensor:
        """Return ln P(1)/P(0) of each coded bit, ``[rows, slots, coded bits]``.

        The samples are ``[rows, antennas, time]``. The bits are in the order in which they were
        sent, and still scrambled: symbol by symbol, from the lowest subcarrier of the first data
        symbol on.
        """
        samples = checks.where_it_runs(self, checks.checked_samples(self.slot, y))
        carrier = self.slot.carrier
        slots = carrier.slots_in(samples.shape[-1])
        per_frame = carrier.slots_per_frame
        llr = samples.new_empty(len(samples), slots, self.slot.coded_bits, dtype=torch.float32)
        for row, row_samples in enumerate(samples):
            for number, frame in enumerate(row_samples.split(carrier.length(per_frame), -1)):
                *_, last_round = self.llr_by_round(frame)
                llr[row, number * per_frame : (number + 1) * per_frame] = last_round
        return llr

    @torch.no_grad()
    def forward(self, y: Any) -> tuple[Tensor, Tensor]:
        """Decode first transmissions ``[rows, antennas, time]``, and return their bits and CRCs.

        A row holds whole slots, numbered from 0. The bits are int8 ``[rows, slots, block_size]``,
        and the CRCs are bool ``[rows, slots]``, which is true where the check holds.
        """
        llr = checks.checked_llr(self, self.slot, checks.checked_samples(self.slot, y))
        rows, slots, _ = llr.shape
        bits = np.empty((rows, slots, self.slot.block_size), np.int8)
        ok = np.empty((rows, slots), np.bool_)
        per_frame = self.slot.carrier.slots_per_frame
        for row in range(rows):
            for first in range(0, slots, per_frame):
                frame = row, slice(first, first + per_frame)
                bits[frame], ok[frame] = self.decode_first(llr[frame])
        return torch.from_numpy(bits).to(llr.device), torch.from_numpy(ok).to(llr.device)

    def extra_repr(self) -> str:
        return ", ".join([str(self.slot), *(type(step).__name__ for step in steps.chosen(self))])

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        overriding.check_overrides(cls, Receiver)

    def __getattribute__(self, name: str) -> Any:
        overriding.note_use(self, name)
        return super().__getattribute__(name)
