"""Each of several pulses, predicted from the others. Tensors are ``[pulses, antennas, samples]``.

A pulse is the template, delayed by a fraction of a sample and multiplied by a slow complex gain.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, avg_pool2d, pad

from mlg.arrays import power
from mlg.cancellers.gaussian import UNSEEN

_ROUNDS = 5  # of aligning the pulses and averaging them
_SMOOTHING = 9  # samples, over which a misfit is measured
_MISFIT = 3  # times the variance; from there on a sample counts as disturbed, and weighs less
_LEAST_COUNT = 0.1  # of the weight at the best sample
_MOST_DEGREE = 16  # of the gain's polynomial, which then follows about four cycles
_SAMPLES_PER_DEGREE = 8
_TAIL = 1e-3  # of a pulse's energy at each end, over which its gain stays as it is
_WINDOW = 32  # samples of the short-time spectrum in which the template is denoised
COLOUR = 2.5  # the wanted signal's power density may exceed its mean by this factor


def predicted(x: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """The pulse in each of the windows ``x``, and its delay in samples.

    The pulses are aligned to a sample already, and the first is a good example.
    """
    template, delays = x[:1], torch.zeros(len(x), 1, 1, dtype=torch.float64)
    weights = 1 / variance
    for step in range(_ROUNDS):
        aligned = delayed(template, delays)
        delays = delays + _delay_step(x, aligned, weights)
        aligned = delayed(template, delays)
        gains = _inner(aligned, x, weights) / _inner(aligned, aligned, weights).real
        errors = x - gains * aligned
        if step:
            weights = 1 / torch.maximum(variance, local_power(errors) / _MISFIT)
        pulls, counts = gains.conj() * delayed(weights * errors, -delays), power(gains) * weights
        correction = pulls.sum(0) / _without_gaps(counts.sum(0))
        template = template + correction

    # What each pulse has added to the template is taken out again.
    others = _without_gaps(counts.sum(0) - counts)
    without = template - (pulls - counts * correction) / others
    shapes = gains * delayed(denoised(without, 1 / others), delays)
    return with_slow_gain(x, shapes, variance + power(gains) / others), delays


def delayed(values: Tensor, by: Tensor) -> Tensor:
    return _filtered(values, (_radians(values) * -1j * by).exp())


def _slope(values: Tensor) -> Tensor:
    """The derivative with respect to a delay."""
    return _filtered(values, _radians(values) * -1j)


def _radians(values: Tensor) -> Tensor:
    frequencies: Tensor = torch.fft.fftfreq(values.shape[-1], dtype=torch.float64)
    return 2 * math.pi * frequencies


def _filtered(values: Tensor, response: Tensor) -> Tensor:
    out: Tensor = torch.fft.ifft(torch.fft.fft(values) * response)
    return out


def _without_gaps(counts: Tensor) -> Tensor:
    """A delay spreads a little into samples that no pulse shows. That must not be magnified."""
    return torch.maximum(counts, counts.amax(-1, keepdim=True) * _LEAST_COUNT).clamp(min=1 / UNSEEN)


def _inner(first: Tensor, second: Tensor, weights: Tensor) -> Tensor:
    return (first.conj() * second * weights).sum((1, 2), keepdim=True)


def _delay_step(x: Tensor, aligned: Tensor, weights: Tensor) -> Tensor:
    """A Gauss–Newton step. A delay also rotates the phase, and the gain takes up that part."""
    slope, energy = _slope(aligned), _inner(aligned, aligned, weights).real
    across = slope - aligned * _inner(aligned, slope, weights) / energy
    gains = _inner(aligned, x, weights) / energy
    step = _inner(across, x, weights) / (gains * _inner(across, across, weights))
    return step.real.nan_to_num().clamp(-1, 1)


def denoised(templates: Tensor, variance: Tensor) -> Tensor:
    """A pulse fills only part of the plane of time and frequency. The rest is the wanted signal."""
    taper, hop = torch.hann_window(_WINDOW, dtype=torch.float64), _WINDOW // 4
    rows = templates.flatten(0, 1)
    spectra = torch.stft(rows, _WINDOW, hop, window=taper, pad_mode="constant", return_complex=True)
    padded = pad(variance.flatten(0, 1), (_WINDOW // 2, _WINDOW // 2))
    noise = padded.unfold(-1, _WINDOW, hop) @ taper.square()
    levels = avg_pool2d(power(spectra), 3, 1, 1, count_include_pad=False)
    gains = (1 - COLOUR * noise[:, None] / levels.clamp(min=1e-300)).clamp(min=0)
    kept = torch.istft(
        spectra * gains, _WINDOW, hop, window=taper, length=rows.shape[-1], return_complex=True
    )
    return kept.view_as(templates)


def with_slow_gain(x: Tensor, shapes: Tensor, variance: Tensor) -> Tensor:
    """A least-squares fit. Each term is kept only as far as the pulses differ in it."""
    energy = power(shapes).sum((0, 1)).cumsum(0)
    first, last = (int((energy < share * energy[-1]).sum()) for share in (_TAIL, 1 - _TAIL))
    place = (2 * (torch.arange(len(energy)) - first) / max(last - first, 1) - 1).clamp(-1, 1)
    degrees = torch.arange(1, min((last - first) // _SAMPLES_PER_DEGREE, _MOST_DEGREE) + 1)
    chebyshev = (degrees * place.acos()[:, None]).cos()
    varying = shapes[..., None] * chebyshev
    terms = torch.cat([shapes[..., None], _slope(shapes)[..., None], varying], -1)

    root = variance.rsqrt()
    basis, triangle = torch.linalg.qr((terms * root[..., None]).flatten(1, 2))
    present = triangle.diagonal(0, -2, -1).abs()[..., None] > 0
    amounts = present * (basis.mH @ (x * root).flatten(1)[..., None])
    kept = 1 - COLOUR / power(amounts).mean(0).clamp(min=COLOUR)
    return (basis @ (amounts * kept)).view_as(x) / root  # type: ignore[no-any-return]


def local_power(z: Tensor) -> Tensor:
    return avg_pool1d(power(z), _SMOOTHING, 1, _SMOOTHING // 2)
