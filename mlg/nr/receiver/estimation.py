"""The channel, from a slot's pilots: a Wiener filter that finds its own delay spread and Doppler.

The filter is separable. Along the subcarriers it works in the eigenvectors of a delay profile, and
along the OFDM symbols in polynomials. Each pair of a profile and a Doppler shift is weighted by how
well it explains the slot's pilots.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import j0
from torch import Tensor, nn

from mlg.arguments import RemembersOwnArguments
from mlg.arrays import Complexes, power
from mlg.nr.carrier import SYMBOLS
from mlg.nr.receiver.ageing import ageing
from mlg.nr.receiver.contamination import least_squares, with_contamination
from mlg.nr.receiver.profiles import correlations
from mlg.nr.slot import PILOT_ENERGY, PRB, Slot

_DOPPLERS = (0.001, 0.004, 0.012, 0.04)  # as shares of the subcarrier spacing
# Where a pulse hides some pilots, each hypothesis needs a matrix inverse. So all profiles are tried
# at one of those Dopplers, and the other Dopplers only with the profiles that come this close.
_FIRST_DOPPLER, _CLOSE_NATS = 2, 5.0
_LEAST_EIGENVALUE = 1e-7  # of the largest; what is dropped lies far below the noise of 256-QAM
# A wide allocation is filtered in overlapping windows, so that the work grows only as the PRBs.
_WINDOW_PRBS, _OVERLAP_PRBS = 28, 4
_LEAST_SNR = 0.01  # of a pilot; a lower estimate is chance
_MOST_SNR = 1 / _LEAST_EIGENVALUE  # beyond it, rounding would pass for a part of the channel


class ChannelEstimate(NamedTuple):
    """``h`` is the gain of each resource element, ``[antennas, slots, 14, subcarriers]``.

    ``error`` ``[slots]`` is its mean squared error, as a share of the noise's variance.
    """

    h: Tensor
    error: Tensor


class Estimator(RemembersOwnArguments, nn.Module):
    """The receiver's channel estimator, a Wiener filter. A subclass writes ``forward``."""

    def forward(self, slot: Slot, grid: Tensor, noise: Tensor) -> ChannelEstimate:
        """Return the channel from ``grid``, which is ``[antennas, slots, 14, subcarriers]``.

        ``noise`` is the variance on the pilots, as ``Covariance.on_pilots`` returns it. This
        estimator raises it where the pilots themselves show more.
        """
        return wiener_estimate(slot, grid, noise)


class _Filter(NamedTuple):
    """The modes of all profiles lie side by side, and ``owners`` [modes, profiles] tells whose."""

    windows: Tensor  # [windows, pilots]: the pilots of each
    outputs: Tensor  # [subcarriers]: where each lies among the windows' outputs
    analysis: Tensor  # [pilots, modes]
    synthesis: Tensor  # [modes, a window's subcarriers]
    owners: Tensor
    polynomials: Tensor  # [14, degrees], orthonormal on the pilot symbols
    variances: Tensor  # [Dopplers, degrees, modes], for a channel of power 1


def wiener_estimate(slot: Slot, grid: Tensor, noise: Tensor) -> ChannelEstimate:
    """``noise`` is the variance of what disturbs the pilots, as ``Covariance.on_pilots`` gives it.

    All antennas share one filter, so that interference keeps its direction in the estimate's error.
    """
    design = _filter(slot.prbs, slot.spacing_khz, tuple(slot.pilot_symbols), grid.device)
    raw = least_squares(slot, grid)
    powers = power(raw)
    noise = noise.clamp(min=powers.mean((2, 3), keepdim=True) / _MOST_SNR)
    noise = with_contamination(slot, raw, noise)
    floor = noise.amin((2, 3), keepdim=True)
    precision = PILOT_ENERGY / floor
    weights = 1 / (noise / floor).mean(0)
    signal = (powers * precision * weights - 1).mul(weights).mean((0, 2, 3))
    snr = (signal / weights.square().mean((1, 2))).clamp(min=_LEAST_SNR)
    on_pilots = design.polynomials[slot.pilot_symbols]
    modes, used = _evenly_weighted(design, on_pilots, raw, precision, snr)
    hit = weights.amin((1, 2)) < 1  # the slots in which some pilots count for less
    if hit.any():
        modes[:, hit] = _unevenly_weighted(
            design, on_pilots, raw[:, hit], precision[:, hit], snr[hit], weights[hit]
        )
    smooth = (modes @ design.synthesis).flatten(-2).index_select(-1, design.outputs)
    h, error = design.polynomials @ smooth, used / PILOT_ENERGY
    if (aged := ageing(slot, grid, h, error)) is not None:
        h = aged.weights @ h[:, :, slot.pilot_symbols]
    return ChannelEstimate(h, error)


