"""The parts of a grid ``[..., 14, subcarriers]``. Indexing by a list is several times slower."""

import torch
from torch import Tensor

from mlg.nr.slot import Slot


def on_data_symbols(slot: Slot, grid: Tensor) -> Tensor:
    return grid.index_select(-2, torch.tensor(slot.data_symbols, device=grid.device))


def on_pilot_symbols(slot: Slot, grid: Tensor) -> Tensor:
    return grid.index_select(-2, torch.tensor(slot.pilot_symbols, device=grid.device))


def between_pilots(slot: Slot, grid: Tensor) -> Tensor:
    """The empty subcarriers, ``[..., dmrs_symbols, subcarriers / 2]``."""
    return on_pilot_symbols(slot, grid)[..., 1::2].contiguous()
