"""The neural receiver's masks with a fixed soft threshold: what its form gains without learning."""

import math

import torch
from torch import Tensor, nn

from mlg import nr
from mlg.models.receivers.masking import MaskCanceller

# The best of a dozen pairs on the hopping radar itself, on other frames than those measured.
KNEE, SLOPE = 15, 2


class Threshold(nn.Module):
    def forward(self, level: Tensor, original: Tensor, usual: Tensor) -> Tensor:
        return torch.sigmoid(SLOPE * (math.log1p(KNEE) - (level / usual).log1p()))


def with_fixed_masks(slot: nr.Slot) -> nr.Receiver:
    canceller = MaskCanceller([8, 64], width=1, passes=1)
    canceller.passes[0].networks = nn.ModuleList([Threshold(), Threshold()])
    return nr.Receiver(slot, "symbol", canceller)
