"""An uplink receiver that learns what pulses do, and keeps the classical steps for all else."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from mlg import validation
from mlg.arrays import at_unit_peak
from mlg.coding.ldpc import ITERATIONS
from mlg.nr.receiver import symbol_covariance
from mlg.nr.receiver.combining import bit_llrs, soft_symbols
from mlg.nr.receiver.loop import Equalised, Receiver
from mlg.nr.slot import Slot

from .masking import Masked, Masks, checked_windows
from .neural_covariance import CovarianceNetwork


class NeuralReceiver(Receiver):
    """Small networks mask each pulse in time and frequency, and weight what remains.

    The channel estimator, the combiner, the demapper and the decoder are the classical ones, and
    an OFDM symbol without a pulse meets no network. Train it with ``mlg.models.train``. Its
    weights serve any PRBs, MCS and number of antennas.

    Args:
        windows: for each mask in turn, how many of its windows fit into one OFDM symbol. These
            are rising powers of two, up to 64. With none, only the covariance is learned.
        mask_width: the channels of each mask's network.
        width: the channels of the network that estimates the covariance.
        passes: each pass after the first subtracts the wanted signal before it masks.
        iterations: the most layered sum-product iterations for one code block.
    """

    def __init__(
        self,
        slot: Slot,
        windows: Sequence[int] = (8, 64),
        mask_width: int = 8,
        width: int = 32,
        passes: int = 2,
        *,
        iterations: int = ITERATIONS,
    ) -> None:
        super().__init__(slot, "symbol", iterations=iterations)
        windows, passes = checked_windows(windows), validation.integer("passes", passes, 1, 8)
        mask_width = validation.integer("mask_width", mask_width, 1, 256)
        width = validation.integer("width", width, 1, 1024)
        self.masks = nn.ModuleList(Masks(windows, mask_width) for _ in range(passes))
        self.networks = nn.ModuleList(CovarianceNetwork(width) for _ in range(passes))

    def loss(self, y: Tensor, bits: Tensor) -> Tensor:
        """The cross-entropy of the coded bits in each pass, since no gradient joins two passes."""
        losses = []
        for row, sent in zip(y, bits, strict=True):
            passes = self._passes(at_unit_peak("y", row)[0])
            own = [binary_cross_entropy_with_logits(llr, sent) for llr in passes]
            losses.append(torch.stack(own).mean())
        return torch.stack(losses).mean()

    def _frame_llr(self, y: Tensor) -> Tensor:
        *_, last = self._passes(y)
        return last

    def _passes(self, y: Tensor) -> Iterator[Tensor]:
        """The LLRs after each pass. Without a pulse, there is only one."""
        carrier = self.slot.carrier
        raw = carrier.demodulate(y)
        masked = self.masks[0](carrier, y)
        llr, equalised = self._pass(self.networks[0], raw, torch.zeros_like(raw), masked)
        yield llr
        if not masked.touched.any():
            return
        # A mask spreads the signal over other subcarriers, but not what is subtracted first.
        for masks, network in zip(self.masks[1:], self.networks[1:], strict=True):
            signal = self._signal(equalised)
            masked = masks(carrier, y - carrier.modulate(signal), masked.touched)
            llr, equalised = self._pass(network, raw, signal, masked)
            yield llr

    def _pass(
        self, network: nn.Module, raw: Tensor, signal: Tensor, masked: Masked
    ) -> tuple[Tensor, Equalised]:
        """``masked`` comes from the samples less the ``signal``, which is put back here."""
        slot, grid, kept = self.slot, raw.clone(), torch.ones(raw.shape[1:])
        grid[:, masked.touched] = masked.values + signal[:, masked.touched]
        kept[masked.touched] = masked.kept.detach()
        with torch.no_grad():
            channel = self.estimate_channel(grid.detach())
            quiet = symbol_covariance.background(slot, grid.detach(), channel)
            symbols, sinr = equalised = self.combine(grid, channel.h, quiet)
            hit = symbol_covariance.hit_symbols(slot, grid, channel.h, quiet, equalised)
            hit[:, slot.data_symbols] |= masked.touched[:, slot.data_symbols]
            llr = self.demap(symbols, sinr)
        if hit.any():
            own, subtracted = grid[:, hit], signal[:, hit]
            removed = raw[:, hit] - subtracted - (own.detach() - subtracted) * kept[hit]
            found = network(slot, own, channel.h[:, hit], quiet, removed, kept[hit])
            symbols[hit], sinr[hit] = (each.detach() for each in found)
            limit = self.covariance.llr_limit
            by_symbol = llr.view(len(llr), len(slot.data_symbols), -1)
            own_llr = bit_llrs(slot, *found).flatten(1).clamp(-limit, limit)
            by_symbol[hit[:, slot.data_symbols]] = own_llr
        return llr, Equalised(symbols, sinr, channel)

    def _signal(self, equalised: Equalised) -> Tensor:
        """The wanted signal on each antenna's grid, from the soft symbols and the pilots."""
        slot = self.slot
        sent, _ = soft_symbols(slot, equalised.symbols, equalised.sinr)
        sent[:, slot.pilot_symbols] = 0
        sent[:, slot.pilot_symbols, ::2] = slot.pilots(len(sent))
        return equalised.channel.h * sent
