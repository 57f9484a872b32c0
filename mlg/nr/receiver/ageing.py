"""Channel ageing: how the channel moves between a slot's pilot symbols, and what stays unknown.

No pilot shows that error. At a high SNR it is the largest one, and LLRs without it are too sure.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import j0
from torch import Tensor

from mlg.arrays import Floats, power
from mlg.nr.carrier import SYMBOLS
from mlg.nr.receiver.contamination import least_squares, with_contamination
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
    gains = h[:, :, slot.pilot_symbols]
    powers = power(gains).mean((2, 3))
    between = power(grid[:, :, slot.pilot_symbols, 1::2]).mean((2, 3), keepdim=True) + _TINY
    # More noise explains more of the change, so the pilots' own matters only if some is left.
    if _correlations(slot, gains, powers, error, between) is None:
        return None
    noise = with_contamination(slot, least_squares(slot, grid), between)
    if (correlations := _correlations(slot, gains, powers, error, noise)) is None:
        return None
    pilots = slot.pilot_symbols
    weights = np.linalg.solve(correlations[np.ix_(pilots, pilots)], correlations[pilots]).T
    shares = np.maximum(1 - (weights * correlations[:, pilots]).sum(1), 0)
    return Ageing(
        torch.from_numpy(weights).to(h), powers[..., None] * torch.from_numpy(shares).to(h.device)
    )


def _correlations(
    slot: Slot, gains: Tensor, powers: Tensor, error: Tensor, noise: Tensor
) -> Floats | None:
    """Between the gains of a slot's 14 OFDM symbols, or None if their change is negligible."""
    noise = noise.mean((0, 2, 3))
    snr = (powers.mean(0) / noise).clamp(max=1 / _LEAST_ERROR)
    radians = _radians_per_symbol(slot, gains, error * noise, snr)
    correlations: Floats = j0(radians * np.subtract.outer(range(SYMBOLS), range(SYMBOLS)))
    misses = _misses_of_polynomial(tuple(slot.pilot_symbols))
    worst = np.diag(misses @ correlations @ misses.T).max()
    return None if worst * float(snr.max()) < _NEGLIGIBLE else correlations


def _radians_per_symbol(slot: Slot, gains: Tensor, error: Tensor, snr: Tensor) -> float:
    """The greatest Doppler shift, from how the ``gains`` change from one pilot symbol to the next.

    With one pilot symbol in a slot, only the slots beside it can show that.
    """
    if slot.dmrs_symbols > 1:
        lag = (slot.pilot_symbols[-1] - slot.pilot_symbols[0]) / (slot.dmrs_symbols - 1)
        lost = _correlation_lost(gains[:, :, :-1], gains[:, :, 1:], error, snr)
    else:
        lag = SYMBOLS
        lost = _correlation_lost(gains[:, :-1], gains[:, 1:], error[1:], snr[1:].minimum(snr[:-1]))
        lost = lost if lost < _UNRELATED else 0
    return float(2 * lost**0.5 / lag)  # since J₀(x) is about 1 − x²/4


def _correlation_lost(before: Tensor, after: Tensor, error: Tensor, snr: Tensor) -> float:
    """1 less the correlation of two gains, beyond their ``error``. Slots count by their ``snr``."""
    change = power(after - before).mean((0, 2, 3)) - _BY_NOISE * error
    both = (power(before) + power(after)).mean((0, 2, 3))
    shares = change.clamp(min=0) / (both + _TINY)
    return float((snr * shares).sum() / (snr.sum() + _TINY))


@lru_cache(4)
def _misses_of_polynomial(pilot_symbols: tuple[int, ...]) -> Floats:
    """The matrix from a slot's 14 gains to their errors after a polynomial through the pilots."""
    powers = np.vander(np.arange(SYMBOLS), len(pilot_symbols))
    misses = np.eye(SYMBOLS)
    misses[:, pilot_symbols] -= powers @ np.linalg.inv(powers[list(pilot_symbols)])
    return misses
