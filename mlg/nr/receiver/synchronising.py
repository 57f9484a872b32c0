"""The receiver's first step: it removes what is left of the user's offsets in time and frequency.

Samples without a clear offset stay exactly as they are.
"""

import math

import torch
from torch import Tensor

from mlg.arrays import power
from mlg.nr.multipath import shifted
from mlg.nr.receiver import offsets
from mlg.nr.receiver.covariance import LEAST_VARIANCE, Covariance, pilot_residuals
from mlg.nr.receiver.estimation import wiener_estimate
from mlg.nr.receiver.offsets import PilotSymbols
from mlg.nr.slot import Slot

# The channel estimator bears a first path at these delays, and an offset of this many spacings.
_HARMLESS_US, _HARMLESS_OFFSET = (-0.1, 0.3), 0.005
# Of the resolution in delay. On a few PRBs, the first path merges with its echoes, and seems late.
_UNRESOLVED = 1 / 3
_SIGNIFICANT = 4.0  # standard errors
_BETTER_FIT = 4.0  # nats, by which the shifted pilots must be easier to predict


def synchronised(slot: Slot, y: Tensor) -> tuple[Tensor, Tensor]:
    """One frame's samples ``[antennas, time]`` without the offsets, and their grid."""
    carrier = slot.carrier
    grid = carrier.demodulate(y)
    pilots = PilotSymbols.of(slot, grid)
    delay_us = offsets.first_path_us(slot, pilots)
    if delay_us is None:  # the pilots are hidden, and a tone over them would show its own offset
        return y, grid
    if late := _samples_late(slot, delay_us):
        on_time = y.roll(-late, -1)
        candidate = carrier.demodulate(on_time)
        if _misfit(slot, candidate) < _misfit(slot, grid) - _BETTER_FIT:
            y, grid = on_time, candidate
            pilots = PilotSymbols.of(slot, grid)
    if offset_hz := _offset_hz(slot, pilots):
        y = shifted(y, -offset_hz / (1e6 * slot.sample_rate_mhz))
        grid = carrier.demodulate(y)
    return y, grid


def _samples_late(slot: Slot, delay_us: float) -> int:
    """In whole samples, since a fraction of one would make each pulse ring."""
    unresolved_us = _UNRESOLVED * 1e3 / (slot.spacing_khz * slot.subcarriers)
    if _HARMLESS_US[0] <= delay_us <= max(_HARMLESS_US[1], unresolved_us):
        return 0
    return math.floor((delay_us - _HARMLESS_US[0] / 2) * slot.sample_rate_mhz)


@torch.no_grad()
def _misfit(slot: Slot, grid: Tensor) -> float:
    """In nats, and with an allowance for what the estimate absorbs."""
    channel = wiener_estimate(slot, grid, Covariance().on_pilots(slot, grid))
    residuals = pilot_residuals(slot, grid, channel)[..., ::2]
    variances = power(residuals).mean((2, 3)) / (1 - 2 * channel.error).clamp(min=0.1)
    return float((variances + LEAST_VARIANCE).log().sum()) * residuals[0, 0].numel()


def _offset_hz(slot: Slot, pilots: PilotSymbols) -> float:
    coarse, fine = offsets.coarse_frequency(slot, pilots), offsets.fine_frequency(slot, pilots)

    def is_ruled_out(hz: float) -> bool:
        return abs(coarse.hz - hz) > _SIGNIFICANT * coarse.error_hz

    found = coarse
    # A sum that does not stand out from its own noise may point anywhere.
    if fine is not None and _SIGNIFICANT * 2 * math.pi * fine.error_hz < fine.period_hz:
        # The smallest offset that the fine estimate stands for, unless the coarse one rules it out.
        for hz in (fine.nearest(coarse.hz), fine.hz):
            found = found if is_ruled_out(hz) else fine._replace(hz=hz)
    least_hz = max(_HARMLESS_OFFSET * 1e3 * slot.spacing_khz, _SIGNIFICANT * found.error_hz)
    return found.hz if abs(found.hz) > least_hz else 0.0
