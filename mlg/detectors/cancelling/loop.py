"""Expectation propagation between the symbols, on their subcarriers, and the interference, in time.

Tensors are ``[rows, OFDM symbols, subcarriers]``. A single carrier is OFDM with one subcarrier.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from mlg.arrays import power, to_numpy
from mlg.cancellers.gaussian import UNSEEN, extrinsic, mixed
from mlg.execution import threads
from mlg.execution.devices import full_precision
from mlg.kernels import soft_symbols as kernels
from mlg.tracing import suit_kernels

Estimator = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]
_NEGLIGIBLE = 40.0  # nats; further down, exponentials are slow subnormal numbers
_DAMPING = 0.3  # the share of the last round's symbols that is kept, which steadies short DFTs
_LEAST_ERROR = 1e-6  # keeps the gradient of its root finite
# The estimators resolve about this many parts of the band, of this many subcarriers or more.
_RESOLVED_BANDS, _LEAST_BAND = 64, 8


class Link(NamedTuple):
    """What arrived, the signal's gains √S·h at that shape, and the points at unit energy."""

    y: Tensor
    gains: Tensor
    points: Tensor
    prefix: int


class Cleaned(NamedTuple):
    """z = √S·h·x + CN(0, variance), with one variance for each OFDM symbol."""

    z: Tensor
    variance: Tensor


class Symbols(NamedTuple):
    """The posterior of √S·h·x, and ln f(z) up to a constant."""

    mean: Tensor
    spread: Tensor
    evidence: Tensor


def cancelling(estimate: Estimator, link: Link) -> Iterator[Cleaned]:
    """The outcome of each round, without end."""
    y, gains, points, prefix = link
    signal, damping = gains * points.mean(), 0.0  # the first guess is no estimate to keep
    error = power(gains).mean(-1, keepdim=True) * power(points - points.mean()).mean()
    crowding = _crowding(gains)
    while True:
        r = _in_time(y - signal)
        variance = 1 + crowding * error
        shown = pad(variance.expand(r.shape), (prefix, 0), value=UNSEEN)
        found = estimate(pad(r, (prefix, 0)).flatten(1), shown.flatten(1))
        mean, spread = (x.reshape(shown.shape)[..., prefix:] for x in found)
        interference, left = extrinsic(mean, spread.mean(-1, keepdim=True), r, variance)
        cleaned = Cleaned(y - _on_subcarriers(interference), 1 + left)
        yield cleaned

        mean, spread, _ = soft_symbols(cleaned, link)
        if y.shape[-1] > 1:  # one subcarrier has nothing extrinsic to tell
            mean, spread = extrinsic(mean, spread.mean(-1, keepdim=True), *cleaned)
        # Errors add as amplitudes, so the variance is damped by its root.
        roots = [x.clamp(min=_LEAST_ERROR).sqrt() for x in (spread, error)]
        signal = mixed(mean, signal, damping)
        error = roots[0].lerp(roots[1], damping).square()
        damping = _DAMPING


def soft_symbols(cleaned: Cleaned, link: Link) -> Symbols:
    z, gains, points = cleaned.z, link.gains, link.points
    variance = cleaned.variance.expand(z.shape)
    if suit_kernels(*cleaned, gains, points):
        given = [to_numpy(x.contiguous()).ravel() for x in (z, gains, variance)]
        out = [np.empty_like(given[index]) for index in (0, 2, 2)]
        single_points = to_numpy(points.to(torch.complex64))
        threads.spread(
            kernels.soft_symbols, z.numel(), len(points) / 4, single_points, *given, *out
        )
        return Symbols(*(torch.from_numpy(x).view(z.shape) for x in out))
    matched = z * gains.conj()
    moments = torch.stack([points.real, points.imag, power(points)])
    sums = torch.stack([2 * matched.real, 2 * matched.imag, -power(gains)]) / variance
    with full_precision(z.device):  # mixed precision is for the estimator
        scores = moments.T @ sums.flatten(1)
        top = scores.detach().amax(0)
        odds = (scores - top).clamp(min=-_NEGLIGIBLE).exp()
        total = odds.sum(0)
        real, imag, energy = (moments @ odds / total).reshape(sums.shape)
    within = (energy - real * real - imag * imag).clamp(min=0)
    evidence = (top + total.log()).view(z.shape) - power(z) / variance - variance.log()
    return Symbols(gains * torch.complex(real, imag), power(gains) * within, evidence)


def _crowding(gains: Tensor) -> Tensor | float:
    """By how much the signal's spectrum exceeds its mean where the signal lies; 1 if it is flat.

    An estimator expects white noise. Given only the mean power of a signal with null subcarriers,
    it would take the signal's band for interference.
    """
    subcarriers = gains.shape[-1]
    if subcarriers <= _LEAST_BAND:
        return 1.0
    band = max(subcarriers // _RESOLVED_BANDS, _LEAST_BAND)
    spectrum = avg_pool1d(power(gains.detach()), band, ceil_mode=True)
    relative = spectrum / spectrum.mean(-1, keepdim=True).clamp(min=_LEAST_ERROR)
    return relative.square().mean(-1, keepdim=True).clamp(min=1)


def _in_time(x: Tensor) -> Tensor:
    return torch.fft.ifft(x, norm="ortho") if x.shape[-1] > 1 else x


def _on_subcarriers(x: Tensor) -> Tensor:
    return torch.fft.fft(x, norm="ortho") if x.shape[-1] > 1 else x
