"""The noise and interference that a receiver assumes, and its estimates from the pilots."""

import math

import torch
from torch import Tensor

from mlg.arguments import RemembersOwnArguments
from mlg.arrays import as_tensor, power
from mlg.nr.carrier import SYMBOLS
from mlg.nr.receiver.ageing import ageing
from mlg.nr.receiver.combining import combined
from mlg.nr.receiver.estimation import ChannelEstimate
from mlg.nr.receiver.grids import between_pilots, on_pilot_symbols
from mlg.nr.receiver.matrices import divergence, outer_sums
from mlg.nr.slot import PRB, Slot
from mlg.validation import InputError

# A receiver scales its samples to a peak of 1. Single precision resolves nothing far below this.
LEAST_VARIANCE = 1e-12
_UNUSUAL = 3  # standard deviations, from which one PRB is taken to differ from the others
_EXCESSIVE = 3.0  # standard deviations; with fewer, chance costs blocks where there is no radar


class Covariance(RemembersOwnArguments):
    """The receiver's estimator of noise and interference. A subclass writes ``estimate``.

    ``grid`` is always ``[antennas, slots, 14, subcarriers]``, for up to one 10 ms frame. The
    receiver clips its LLRs at ±``llr_limit``, and the decoder clips them further. An estimator
    with weights must also derive from ``torch.nn.Module``.
    """

    llr_limit = 32.0

    def estimate(self, slot: Slot, grid: Tensor, channel: ChannelEstimate) -> Tensor:
        """Return the covariance of noise plus interference over the antennas.

        Its shape is ``[slots, 14 or 1, bands, antennas, antennas]``. The bands divide the
        subcarriers evenly, so there may be one band, or one for each PRB or each subcarrier.
        """
        raise NotImplementedError(
            f"{type(self).__name__} must define estimate(slot, grid, channel)"
        )

    def on_pilots(self, slot: Slot, grid: Tensor) -> Tensor:
        """Return the variance of noise plus interference on the DMRS, for the channel estimator.

        Its shape is ``[antennas, slots, 1, 1]`` or
        ``[antennas, slots, dmrs_symbols, subcarriers / 2]``. By default it is the mean power of the
        empty subcarriers between a slot's pilots.
        """
        return power(between_pilots(slot, grid)).mean((2, 3), keepdim=True) + LEAST_VARIANCE


class ScalarCovariance(Covariance):
    """One variance for each antenna and slot, which is what srsRAN estimates. That gives MRC."""

    llr_limit = 20.0

    def estimate(self, slot: Slot, grid: Tensor, channel: ChannelEstimate) -> Tensor:
        variances = power(pilot_residuals(slot, grid, channel)).mean((2, 3)) + LEAST_VARIANCE
        return with_ageing(torch.diag_embed(variances.T)[:, None, None], slot, grid, channel)


class PilotCovariance(Covariance):
    """A covariance for each PRB, which is what NVIDIA Aerial estimates. That gives IRC.

    Aerial also shrinks it toward white noise, but the rule in ``shrunk`` is mlg's own.
    """

    def estimate(self, slot: Slot, grid: Tensor, channel: ChannelEstimate) -> Tensor:
        residuals = pilot_residuals(slot, grid, channel).unflatten(-1, (-1, PRB))
        covariance = shrunk(sample_covariance(residuals), PRB * slot.dmrs_symbols)
        return with_ageing(covariance[:, None], slot, grid, channel)


class WeightedCovariance(PilotCovariance):
    """That of the pilots, plus the excess power of each PRB in each OFDM symbol, at each antenna.

    The excess is what arrives beyond the power of the wanted signal and the noise. It counts only
    where chance cannot explain it, and where the combiner does not reject it anyway.
    """

    def estimate(self, slot: Slot, grid: Tensor, channel: ChannelEstimate) -> Tensor:
        covariance = super().estimate(slot, grid, channel)
        noise = covariance.diagonal(0, -2, -1).real.movedim(-1, 0).float()
        error = channel.error[:, None, None] * noise
        if (aged := ageing(slot, grid, *channel)) is not None:
            error = error + aged.variances[..., None]
        excess = _excess_power(slot, power(grid), power(channel.h), noise, error)

        symbols, sinr = combined(grid, channel.h, covariance)
        passes = _excess_power(slot, power(symbols) * sinr, sinr, 1.0, (error / noise).mean(0)) > 0
        return covariance + torch.diag_embed((excess * passes).movedim(0, -1))


def _excess_power(
    slot: Slot, received: Tensor, gains: Tensor, noise: Tensor | float, error: Tensor
) -> Tensor:
    """In each PRB, from powers on each subcarrier. It is 0 where it may be chance.

    The channel's ``error`` is much the same on a PRB's subcarriers, so it does not average out.
    """

    def by_prb(values: Tensor) -> Tensor:
        return torch.unflatten(values, -1, (-1, PRB)).mean(-1)

    signal = by_prb(gains)
    excess = by_prb(received) - signal - noise
    of_data = power(slot.constellation.points).var(correction=0) * by_prb(gains.square())
    variance = (of_data + 2 * signal * noise + noise**2) / PRB + 2 * signal * error + error**2
    return excess.where(excess > _EXCESSIVE * variance.sqrt(), 0)


