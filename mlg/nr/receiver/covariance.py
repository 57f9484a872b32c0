"""The noise and interference that a receiver assumes, and its estimates from the pilots."""

import math

import torch
from torch import Tensor

from mlg.arguments import RemembersOwnArguments
from mlg.arrays import as_tensor, power
from mlg.nr.carrier import SYMBOLS
from mlg.nr.receiver.estimation import ChannelEstimate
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
        empty = grid[:, :, slot.pilot_symbols, 1::2]
        return power(empty).mean((2, 3), keepdim=True) + LEAST_VARIANCE


class ScalarCovariance(Covariance):
    """One variance for each antenna and slot, which is what srsRAN estimates. That gives MRC."""

    llr_limit = 20.0

    def estimate(self, slot: Slot, grid: Tensor, channel: ChannelEstimate) -> Tensor:
        variances = power(pilot_residuals(slot, grid, channel)).mean((2, 3)) + LEAST_VARIANCE
        return torch.diag_embed(variances.T)[:, None, None]


class PilotCovariance(Covariance):
    """A covariance for each PRB, which is what NVIDIA Aerial estimates. That gives IRC.

    Aerial also shrinks it toward white noise, but the rule in ``shrunk`` is mlg's own.
    """

    def estimate(self, slot: Slot, grid: Tensor, channel: ChannelEstimate) -> Tensor:
        residuals = pilot_residuals(slot, grid, channel).unflatten(-1, (-1, PRB))
        samples = residuals.permute(1, 3, 0, 2, 4).flatten(-2).to(torch.complex128)
        count = samples.shape[-1]
        return shrunk(samples @ samples.mH / count, count)[:, None]


class WeightedCovariance(PilotCovariance):
    """That of the pilots, plus the excess power of each PRB in each OFDM symbol, at each antenna.

    The excess is what arrives beyond the power of the wanted signal and the noise. It counts only
    where the random data cannot explain it.
    """

    def estimate(self, slot: Slot, grid: Tensor, channel: ChannelEstimate) -> Tensor:
        def by_prb(values: Tensor) -> Tensor:
            """To ``[slots, 14, PRBs, antennas]``."""
            return torch.unflatten(values, -1, (-1, PRB)).mean(-1).movedim(0, -1)

        covariance = super().estimate(slot, grid, channel)
        noise = covariance.diagonal(0, -2, -1).real.float()
        gains = power(channel.h)
        signal = by_prb(gains)
        excess = by_prb(power(grid)) - signal - noise

        of_data = power(slot.constellation.points).var(correction=0) * by_prb(gains.square())
        deviation = ((of_data + 2 * signal * noise + noise.square()) / PRB).sqrt()
        significant = excess.where(excess > _EXCESSIVE * deviation, 0)
        return covariance + torch.diag_embed(significant)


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
    residuals = grid[:, :, slot.pilot_symbols]
    gains = channel.h[:, :, slot.pilot_symbols, ::2]
    residuals[..., ::2] -= gains * slot.pilots(grid.shape[1])
    return residuals * ((1 + channel.error) / (1 - channel.error)).sqrt()[:, None, None]


def shrunk(sample: Tensor, count: int) -> Tensor:
    """Sample covariances ``[slots, PRBs, antennas, antennas]``, each of ``count`` samples.

    Each is shrunk toward the slot's white noise, as far as chance explains their difference.
    """
    powers = sample.diagonal(0, -2, -1).real
    sample = sample + torch.diag_embed(LEAST_VARIANCE * (1 + powers))
    white = torch.diag_embed(powers.median(1, keepdim=True).values + LEAST_VARIANCE).to(sample)
    excess = excess_over(white, sample, count)
    # Chance exceeds the usual level in some PRBs, but not in most of them.
    excess = torch.maximum(excess, excess.median(1, keepdim=True).values * _rare(sample))
    share = excess.clamp(min=1).pow(-2)[..., None, None]
    return (1 - share) * sample + share * white


def excess_over(assumed: Tensor, sample: Tensor, count: float) -> Tensor:
    """How far a sample covariance lies from the assumed one. Chance seldom takes it beyond 1.

    It is a log likelihood ratio. Under a squared error, a null on an interferer would hardly count.
    """
    antennas = sample.shape[-1]
    inverse = torch.linalg.inv(assumed)
    trace = (inverse.mT * sample).real.sum((-2, -1))
    nats = trace - antennas - sample.slogdet().logabsdet - inverse.slogdet().logabsdet
    usual = (math.log(count) - (count - torch.arange(antennas)).clamp(min=1).digamma()).sum()
    return nats / (usual * _rare(sample))  # type: ignore[no-any-return]


def _rare(sample: Tensor) -> float:
    """The ratio is about chi-squared, with antennas² degrees of freedom."""
    return 1 + _UNUSUAL * math.sqrt(2) / sample.shape[-1]
