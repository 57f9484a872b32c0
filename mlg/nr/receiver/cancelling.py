"""A canceller and the receiver's steps in turn, on one frame.

The first round takes the wanted signal for noise. Later rounds subtract it first: exactly where a
block has been decoded, and by its soft symbols elsewhere.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import Array, power, to_numpy
from mlg.cancellers import pulses
from mlg.cancellers.base import Canceller, jointly
from mlg.nr.carrier import SYMBOLS, Carrier
from mlg.nr.receiver import symbol_covariance
from mlg.nr.receiver.combining import combined, soft_symbols
from mlg.nr.slot import PRB, Slot

if TYPE_CHECKING:
    from mlg.nr.receiver.loop import Equalised, Receiver

_ROUNDS = 3
_LONGEST_PULSE_US = 125
_LEAST_KEPT = 0.02  # of an OFDM symbol; if a canceller erases more, nothing of it is left
_TOUCHED = 1e-6  # of the quietest OFDM symbol's power; a smaller change is none
_LEAST_GAIN = 0.1  # nats a symbol; a smaller one may be chance
# Of its expected power. A weaker PRB has lost the wanted signal too, and only seems quiet.
_LEAST_LEVEL = 0.5


def cancelled_llr(receiver: Receiver, canceller: Canceller, y: Tensor) -> Tensor:
    """``[antennas, time]`` to ``[slots, coded bits]``."""
    slot = receiver.slot
    raw, longest = slot.carrier.demodulate(y), round(_LONGEST_PULSE_US * slot.sample_rate_mhz)
    llr = torch.empty(raw.shape[1], slot.coded_bits)
    bits = np.zeros((len(llr), slot.block_size), np.uint8)
    pending = torch.ones(len(llr), dtype=torch.bool)
    r, uncertainty = y, torch.zeros(())
    for index in range(_ROUNDS):
        variance = torch.maximum(pulses.background(r, longest), uncertainty)
        mean, share = jointly(canceller, r, variance)
        if mean.any():
            cleaned = raw - _interference(slot.carrier, r, mean, share)
            equalised = receiver.equalise(_better_of(receiver, raw, cleaned))
        elif index == 0:
            equalised = receiver.equalise(raw)
        else:
            break
        llr[pending] = receiver.demap(equalised.symbols[pending], equalised.sinr[pending])
        if index == _ROUNDS - 1:
            break
        bits[to_numpy(pending)], ok = receiver.decode_first(llr[pending])
        pending = pending.masked_scatter(pending, torch.from_numpy(~ok))
        if ok.all() or not ok.any():  # without a new block, another round gains little
            break
        signal, uncertainty = _signal(slot, equalised, bits, ~pending)
        r = y - signal
    return llr


def _interference(carrier: Carrier, r: Tensor, mean: Tensor, share: Tensor) -> Tensor:
    """The extrinsic estimate on the grid: it leaves the wanted signal at its own level."""
    kept = 1 - carrier.windows(share).mean(-1, keepdim=True)
    return carrier.demodulate(r) - carrier.demodulate(r - mean) / kept.clamp(min=_LEAST_KEPT)


def _better_of(receiver: Receiver, raw: Tensor, cleaned: Tensor) -> Tensor:
    """For each PRB of each OFDM symbol, so that a canceller stands aside where it does not help."""
    slot, pilots = receiver.slot, receiver.slot.pilot_symbols
    touched = power(cleaned - raw).mean((0, 3)) > _TOUCHED * power(raw).mean((0, 3)).min()
    touched[:, pilots] = False
    no_worse = _between_pilots(slot, cleaned) < _between_pilots(slot, raw) + _LEAST_GAIN
    grid = raw.clone()
    grid[:, :, pilots] = cleaned[:, :, pilots].where(no_worse[..., None], raw[:, :, pilots])
    if touched.any():
        channel = receiver.estimate_channel(grid)
        quiet, h = symbol_covariance.background(slot, grid, channel), channel.h[:, touched]
        before, after = (_rates(slot, each[:, touched], h, quiet) for each in (raw, cleaned))
        better = (after > before + _LEAST_GAIN).repeat_interleave(PRB, -1)
        grid[:, touched] = cleaned[:, touched].where(better, raw[:, touched])
    return grid


def _between_pilots(slot: Slot, grid: Tensor) -> Tensor:
    """The mean log power on the empty subcarriers of each pilot symbol."""
    empty = power(grid[:, :, slot.pilot_symbols, 1::2]).unflatten(-1, (slot.prbs, -1))
    return torch.mean(empty.mean((0, -1)).log(), -1)


def _rates(slot: Slot, y: Tensor, h: Tensor, quiet: Tensor) -> Tensor:
    """About how many nats a symbol carries, in each PRB of these OFDM symbols."""
    found = combined(y[:, :, None], h[:, :, None], symbol_covariance.fitted(slot, y, h, quiet))
    symbols, sinr = (x.reshape(len(x), slot.prbs, PRB) for x in found)
    level = (power(symbols) * sinr).sum(-1) / (1 + sinr).sum(-1)
    nats = (sinr.log1p() - (sinr / 2**slot.bits_per_symbol).log1p()).mean(-1)
    return torch.where(level > _LEAST_LEVEL, nats, 0)


def _signal(
    slot: Slot, equalised: Equalised, bits: Array, decoded: Tensor
) -> tuple[Tensor, Tensor]:
    """The wanted signal at each antenna in time, and the variance of its error."""
    carrier, h = slot.carrier, equalised.channel.h
    sent = slot.grid(bits, np.arange(len(bits)))
    mean, spread = soft_symbols(slot, equalised.symbols, equalised.sinr)
    known = decoded[:, None].repeat(1, SYMBOLS)
    known[:, slot.pilot_symbols] = True
    signal = carrier.modulate(h * sent.where(known[..., None], mean))
    by_symbol = (power(h) * spread * ~known[..., None]).sum(-1).flatten(1) / carrier.fft_size
    # A prefix also holds the echoes of the OFDM symbol before, which are not rebuilt.
    in_prefix = power(h).sum(-1).flatten(1) / carrier.fft_size / 2
    lengths = [(prefix, carrier.fft_size) for prefix in carrier.prefixes(len(bits))]
    variances = torch.stack([torch.maximum(in_prefix, by_symbol), by_symbol], -1).flatten(1)
    return signal, torch.from_numpy(to_numpy(variances).repeat(np.ravel(lengths), axis=1))
