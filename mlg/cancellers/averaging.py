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
SMOOTHING = 9  # samples, over which a misfit is measured
_MISFIT = 3  # times the variance; from there on a sample counts as disturbed, and weighs less
_LEAST_COUNT = 0.1  # of the weight at the best sample
_MOST_DEGREE = 16  # of the gain's polynomial, which then follows about four cycles
_SAMPLES_PER_DEGREE = 8
_TAIL = 1e-3  # of a pulse's energy at each end, over which its gain stays as it is
_WINDOW = 32  # samples of the short-time spectrum in which the template is denoised
_RIDGE = 1e-12  # of each term's energy, so that terms which coincide can be solved for
COLOUR = 2.5  # the wanted signal's power density may exceed its mean by this factor


def predicted(x: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """The pulse in each of the windows ``x``, and its delay in samples.

    The pulses are aligned to a sample already, and the first is a good example.
    """
    delays = torch.zeros(len(x), 1, 1, dtype=torch.float64)
    template, shifts = torch.fft.fft(x[:1]), _shifts(delays, x.shape[-1])
    weights = 1 / variance
    for step in range(_ROUNDS):
        delays = delays + _delay_step(x, template * shifts, weights)
        shifts = _shifts(delays, x.shape[-1])
        aligned = torch.fft.ifft(template * shifts)
        gains = _inner(aligned, x, weights) / _energy(aligned, weights)
        errors = x - gains * aligned
        if step:
            weights = 1 / torch.maximum(variance, _local_power(errors) / _MISFIT)
        pulls = gains.conj() * _filtered(weights * errors, shifts.conj())
        counts = power(gains) * weights
        correction = pulls.sum(0) / _without_gaps(counts.sum(0))
        template = template + torch.fft.fft(correction)

    # What each pulse has added to the template is taken out again.
    others = _without_gaps(counts.sum(0) - counts)
    without = torch.fft.ifft(template) - (pulls - counts * correction) / others
    shapes = gains * _filtered(denoised(without, 1 / others), shifts)
    return with_slow_gain(x, shapes, variance + power(gains) / others), delays


def delayed(values: Tensor, by: Tensor) -> Tensor:
    return _filtered(values, _shifts(by, values.shape[-1]))


def _shifts(delays: Tensor, bins: int) -> Tensor:
    """The frequency responses of those delays."""
    phases = _radians(bins) * -delays
    return torch.complex(phases.cos(), phases.sin())


def _derivative(bins: int) -> Tensor:
    """The frequency response of the derivative with respect to a delay."""
    return _radians(bins) * -1j


def _radians(bins: int) -> Tensor:
    frequencies: Tensor = torch.fft.fftfreq(bins, dtype=torch.float64)
    return 2 * math.pi * frequencies


def _filtered(values: Tensor, response: Tensor) -> Tensor:
    out: Tensor = torch.fft.ifft(torch.fft.fft(values) * response)
    return out


def _without_gaps(counts: Tensor) -> Tensor:
    """A delay spreads a little into samples that no pulse shows. That must not be magnified."""
    return torch.maximum(counts, counts.amax(-1, keepdim=True) * _LEAST_COUNT).clamp(min=1 / UNSEEN)


def _inner(first: Tensor, second: Tensor, weights: Tensor) -> Tensor:
    return (first.conj() * second * weights).sum((1, 2), keepdim=True)


def _energy(values: Tensor, weights: Tensor) -> Tensor:
    return (power(values) * weights).sum((1, 2), keepdim=True)


def _delay_step(x: Tensor, spectra: Tensor, weights: Tensor) -> Tensor:
    """A Gauss–Newton step from the ``spectra`` of the aligned template.

    A delay also rotates the phase, and the gain takes up that part.
    """
    aligned = torch.fft.ifft(spectra)
    slope = torch.fft.ifft(spectra * _derivative(x.shape[-1]))
    energy = _energy(aligned, weights)
    across = slope - aligned * (_inner(aligned, slope, weights) / energy)
    gains = _inner(aligned, x, weights) / energy
    step = _inner(across, x, weights) / (gains * _energy(across, weights))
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
    degrees = torch.arange(min((last - first) // _SAMPLES_PER_DEGREE, _MOST_DEGREE) + 1)
    chebyshev = (degrees * place.double().acos()[:, None]).cos()
    slopes = _filtered(shapes, _derivative(x.shape[-1]))

    # The terms are the shape, its slope, and the shape times each further polynomial.
    def with_each_term(values: Tensor) -> Tensor:
        weighted = values / variance
        of_shape = (shapes.conj() * weighted).sum(1) @ chebyshev.to(x)
        of_slope = (slopes.conj() * weighted).sum((1, 2))
        return torch.cat([of_shape[:, :1], of_slope[:, None], of_shape[:, 1:]], 1)

    polynomials = torch.cat([chebyshev[:, :1], chebyshev], 1)
    weights = (power(shapes) / variance).sum(1)
    gram = ((polynomials.T * weights[:, None]) @ polynomials).to(x)
    gram[:, :, 1] = with_slope = with_each_term(slopes)
    gram[:, 1] = with_slope.conj()
    ridge = _RIDGE * gram.diagonal(0, -2, -1).real + torch.finfo(torch.float64).tiny
    factor = torch.linalg.cholesky(gram + torch.diag_embed(ridge))

    # These are the amounts of the terms, once each is made orthogonal to those before it.
    amounts = torch.linalg.solve_triangular(factor, with_each_term(x)[..., None], upper=False)
    kept = 1 - COLOUR / power(amounts).mean(0).clamp(min=COLOUR)
    sizes = torch.linalg.solve_triangular(factor.mH, amounts * kept, upper=True).mT
    gains = torch.cat([sizes[..., :1], sizes[..., 2:]], -1) @ chebyshev.T.to(x)
    fitted: Tensor = shapes * gains + slopes * sizes[..., 1:2]
    return fitted


def _local_power(z: Tensor) -> Tensor:
    return avg_pool1d(power(z), SMOOTHING, 1, SMOOTHING // 2)
