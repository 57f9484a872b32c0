"""Masks whose soft threshold is corrected by small networks."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from mlg.nr.receiver.masking import MaskCanceller

# The untrained mask halves a bin of this many times the usual power, and falls with this exponent.
_KNEE, _SLOPE = 6.0, 1.5
_DILATIONS = (1, 2, 3)
_CORRECTION_GAIN = 4  # so that small weights can move a mask from 0 to 1


class LearnedMasks(MaskCanceller, nn.Module):
    """Each mask has a network of ``width`` channels for each pass."""

    needs_guard = False

    def __init__(self, windows: Sequence[int], width: int, passes: int) -> None:
        super().__init__(windows)
        self.rounds = passes
        self.passes = nn.ModuleList(_Pass(len(self.windows), width) for _ in range(passes))

    def shares_kept(
        self, number: int, stage: int, level: Tensor, original: Tensor, usual: Tensor
    ) -> Tensor:
        shares: Tensor = self.passes[min(number, self.rounds - 1)](stage, level, original, usual)
        return shares


class _Pass(nn.Module):
    def __init__(self, stages: int, width: int) -> None:
        super().__init__()
        self.networks = nn.ModuleList(_Network(width) for _ in range(stages))

    def forward(self, stage: int, *powers: Tensor) -> Tensor:
        shares: Tensor = self.networks[stage](*powers)
        return shares


class _Network(nn.Module):
    """Convolutions over time and frequency, which correct a soft threshold."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(3, width, 3, padding=1)
        self.layers = nn.ModuleList(
            nn.Conv2d(width, width, 3, padding=step, dilation=step) for step in _DILATIONS
        )
        self.last = nn.Conv2d(width, 1, 1)
        nn.init.zeros_(self.last.weight)

    def forward(self, level: Tensor, original: Tensor, usual: Tensor) -> Tensor:
        """The powers ``[n, windows, bins]``, now and before any mask, to the share that is kept."""
        excess = (level / usual).log1p()
        shape = (usual / usual.mean(-1, keepdim=True)).log()
        features = excess / 2, (original / usual).log1p() / 2, shape.expand_as(level) / 2
        hidden = self.first(torch.stack(features, -1).permute(0, 3, 1, 2))
        for layer in self.layers:
            hidden = hidden + layer(hidden.relu())
        correction = _CORRECTION_GAIN * self.last(hidden.relu())[:, 0]
        return torch.sigmoid(_SLOPE * (math.log1p(_KNEE) - excess) + correction)
