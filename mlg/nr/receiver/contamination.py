"""Interference that lies on the pilots alone, such as the pilots of a neighbouring cell.

The empty subcarriers between the pilots do not show it. But a channel is smooth along the
subcarriers, so whatever the pilots hold at delays that no path has is noise or interference.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import power
from mlg.nr.receiver.grids import on_pilot_symbols
from mlg.nr.receiver.profiles import correlations
from mlg.nr.slot import PILOT_ENERGY, PRB, Slot

_WINDOW_PRBS = 8  # a wider window has more of such delays, and costs more for each pilot
_MOST_LEAK = 1e-4  # of a pilot's power, that a channel may put into one of those modes
_UNUSUAL = 4.0  # standard deviations of a log power; a smaller excess is chance


class _Unreached(NamedTuple):
    windows: Tensor  # [windows, pilots]: the pilots of each
    modes: Tensor  # [pilots, modes], orthonormal
    leak: float  # the mean share of a pilot's power in one of them


def least_squares(slot: Slot, grid: Tensor) -> Tensor:
    """The gain at each pilot alone, ``[antennas, slots, dmrs_symbols, subcarriers / 2]``."""
    received = on_pilot_symbols(slot, grid)[..., ::2]
    return received * (slot.pilots(grid.shape[1]).to(grid.device).conj() / PILOT_ENERGY)


def with_contamination(slot: Slot, raw: Tensor, noise: Tensor) -> Tensor:
    """``noise``, raised in each slot whose ``least_squares`` gains are rougher than it explains.

    It has one of the shapes that ``Covariance.on_pilots`` returns, and keeps it.
    """
    windows, modes, leak = _unreached(slot.prbs, slot.spacing_khz)
    rough = PILOT_ENERGY * power(raw[..., windows] @ modes.to(raw.device)).mean((3, 4))
    explained = noise.mean(3) + leak * PILOT_ENERGY * power(raw).mean(3)
    ratio = (rough / explained).mean(2)[..., None, None]
    samples = len(windows) * modes.shape[1], raw.shape[3]  # of the two powers, in each symbol
    by_chance = math.exp(_UNUSUAL * math.sqrt(sum(1 / x for x in samples) / slot.dmrs_symbols))
    excess = (ratio - 1) * explained.amin(2)[..., None, None]
    # A tone can be far stronger on one pilot than between the pilots. Spread evenly, that excess
    # would hide the signal in the whole band, so it goes where the lasting noise is.
    lasting = noise.amin(2, keepdim=True)
    return noise + excess.where(ratio > by_chance, 0) * (lasting / lasting.mean(3, keepdim=True))


@lru_cache(8)
def _unreached(prbs: int, spacing_khz: int) -> _Unreached:
    width = PRB * min(prbs, _WINDOW_PRBS)
    starts = np.linspace(0, PRB * prbs - width, max(prbs // _WINDOW_PRBS, 1)).astype(int) // 2
    any_profile = np.mean(correlations(width, spacing_khz), axis=0)[::2]
    shares, vectors = np.linalg.eigh(any_profile)
    kept = shares <= max(_MOST_LEAK, shares[0])
    return _Unreached(
        torch.from_numpy(starts[:, None] + np.arange(width // 2)),
        torch.from_numpy(vectors[:, kept].conj()).to(torch.complex64),
        float(abs(shares[kept]).mean()),
    )
