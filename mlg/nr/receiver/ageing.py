"""Channel ageing: how the channel moves between a slot's pilot symbols, and what stays unknown.

No pilot shows that error. At a high SNR it is the largest one, and LLRs without it are too sure.
The arrays are small, and NumPy is quicker than torch on those.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import j0
from torch import Tensor

from mlg.arrays import Array, Floats, to_numpy
from mlg.nr.carrier import SYMBOLS
from mlg.nr.receiver.contamination import least_squares, with_contamination
from mlg.nr.receiver.grids import between_pilots, on_pilot_symbols
from mlg.nr.slot import Slot

_NEGLIGIBLE = 0.05  # of the noise; a smaller error is left out, which saves work
# Noise alone changes the estimate by twice its error. If it hits one pilot only, it can do more.
_BY_NOISE = 6
_UNRELATED = 0.5  # slots whose gains correlate less may come from different transmissions
_LEAST_ERROR = 1e-7  # of the channel's power; below it, Jakes's correlations are nearly singular
_TINY = 1e-30


class Ageing(NamedTuple):
    """``weights`` ``[14, dmrs_symbols]`` interpolate the gains on the pilot symbols.

    That leaves errors of these ``variances``, ``[antennas, slots, 14]``.
    """

    weights: Tensor
    variances: Tensor


@torch.no_grad()
def ageing(slot: Slot, grid: Tensor, h: Tensor, error: Tensor) -> Ageing | None:
    """Under Jakes's spectrum, at the Doppler shift that the estimate shows on the frame's pilots.

    The result is None where a polynomial through the pilots errs far less than the noise does.
    """
    gains = to_numpy(on_pilot_symbols(slot, h))
    between = _mean_power(to_numpy(between_pilots(slot, grid))) + _TINY
    # More noise explains more of the change, so the pilots' own matters only if some is left.
    if _correlations(slot, gains, to_numpy(error), between) is None:
        return None
    shown = torch.from_numpy(between[..., None, None]).to(grid.device)
    noise = to_numpy(with_contamination(slot, least_squares(slot, grid), shown))[..., 0, 0]
    if (correlations := _correlations(slot, gains, to_numpy(error), noise)) is None:
        return None
    pilots = slot.pilot_symbols
    weights = np.linalg.solve(correlations[np.ix_(pilots, pilots)], correlations[pilots]).T
    shares = np.maximum(1 - (weights * correlations[:, pilots]).sum(1), 0)
    variances = _mean_power(gains)[..., None] * shares
    return Ageing(torch.from_numpy(weights).to(h), torch.from_numpy(variances).to(h.device))


def _mean_power(values: Array) -> Array:
    """``[antennas, slots, symbols, subcarriers]`` to ``[antennas, slots]``."""
    parts = values.view(values.real.dtype)
    return np.asarray(np.einsum("asdk,asdk->as", parts, parts) / math.prod(values.shape[2:]))


def _correlations(slot: Slot, gains: Array, error: Array, noise: Array) -> Floats | None:
    """Between the gains of a slot's 14 OFDM symbols, or None if their change is negligible."""
    noise = noise.mean(0)
    snr = np.minimum(_mean_power(gains).mean(0), noise / _LEAST_ERROR) / noise
    radians = _radians_per_symbol(slot, gains, error * noise, snr)
    correlations: Floats = j0(radians * np.subtract.outer(range(SYMBOLS), range(SYMBOLS)))
    misses = _misses_of_polynomial(tuple(slot.pilot_symbols))
    worst = np.diag(misses @ correlations @ misses.T).max()
    return None if worst * float(snr.max()) < _NEGLIGIBLE else correlations


def _radians_per_symbol(slot: Slot, gains: Array, error: Array, snr: Array) -> float:
    """The greatest Doppler shift, from how the ``gains`` change from one pilot symbol to the next.

    With one pilot symbol in a slot, only the slots beside it can show that.
    """
    if slot.dmrs_symbols > 1:
        lag = (slot.pilot_symbols[-1] - slot.pilot_symbols[0]) / (slot.dmrs_symbols - 1)
        lost = _correlation_lost(gains[:, :, :-1], gains[:, :, 1:], error, snr)
    else:
        lag = SYMBOLS
        weaker = np.minimum(snr[1:], snr[:-1])
        lost = _correlation_lost(gains[:, :-1], gains[:, 1:], error[1:], weaker)
        lost = lost if lost < _UNRELATED else 0
    return float(2 * lost**0.5 / lag)  # since J₀(x) is about 1 − x²/4


def _correlation_lost(before: Array, after: Array, error: Array, snr: Array) -> float:
    """1 less the correlation of two gains, beyond their ``error``. Slots count by their ``snr``."""
    change = _mean_power(after - before).mean(0) - _BY_NOISE * error
    both = (_mean_power(before) + _mean_power(after)).mean(0)
    shares = change.clip(min=0) / (both + _TINY)
    return float((snr * shares).sum() / (snr.sum() + _TINY))


@lru_cache(4)
def _misses_of_polynomial(pilot_symbols: tuple[int, ...]) -> Floats:
    """The matrix from a slot's 14 gains to their errors after a polynomial through the pilots."""
    powers = np.vander(np.arange(SYMBOLS), len(pilot_symbols))
    misses = np.eye(SYMBOLS)
    misses[:, pilot_symbols] -= powers @ np.linalg.inv(powers[list(pilot_symbols)])
    return misses
