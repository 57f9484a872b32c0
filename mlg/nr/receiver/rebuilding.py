"""The wanted signal as the receiver knows it so far, which the next round subtracts."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import power, to_numpy
from mlg.nr.carrier import SYMBOLS
from mlg.nr.receiver.decoding import Blocks
from mlg.nr.receiver.demapping import soft_symbols
from mlg.nr.slot import Slot


class WantedSignal:
    """The pilots, the symbols of each decoded block, and soft symbols elsewhere.

    ``grid`` holds them at each antenna, and ``samples`` the same in time. They have no gradient.
    """

    @torch.no_grad()
    def __init__(
        self, slot: Slot, h: Tensor, symbols: Tensor, sinr: Tensor, blocks: Blocks
    ) -> None:
        sent, variances = soft_symbols(slot, symbols.to(h.dtype), sinr.float())
        sent[:, slot.pilot_symbols] = 0
        sent[:, slot.pilot_symbols, ::2] = slot.pilots(len(sent)).to(sent)
        numbers = np.flatnonzero(to_numpy(blocks.decoded))
        sent[blocks.decoded] = slot.grid(blocks.bits[numbers], numbers, blocks.rv).to(sent)
        known = blocks.decoded[:, None].repeat(1, SYMBOLS)
        known[:, slot.pilot_symbols] = True

        self._carrier = slot.carrier
        self._h = h.detach()
        self._variances = variances * ~known[..., None].to(h.device)
        self.grid = h * sent
        self.samples = slot.carrier.modulate(self.grid)

    @cached_property
    def uncertainty(self) -> Tensor:
        """The variance of the error in each sample, ``[antennas, time]``, on the CPU."""
        size = self._carrier.fft_size
        gains = power(self._h)
        in_symbol = (gains * self._variances).sum(-1).flatten(1) / size
        # A prefix also holds the echoes of the OFDM symbol before, which are not rebuilt.
        in_prefix = torch.maximum(gains.sum(-1).flatten(1) / size / 2, in_symbol)
        variances = torch.stack([in_prefix, in_symbol], -1).flatten(1)
        lengths = [(prefix, size) for prefix in self._carrier.prefixes(len(self._variances))]
        return torch.from_numpy(to_numpy(variances).repeat(np.ravel(lengths), axis=1))
