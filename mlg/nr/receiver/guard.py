"""The guard, which keeps the original samples wherever a canceller has not helped."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from mlg.arrays import power
from mlg.identity import is_ours
from mlg.nr.carrier import SYMBOLS
from mlg.nr.receiver.background import background
from mlg.nr.receiver.covariance import (
    LEAST_VARIANCE,
    Covariance,
    checked_covariance,
    sample_covariance,
)
from mlg.nr.receiver.estimation import ChannelEstimate
from mlg.nr.receiver.grids import between_pilots
from mlg.nr.receiver.symbol_covariance import refitted
from mlg.nr.slot import PRB, Slot

_TOUCHED = 1e-6  # of the slot's quietest OFDM symbol; a smaller change is none
_LEAST_GAIN = 0.1  # nats a symbol; a smaller one may be chance
# Of its expected power. A weaker PRB has lost the wanted signal too, and only seems quiet.
_LEAST_LEVEL = 0.5
_DENSE = 0.5  # of a slot's OFDM symbols
_CLEAR_GAIN = 0.3  # nats, which make up for the share of the signal that cancelling costs
_LOADING = 0.1  # of what a canceller leaves, since few samples make any null look deep


class Guard(NamedTuple):
    """It judges with the receiver's own steps."""

    slot: Slot
    estimate_channel: Callable[[Tensor], ChannelEstimate]
    covariance: Covariance
    combine: Callable[[Tensor, Tensor, Tensor], tuple[Tensor, Tensor]]

    def better_of(self, raw: Tensor, cleaned: Tensor) -> Tensor:
        """For each pilot symbol, and then for each PRB of each data symbol."""
        pilots = self.slot.pilot_symbols
        with torch.no_grad():
            quietest = power(raw).mean((0, 3)).amin(1, keepdim=True)
            touched = power(cleaned - raw).mean((0, 3)) > _TOUCHED * quietest
            left_alone = self._is_better_nulled(raw, cleaned, touched)[:, None]
            take_cleaned = raw.new_zeros(raw.shape[1:], dtype=torch.bool)
            better_pilots = self._has_better_pilots(raw, cleaned) & ~left_alone
            take_cleaned[:, pilots] = better_pilots[..., None]

            touched &= ~left_alone
            touched[:, pilots] = False
            if touched.any():
                with_best_pilots = cleaned.where(take_cleaned, raw)
                channel = self.estimate_channel(with_best_pilots)
                quiet = self._background(with_best_pilots, channel)
                before, after = (self._rates(x, touched, channel.h, quiet) for x in (raw, cleaned))
                take_cleaned[touched] = (after > before + _LEAST_GAIN).repeat_interleave(PRB, -1)
        return cleaned.where(take_cleaned, raw)

    def _is_better_nulled(self, raw: Tensor, cleaned: Tensor, touched: Tensor) -> Tensor:
        """``[slots]``. Pulses that hit most of a slot are its background, which the pilots show.

        Antennas may null that better than a canceller, which scatters its rest in all directions.
        """
        dense = (touched.double().mean(1) > _DENSE) & (len(raw) > 1)
        if not dense.any():
            return dense
        before, after = (self._between_pilots(x[:, dense]) for x in (raw, cleaned))
        loading = _LOADING * power(after).mean((0, 2, 4)) + LEAST_VARIANCE
        gains = _nats_of_combining(after, loading) - _nats_of_combining(before, loading)
        return dense.masked_scatter(dense, gains < _CLEAR_GAIN)

    def _has_better_pilots(self, raw: Tensor, cleaned: Tensor) -> Tensor:
        """``[slots, dmrs_symbols]``: whether the pilots remain, with less between them."""
        before, after = (
            power(self._between_pilots(x)).mean((0, -1)).log().mean(-1) for x in (raw, cleaned)
        )
        of_raw, of_cleaned = (power(x).mean((0, 3)) for x in (raw, cleaned))
        expected = torch.minimum(of_raw.amin(1), of_cleaned.median(1).values)[:, None]
        remain = of_cleaned[:, self.slot.pilot_symbols] > _LEAST_LEVEL**2 * expected
        return remain & (after < before + _LEAST_GAIN)

    def _between_pilots(self, grid: Tensor) -> Tensor:
        """The empty subcarriers, ``[antennas, slots, dmrs_symbols, PRBs, 6]``."""
        return torch.unflatten(between_pilots(self.slot, grid), -1, (self.slot.prbs, -1))

    def _background(self, grid: Tensor, channel: ChannelEstimate) -> Tensor:
        """The covariance without pulses, ``[slots, 14 or 1, bands, antennas, antennas]``.

        mlg's own estimators share one background. A user's gives its estimate at the first pilots.
        """
        slot = self.slot
        if is_ours(self.covariance.estimate):
            return background(slot, grid, channel)
        estimate = checked_covariance(self.covariance, slot, grid, channel).to(torch.complex128)
        at_pilots = estimate.expand(-1, SYMBOLS, -1, -1, -1)[:, slot.pilot_symbols[:1]]
        by_subcarrier = at_pilots.repeat_interleave(slot.subcarriers // estimate.shape[2], 2)
        return torch.unflatten(by_subcarrier, 2, (slot.prbs, PRB)).mean(3)

    def _rates(self, grid: Tensor, touched: Tensor, h: Tensor, quiet: Tensor) -> Tensor:
        """About how many nats a symbol carries, in each PRB of the ``touched`` OFDM symbols.

        What is left of a pulse is fitted here, since a covariance from the pilots cannot see it.
        """
        slot = self.slot
        combined = self.combine(grid, h, refitted(slot, grid, h, quiet, touched))
        symbols, sinr = (x[touched].unflatten(-1, (slot.prbs, PRB)) for x in combined)
        level = (power(symbols) * sinr).sum(-1) / (1 + sinr).sum(-1)
        nats = (sinr.log1p() - (sinr / 2**slot.bits_per_symbol).log1p()).mean(-1)
        return torch.where(level > _LEAST_LEVEL, nats, 0)


def _nats_of_combining(empty: Tensor, loading: Tensor) -> Tensor:
    """Each slot's mean log SINR for a signal from any direction, up to a constant.

    ``empty`` is ``[antennas, slots, dmrs_symbols, PRBs, 6]``, and ``loading`` ``[slots, PRBs]``.
    """
    powers = torch.linalg.eigvalsh(sample_covariance(empty)).clamp(min=0)
    return torch.mean((powers + loading[..., None]).reciprocal().mean(-1).log(), 1)