def _evenly_weighted(
    design: _Filter, on_pilots: Tensor, raw: Tensor, precision: Tensor, snr: Tensor
) -> tuple[Tensor, Tensor]:
    """The modes, each filtered alone, and how many of them there are for each pilot."""
    by_degree = on_pilots.T @ raw
    modes = by_degree[..., design.windows] @ design.analysis  # [.., degrees, windows, modes]

    energy = (power(modes) * precision[..., None]).sum((0, 3))
    ratios = snr[:, None, None, None] * design.variances
    # In doubles, since the evidence of a strong signal is a small difference of large terms.
    gains = 1 - 1 / (1 + ratios)
    observations = len(raw) * len(design.windows)
    evidence = (energy[:, None] * gains - observations * ratios.log1p()).sum(2) @ design.owners
    posterior = evidence.flatten(1).softmax(1).view_as(evidence) @ design.owners.T
    gain = (posterior[:, :, None] * gains).sum(1).float()
    return modes * gain[:, :, None], gain.mean(1).sum(-1) / design.windows.shape[1]


def _unevenly_weighted(
    design: _Filter, on_pilots: Tensor, raw: Tensor, precision: Tensor, snr: Tensor, weights: Tensor
) -> Tensor:
    """Where a pulse has hit some pilots, each profile's modes must be solved for together.

    The indices are antenna, slot, window, pilot symbol (d), degree (e, f) and mode (m, n).
    """
    slots, degrees = raw.shape[1:3]
    by_window = weights[..., design.windows].to(torch.complex128)
    on_pilots = on_pilots.to(by_window)
    weighted = ((raw * weights)[..., design.windows] @ design.analysis).to(by_window)
    matched = torch.einsum("de,asdwm->swema", on_pilots, weighted)
    pairs = on_pilots[:, :, None] * on_pilots[:, None]
    profiles = design.owners.T.bool()
    grams = []
    for its_modes in profiles:
        analysis = design.analysis[:, its_modes].to(by_window)
        by_symbol = (analysis.T * by_window[..., None, :]) @ analysis.conj()
        grams.append(torch.einsum("def,sdwmn->swemfn", pairs, by_symbol).flatten(-2).flatten(2, 3))

    evidence = design.variances.new_full((len(_DOPPLERS), len(profiles), slots), -torch.inf)
    solutions = []

    def solve(doppler: int, profile: int, chosen: Tensor) -> None:
        its_modes = profiles[profile]
        prior = snr[chosen, None] * design.variances[doppler, :, its_modes].flatten()
        given = matched[chosen][..., its_modes, :].flatten(2, 3)
        solution, evidence[doppler, profile, chosen] = _solved(
            grams[profile][chosen], given, prior, precision[:, chosen, 0, 0].T
        )
        solutions.append((doppler, profile, chosen, solution.unflatten(2, (degrees, -1))))

    for profile in range(len(profiles)):
        solve(_FIRST_DOPPLER, profile, torch.arange(slots, device=raw.device))
    close = evidence[_FIRST_DOPPLER] > evidence[_FIRST_DOPPLER].amax(0) - _CLOSE_NATS
    for doppler, profile in np.ndindex(evidence.shape[:2]):
        if doppler != _FIRST_DOPPLER and close[profile].any():
            solve(doppler, profile, close[profile].nonzero()[:, 0])

    posterior = evidence.flatten(0, 1).softmax(0).view_as(evidence)
    modes = torch.zeros_like(matched)
    for doppler, profile, chosen, solution in solutions:
        share = posterior[doppler, profile, chosen, None, None, None, None]
        first = int(profiles[:profile].sum())
        modes[chosen, :, :, first : first + solution.shape[3]] += share * solution
    return modes.permute(4, 0, 2, 1, 3).to(raw)


