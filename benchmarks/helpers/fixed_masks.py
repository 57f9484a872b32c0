"""The neural receiver's masks with a fixed soft threshold: what its form gains without learning."""

import math

import torch
from torch import Tensor, nn

from mlg import nr
from mlg.models.receivers.masking import Masks

# The best of a dozen pairs on the hopping radar itself, on other frames than those measured.
KNEE, SLOPE = 15, 2


class Threshold(nn.Module):
    def forward(self, level: Tensor, original: Tensor, usual: Tensor) -> Tensor:
        return torch.sigmoid(SLOPE * (math.log1p(KNEE) - (level / usual).log1p()))


class FixedMasks(nr.Receiver):
    def __init__(self, slot: nr.Slot) -> None:
        super().__init__(slot, "symbol")
        self.masks = Masks([8, 64], width=1)
        self.masks.networks = nn.ModuleList([Threshold(), Threshold()])

    def _frame_llr(self, y: Tensor) -> Tensor:
        grid, masked = self.slot.carrier.demodulate(y), self.masks(self.slot.carrier, y)
        grid[:, masked.touched] = masked.values
        symbols, sinr, _ = self.equalise(grid)
        return self.demap(symbols, sinr)
