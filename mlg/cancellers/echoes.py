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
    echoes = waveform[:, None] * _responses(len(waveform)) * profile.sqrt()
    directions, strengths, _ = torch.linalg.svd(echoes, full_matrices=False)
    return directions[:, strengths.square() > _WEAKEST * noise.min()]  # type: ignore[no-any-return]


def _deconvolved(spectra: Tensor, noise: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """From ``[rows, bins]``: the waveform's spectrum, each tap's power, and the spectrum's error.

    The taps' powers are their prior, which draws the filters to be short. A row that fits badly,
    such as a pulse that another overlaps, counts for less.
    """
    responses = _responses(spectra.shape[1])
    waveform = power(spectra).mean(0).sqrt() * spectra[0].sgn()
    profile = torch.ones(responses.shape[1], dtype=torch.float64) / responses.shape[1]
    for _ in range(_ROUNDS):
        gram = (responses.mH * power(waveform)) @ responses
        inverse = torch.linalg.inv(gram + torch.diag(noise.median() / profile))
        taps = (spectra * waveform.conj()) @ responses.conj() @ inverse.T
        profile = power(taps).mean(0) + noise.median() * inverse.diagonal().real
        filters = taps @ responses.T
        misfit = power(spectra - filters * waveform).mean(1, keepdim=True)
        weights = 1 / torch.maximum(noise, misfit)
        precision = (weights * power(filters)).sum(0)
        precision = precision + _RIDGE * precision.max()
        waveform = (weights * filters.conj() * spectra).sum(0) / precision
    error = (power(waveform) / precision).sum() / power(waveform).sum()
    return waveform, profile, error


def _responses(length: int) -> Tensor:
    """``[bins, taps]``: the frequency response of each tap."""
    reach = min(max(round(_REACH * length), _LEAST_REACH), _MOST_REACH)
    delays = torch.arange(-reach, reach + 1, dtype=torch.float64)
    cycles = torch.outer(torch.fft.fftfreq(length, dtype=torch.float64), delays)
    return torch.exp(-2j * math.pi * cycles)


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