def _solved(
    gram: Tensor, matched: Tensor, prior: Tensor, precision: Tensor
) -> tuple[Tensor, Tensor]:
    """The modes ``[slots, windows, modes, antennas]`` under one prior, and each slot's evidence."""
    # In units of its prior's RMS, each mode adds 1 to the diagonal of the normal equations.
    roots = prior.sqrt()[:, None, :, None]
    factor = torch.linalg.cholesky(
        roots * gram * roots.mT + torch.eye(gram.shape[-1], device=gram.device)
    )
    given = roots * matched
    solved = torch.cholesky_solve(given, factor)
    explained = (given.conj() * solved).real.sum((1, 2)) * precision
    log_determinant = 2 * factor.diagonal(0, -2, -1).real.log().sum((1, 2))
    return roots * solved, explained.sum(1) - precision.shape[1] * log_determinant


@lru_cache(8)
def _filter(
    prbs: int, spacing_khz: int, pilot_symbols: tuple[int, ...], device: torch.device
) -> _Filter:
    width = PRB * min(prbs, _WINDOW_PRBS)
    count = max(math.ceil((prbs - _OVERLAP_PRBS) / (_WINDOW_PRBS - _OVERLAP_PRBS)), 1)
    starts = PRB * np.linspace(0, prbs - width // PRB, count).round().astype(int)
    subcarriers = np.arange(PRB * prbs)
    nearest = abs(subcarriers[:, None] - (starts + (width - 1) / 2)).argmin(1)

    eigenvalues, analysis, synthesis = zip(
        *(_modes(correlation) for correlation in correlations(width, spacing_khz)), strict=True
    )
    owners = np.repeat(np.eye(len(eigenvalues)), [len(each) for each in eigenvalues], axis=0)

    powers = np.vander(np.arange(SYMBOLS) - np.mean(pilot_symbols), len(pilot_symbols), True)
    on_pilots, triangle = np.linalg.qr(powers[list(pilot_symbols)])
    lags = np.subtract.outer(pilot_symbols, pilot_symbols) * 15 / SYMBOLS  # with the prefixes
    in_time = [np.diag(on_pilots.T @ j0(2 * np.pi * x * lags) @ on_pilots) for x in _DOPPLERS]
    parts = (
        torch.from_numpy((starts[:, None] + np.arange(0, width, 2)) // 2),
        torch.from_numpy(nearest * width + subcarriers - starts[nearest]),
        torch.from_numpy(np.hstack(analysis)).to(torch.complex64),
        torch.from_numpy(np.vstack(synthesis)).to(torch.complex64),
        torch.from_numpy(owners),
        torch.from_numpy(powers @ np.linalg.inv(triangle)).to(torch.complex64),
        torch.from_numpy(np.maximum(in_time, 0)[..., None] * np.concatenate(eigenvalues)),
    )
    return _Filter(*(each.to(device) for each in parts))


def _modes(correlation: Complexes) -> tuple[np.ndarray, Complexes, Complexes]:
    """The eigenvalues on the pilots, the analysis into modes, and each mode on all subcarriers."""
    values, vectors = np.linalg.eigh(correlation[::2])
    kept = values > _LEAST_EIGENVALUE * values.max()
    values, vectors = values[kept], vectors[:, kept]
    return values, vectors.conj(), (correlation @ vectors / values).T
