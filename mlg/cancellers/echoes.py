"""Pulses whose echoes change. Tensors are ``[pulses, antennas, samples]``.

Every pulse at every antenna is one waveform through a short filter of its own. Blind deconvolution
finds both, so the pulses need not be close in time.
"""

import math

import torch
from torch import Tensor

from mlg.arrays import power
from mlg.cancellers.averaging import COLOUR, delayed, denoised, with_slow_gain

_ROUNDS = 12  # of fitting the filters and the waveform in turn
# A filter reaches this share of the window to each side, within these limits in samples.
_REACH, _LEAST_REACH, _MOST_REACH = 1 / 16, 8, 64
_WEAKEST = 0.5  # of the noise; fitting a weaker direction would cost more signal than it removes
_RIDGE = 1e-3  # of the best bin's precision, so that a bin which no filter passes stays small


def predicted(x: Tensor, variance: Tensor, delays: Tensor) -> Tensor:
    """The pulse in each of the windows ``x``, which lag one another by about the ``delays``."""
    spectra = torch.fft.fft(delayed(x, -delays), norm="ortho")
    noise = COLOUR * variance.median(-1, keepdim=True).values
    directions = _directions(spectra.flatten(0, 1), noise.flatten(0, 1))
    unit = noise.mean(1, keepdim=True).sqrt()
    amounts = spectra @ directions.conj() / unit
    amounts = unit * _low_rank(amounts.flatten(1)).view_as(amounts)
    shapes = delayed(torch.fft.ifft(amounts @ directions.T, norm="ortho"), delays)
    return with_slow_gain(x, shapes, variance)


def _directions(spectra: Tensor, noise: Tensor) -> Tensor:
    """``[bins, n]``: an orthonormal basis of the waveform's echoes that rise above the noise."""
    waveform, profile, error = _deconvolved(spectra, noise)
    samples = torch.fft.ifft(waveform, norm="ortho")[None, None]
    samples = denoised(samples, (error / COLOUR).expand(samples.shape))[0, 0]
    waveform = torch.fft.fft(samples, norm="ortho")
    delays, roots = _delays(len(waveform)), profile.sqrt()
    energies, mixtures = torch.linalg.eigh(roots[:, None] * _gram(waveform, delays) * roots)
    strong = energies > _WEAKEST * noise.min()
    strong[-1] = True
    taps = roots * (mixtures[:, strong] * energies[strong].clamp(min=1e-300).rsqrt()).T
    return torch.t(waveform * _filters(taps, delays, len(waveform)))


def _deconvolved(spectra: Tensor, noise: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """From ``[rows, bins]``: the waveform's spectrum, each tap's power, and the spectrum's error.

    The taps' powers are their prior, which draws the filters to be short. A row that fits badly,
    such as a pulse that another overlaps, counts for less.
    """
    bins = spectra.shape[1]
    delays = _delays(bins)
    waveform = power(spectra).mean(0).sqrt() * spectra[0].sgn()
    profile = torch.ones(len(delays), dtype=torch.float64) / len(delays)
    for _ in range(_ROUNDS):
        inverse = torch.linalg.inv(_gram(waveform, delays) + torch.diag(noise.median() / profile))
        taps = torch.fft.ifft(spectra * waveform.conj(), norm="forward")[:, delays] @ inverse.T
        profile = power(taps).mean(0) + noise.median() * inverse.diagonal().real
        filters = _filters(taps, delays, bins)
        misfit = power(spectra - filters * waveform).mean(1)
        weights = 1 / torch.maximum(noise[:, 0], misfit)
        precision = weights @ power(filters)
        precision = precision + _RIDGE * precision.max()
        waveform = weights.to(spectra) @ (filters.conj() * spectra) / precision
    error = (power(waveform) / precision).sum() / power(waveform).sum()
    return waveform, profile, error


def _delays(bins: int) -> Tensor:
    """Those of a filter's taps, in samples."""
    reach = min(max(round(_REACH * bins), _LEAST_REACH), _MOST_REACH)
    return torch.arange(-reach, reach + 1)


def _gram(waveform: Tensor, delays: Tensor) -> Tensor:
    """The inner products of the waveform at those delays, from its spectrum."""
    autocorrelation: Tensor = torch.fft.ifft(power(waveform), norm="forward")
    return autocorrelation[delays[:, None] - delays]


def _filters(taps: Tensor, delays: Tensor, bins: int) -> Tensor:
    """``[rows, taps]`` to their frequency responses."""
    padded = taps.new_zeros(len(taps), bins)
    padded[:, delays] = taps
    return torch.fft.fft(padded)  # type: ignore[no-any-return]


def _low_rank(values: Tensor) -> Tensor:
    """A matrix with noise of variance 1, shrunk as by Gavish and Donoho (2017).

    Echoes that move slowly give the filters of all pulses only a few shapes.
    """
    left, singular, right = torch.linalg.svd(values, full_matrices=False)
    rows, columns = values.shape
    squares = singular.square()
    above = squares > (math.sqrt(rows) + math.sqrt(columns)) ** 2
    shrunk = ((squares - rows - columns).square() - 4 * rows * columns).sqrt() / singular
    return (left * shrunk.where(above, 0)) @ right  # type: ignore[no-any-return]
