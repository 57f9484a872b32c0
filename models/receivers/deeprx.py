"""A whole receiver that is one convolutional network.

It is written as a user would write one: it replaces ``llr``, and uses the slot's public methods.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from mlg import nr, validation
from mlg.arrays import require_finite
from mlg.validation import InputError

_MODULATIONS = (2, 4, 6, 8)  # bits of a symbol; each has its own outputs
_LIMIT = 3.0  # times the RMS of a quiet OFDM symbol; a pulse's power is an input of its own
_LLR_SCALE = 4.0  # so that outputs near 1 give LLRs of a useful size
_SLOTS_AT_ONCE = 4  # which keeps the activations in the processor's cache
_TINY = 1e-12


class DeepRx(nr.Receiver):
    """A fully convolutional residual network, from the grid and the raw pilot estimates to LLRs.

    It follows Honkala, Korpi and Huttunen, "DeepRx: Fully Convolutional Deep Learning Receiver"
    (2021), and is far smaller than their network. Train it with ``mlg.models.train``. Its weights
    serve any PRBs and any MCS, on the number of antennas that it was built for.

    Args:
        antennas: the number that it takes.
        width: the channels of each residual block.
        dilations: one for each residual block, along the subcarriers.
        iterations: the largest number of the LDPC decoder's iterations.
    """

    training_defaults: ClassVar = {"steps": 4000, "learning_rate": 6e-3, "most_gradient": 0.5}

    def __init__(
        self,
        slot: nr.Slot,
        antennas: int = 2,
        width: int = 48,
        dilations: Sequence[int] = (1, 3, 6, 3, 1, 1),
        *,
        iterations: int = 12,
    ) -> None:
        super().__init__(slot, iterations=iterations)
        self.antennas = validation.integer("antennas", antennas, 1, 8)
        width = validation.integer("width", width, 1, 1024)
        if np.ndim(dilations) != 1:
            raise InputError(f"dilations must be a list, such as [1, 3, 1], got {dilations!r}")
        dilations = [validation.integer("each of dilations", each, 1, 64) for each in dilations]
        self.first = nn.Conv2d(4 * antennas + 2, width, (1, 5), padding=(0, 2))
        self.blocks = nn.Sequential(*(_Block(width, dilation) for dilation in dilations))
        self.last = nn.Conv2d(width, sum(_MODULATIONS), 1)
        nn.init.zeros_(self.last.weight)

    def llr(self, y: Any) -> Tensor:
        inputs = self._inputs(torch.as_tensor(y))
        parts = inputs.flatten(0, 1).split(_SLOTS_AT_ONCE)
        return torch.unflatten(torch.cat([self._network(x) for x in parts]), 0, inputs.shape[:2])

    def loss(self, y: Tensor, bits: Tensor) -> Tensor:
        """On two slots of each frame, since its other slots would teach much the same."""
        chosen = [bits.shape[1] // 2 - 1, -1]
        llr = self._network(self._inputs(y, chosen).flatten(0, 1))
        return binary_cross_entropy_with_logits(llr, bits[:, chosen].flatten(0, 1))

    def _network(self, inputs: Tensor) -> Tensor:
        """``[slots, 14, subcarriers, channels]`` to ``[slots, coded bits]``."""
        outputs = self.last(self.blocks(self.first(inputs.permute(0, 3, 1, 2))))
        own = outputs.split(_MODULATIONS, 1)[_MODULATIONS.index(self.slot.bits_per_symbol)]
        llr: Tensor = own[:, :, self.slot.data_symbols].permute(0, 2, 3, 1).flatten(1)
        return _LLR_SCALE * llr

    def _inputs(self, y: Tensor, chosen: slice | list[int] = slice(None)) -> Tensor:
        """``[rows, slots, 14, subcarriers, channels]``, which do not depend on the scale of y."""
        if y.ndim != 3:
            raise InputError(f"y must be [rows, antennas, time], not {list(y.shape)}; reshape it")
        if y.shape[1] != self.antennas:
            raise InputError(
                f"this DeepRx is for {self.antennas} antennas, and the samples have {y.shape[1]}; "
                f"train one with model.antennas={y.shape[1]}"
            )
        require_finite("y", y)
        slot = self.slot
        grid = slot.demodulate(y)
        grid, pilots = grid[:, :, chosen], slot.pilots(grid.shape[2])[chosen]
        peaks = torch.view_as_real(grid).abs().flatten(1).amax(1).clamp(min=1e-30)
        grid = (grid / peaks[:, None, None, None, None]).to(torch.complex64)
        powers = grid.abs().square().mean(1)
        quiet = powers.mean(-1, keepdim=True).median(2, keepdim=True).values + _TINY
        grid, powers = grid / quiet[:, None].sqrt(), powers / quiet
        grid = grid / (grid.abs() / _LIMIT).clamp(min=1)

        raw = self._everywhere(grid[..., slot.pilot_symbols, ::2] / pilots.to(grid))
        noise = self._everywhere(powers[..., slot.pilot_symbols, 1::2].add(1e-4).log())
        parts = torch.view_as_real(torch.cat([grid, raw], 1)).movedim(1, -2).flatten(-2)
        return torch.cat([parts, powers.log1p()[..., None], noise[..., None] / 4], -1)

    def _everywhere(self, on_pilots: Tensor) -> Tensor:
        """From ``[..., dmrs_symbols, subcarriers / 2]`` to the whole grid, by straight lines."""
        symbols = self.slot.pilot_symbols
        in_time = [np.interp(range(14), symbols, each) for each in np.eye(len(symbols))]
        values = torch.from_numpy(np.stack(in_time, 1)).to(on_pilots) @ on_pilots
        above = torch.cat([values[..., 1:], values[..., -1:]], -1)
        return torch.stack([values, (values + above) / 2], -1).flatten(-2)


class _Block(nn.Module):
    """A dilated depthwise separable convolution, and a pointwise one, each after a rectifier."""

    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.ReLU(),
            nn.Conv2d(width, width, 3, padding=(1, dilation), dilation=(1, dilation), groups=width),
            nn.Conv2d(width, 2 * width, 1),
            nn.ReLU(),
            nn.Conv2d(2 * width, width, 1),
        )

    def forward(self, x: Tensor) -> Tensor:
        change: Tensor = self.layers(x)
        return x + change