def checked_covariance(
    estimator: Covariance, slot: Slot, grid: Tensor, channel: ChannelEstimate
) -> Tensor:
    """The result of ``estimate``, which may be a user's code."""
    name = f"{type(estimator).__name__}.estimate"
    covariance = as_tensor(f"the result of {name}", estimator.estimate(slot, grid, channel))
    antennas, slots, _, subcarriers = grid.shape
    shape = list(covariance.shape)
    allowed = [[slots, symbols, antennas, antennas] for symbols in (1, SYMBOLS)]
    if shape[:2] + shape[3:] not in allowed or not shape[2] or subcarriers % shape[2]:
        raise InputError(
            f"{name} must return [{slots}, 14 or 1, bands, {antennas}, {antennas}], "
            f"where the bands divide {subcarriers}, not {shape}"
        )
    return covariance


def pilot_residuals(slot: Slot, grid: Tensor, channel: ChannelEstimate) -> Tensor:
    """The pilot symbols without their pilots, ``[antennas, slots, dmrs_symbols, subcarriers]``.

    The estimate has absorbed some of their noise, and its error adds to the data's. They are
    scaled to make up for both.
    """
    residuals = on_pilot_symbols(slot, grid)
    gains = on_pilot_symbols(slot, channel.h)[..., ::2]
    residuals[..., ::2] -= gains * slot.pilots(grid.shape[1]).to(grid.device)
    return residuals * ((1 + channel.error) / (1 - channel.error)).sqrt()[:, None, None]


def sample_covariance(values: Tensor) -> Tensor:
    """``[antennas, slots, dmrs_symbols, PRBs, n]`` to ``[slots, PRBs, antennas, antennas]``."""
    samples = values.transpose(2, 3).flatten(-2)
    return outer_sums(samples) / samples.shape[-1]


def with_ageing(covariance: Tensor, slot: Slot, grid: Tensor, channel: ChannelEstimate) -> Tensor:
    """Add the channel's error between the pilots to ``[slots, 1, bands, antennas, antennas]``.

    Where that error matters, the result has a covariance for each of the 14 OFDM symbols.
    """
    if (aged := ageing(slot, grid, *channel)) is None:
        return covariance
    variances = aged.variances.movedim(0, -1)[:, :, None]
    if slot.dmrs_symbols > 1:
        return covariance + torch.diag_embed(variances)
    # From one pilot symbol, the error follows the channel's slope. So does the leakage between
    # subcarriers, which the pilots do show. Scaling keeps the null on both.
    noise = covariance.diagonal(0, -2, -1).real.sum(-1).mean(2, keepdim=True)
    return covariance * (1 + variances.sum(-1) / noise)[..., None, None]


def shrunk(sample: Tensor, count: int | Tensor) -> Tensor:
    """Sample covariances ``[slots, PRBs, antennas, antennas]``, each of ``count`` samples.

    Each is shrunk toward the slot's white noise, as far as chance explains their difference.
    """
    share = excess_over_white(sample, count).clamp(min=1).pow(-2)[..., None, None]
    return (1 - share) * loaded(sample) + share * _white(sample)


def loaded(sample: Tensor) -> Tensor:
    """With just enough on the diagonal to be positive definite."""
    return sample + torch.diag_embed(LEAST_VARIANCE * (1 + sample.diagonal(0, -2, -1).real))


def excess_over_white(sample: Tensor, count: int | Tensor) -> Tensor:
    """As ``excess_over`` each slot's white noise, for ``[slots, PRBs, antennas, antennas]``."""
    excess = excess_over(_white(sample), loaded(sample), count)
    # Chance exceeds the usual level in some PRBs, but not in most of them.
    return torch.maximum(excess, excess.median(1, keepdim=True).values * _rare(sample))


def excess_over(assumed: Tensor, sample: Tensor, count: float | Tensor) -> Tensor:
    """How far a sample covariance lies from the assumed one. Chance seldom takes it beyond 1.

    It is a log likelihood ratio. Under a squared error, a null on an interferer would hardly count.
    """
    antennas = sample.shape[-1]
    nats = divergence(assumed, sample)
    counts = torch.as_tensor(count).to(nats)[..., None]
    freedom = (counts - torch.arange(antennas).to(nats)).clamp(min=1)
    usual = (counts.log() - freedom.digamma()).sum(-1)
    return nats / (usual * _rare(sample))


def _white(sample: Tensor) -> Tensor:
    powers = sample.diagonal(0, -2, -1).real
    return torch.diag_embed(powers.median(1, keepdim=True).values + LEAST_VARIANCE).to(sample)


def _rare(sample: Tensor) -> float:
    """The ratio is about chi-squared, with antennas² degrees of freedom."""
    return 1 + _UNUSUAL * math.sqrt(2) / sample.shape[-1]
