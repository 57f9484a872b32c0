"""Carriers and DC offsets. They would hide pulses, so they are set aside while those are sought."""

import math

import numpy as np
import scipy  # its ndimage is slow to import, and loads on first use
import torch
from torch import Tensor
from torch.nn.functional import pad

from mlg.arrays import power, to_numpy
from mlg.cancellers.pulses import BLOCK, LONGEST_PULSE, background

_MOST_CARRIERS = 8
_LEAST_SHARE = 0.1  # of the background's power, in a line of its spectrum
_SEGMENT, _SEGMENTS = 4096, 16  # the samples of such a spectrum, and how many are averaged
_LEAST_SAMPLES = 512  # in fewer, chance makes such a line
_PULSE = 4  # times the background; stronger samples are left out
_FINER = 16  # than the bins of one DFT over all samples


def without_carriers(r: Tensor, longest: int) -> tuple[Tensor, Tensor]:
    """``[antennas, time]`` less its carriers, and the variance of what is then not a pulse."""
    variance, doubt = background(r, longest), torch.zeros(())
    for _ in range(_MOST_CARRIERS if r.shape[1] >= _LEAST_SAMPLES else 0):
        frequency = _strongest_line(r.detach(), variance)
        if frequency is None:
            break
        carrier, its_doubt = _carrier(r.detach(), variance, frequency, longest)
        r, doubt = r - carrier, doubt + its_doubt
        variance = background(r, longest) + doubt
    return r, variance


def _strongest_line(r: Tensor, variance: Tensor) -> float | None:
    """In cycles a sample, or None if no line is strong enough."""
    size = min(_SEGMENT, r.shape[1])
    step = max(r.shape[1] // _SEGMENTS, size)
    segments = r.unfold(1, size, step) * variance.unfold(1, size, step).rsqrt()
    spectrum = power(torch.fft.fft(segments * (power(segments) < _PULSE))).sum((0, 1))
    peak = int(spectrum.argmax())
    in_line = spectrum[torch.arange(peak - 1, peak + 2) % size].sum()
    return peak / size if in_line > _LEAST_SHARE * spectrum.sum() else None


def _carrier(r: Tensor, variance: Tensor, frequency: float, longest: int) -> tuple[Tensor, Tensor]:
    """The carrier near that frequency, and the variance of its error where its level changes.

    Its amplitude is a moving average of the samples between the pulses.
    """
    length = r.shape[1]
    times = torch.arange(length, dtype=torch.float64)
    quiet = (power(r) < _PULSE * variance) & (r != 0)

    def tone(cycles: float) -> Tensor:
        return torch.exp(2j * math.pi * cycles * times).to(r)

    def by_block(values: Tensor) -> Tensor:
        return torch.unflatten(pad(values, (0, -length % BLOCK)), 1, (-1, BLOCK)).sum(-1)

    def by_sample(values: np.ndarray) -> Tensor:
        return torch.from_numpy(values.repeat(BLOCK, 1)[:, :length])

    coarse = by_block(r * quiet * tone(-frequency))
    spectrum = power(torch.fft.fft(coarse, _FINER * coarse.shape[1])).sum(0)
    frequency += float(torch.fft.fftfreq(len(spectrum), BLOCK)[spectrum.argmax()])

    width = 2 * max(longest, LONGEST_PULSE) // BLOCK + 1
    triangle = np.bartlett(2 * width + 1)
    sums, counts = (
        scipy.ndimage.convolve1d(to_numpy(by_block(each)), triangle, mode="constant")
        for each in (r * quiet * tone(-frequency), quiet.float())
    )
    amplitudes = sums / np.maximum(counts, 1)
    changes = scipy.ndimage.morphological_gradient(abs(amplitudes), (1, width))
    return by_sample(amplitudes) * tone(frequency) * (r != 0), by_sample(changes**2)
