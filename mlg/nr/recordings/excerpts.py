"""A recording, 10 ms at a time, in a form that gives any of its bands at any rate and timing."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from mlg.arrays import Array, at_unit_peak
from mlg.nr import multipath
from mlg.nr.carrier import SYMBOLS, Carrier
from mlg.nr.multipath import FRAME_S
from mlg.nr.recordings.source import Source
from mlg.nr.slot import PRB

_MARGIN_SYMBOLS = 3  # to each side, for slots at the edges, and for the ringing of a sharp filter


class Excerpt:
    """It holds every slot that starts within a frame's time from ``start_s``, or just beside that.

    All times are in seconds from the recording's first sample.
    """

    def __init__(self, source: Source, start_s: float, samples: Array, first: int) -> None:
        """``first`` is the index of the first of the ``samples`` within the recording."""
        self.start_s, rate_hz = start_s, 1e6 * source.rate_mhz
        self._first_s = first / rate_hz
        # Every carrier's rate is a multiple of the narrowest one's, so all get whole DFT sizes.
        self._least_hz = 1e6 * Carrier(PRB, source.slot.spacing_khz).sample_rate_mhz
        ratio = Fraction(self._least_hz / rate_hz).limit_denominator(samples.shape[1])
        periods = next_fast_len(-(-samples.shape[1] // ratio.denominator))
        self._least_size, size = periods * ratio.numerator, periods * ratio.denominator
        self._bin_hz = rate_hz / size
        scaled = at_unit_peak("the recording", torch.from_numpy(samples))[0]
        self._spectrum = torch.fft.fftshift(torch.fft.fft(scaled, size, norm="forward"), -1)

    def resampled(
        self, carrier: Carrier, centre_hz: float, start_s: float, width_hz: float = math.inf
    ) -> Tensor:
        """``[antennas, time]`` from ``start_s`` on, at the carrier's rate and around ``centre_hz``.

        All that lies outside the band ``width_hz`` is removed.
        """
        rate_hz = 1e6 * carrier.sample_rate_mhz
        size, held = self._least_size * round(rate_hz / self._least_hz), self._spectrum.shape[1]
        centre = round(centre_hz / self._bin_hz)
        reach = int(min(size, width_hz / self._bin_hz)) // 2
        lowest, stop = max(centre - reach, -(held // 2)), min(centre + reach, held - held // 2)
        bins = self._spectrum.new_zeros(len(self._spectrum), size)
        bins[:, size // 2 + lowest - centre : size // 2 + stop - centre] = self._spectrum[
            :, held // 2 + lowest : held // 2 + stop
        ]
        advanced = multipath.shifted(bins, (start_s - self._first_s) * self._bin_hz)
        samples = torch.fft.ifft(torch.fft.ifftshift(advanced, -1), norm="forward")
        return multipath.shifted(samples, (centre * self._bin_hz - centre_hz) / rate_hz)


def slot_seconds(carrier: Carrier) -> float:
    return FRAME_S / carrier.slots_per_frame


def symbol_seconds(carrier: Carrier) -> float:
    return slot_seconds(carrier) / SYMBOLS


def excerpts(source: Source) -> Iterator[Excerpt]:
    """Before the recording and after it, the samples are zero."""
    carrier, rate_hz = source.slot.carrier, 1e6 * source.rate_mhz
    margin_s = _MARGIN_SYMBOLS * symbol_seconds(carrier)
    length = math.ceil((FRAME_S + slot_seconds(carrier) + 2 * margin_s) * rate_hz)
    blocks = source.blocks()
    held_from = math.floor(-margin_s * rate_hz)
    held = np.pad(next(blocks), [(0, 0), (-held_from, 0)])
    for number in range(math.ceil(source.seconds / FRAME_S)):
        first = math.floor((number * FRAME_S - margin_s) * rate_hz)
        parts = [held[:, first - held_from :]]
        while (lacking := length - sum(part.shape[1] for part in parts)) > 0:
            parts.append(next(blocks, np.zeros((len(held), lacking), held.dtype)))
        held, held_from = np.hstack(parts), first
        yield Excerpt(source, number * FRAME_S, held[:, :length], first)
    for _ in blocks:  # a file's checksum is verified at its very end
        pass
