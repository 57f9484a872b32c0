"""OFDM with the standard's prefixes and guard bands: TS 38.211, 4.3, 5.3.1 and 5.4."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from mlg.arrays import Floats, Integers

SYMBOLS = 14  # OFDM symbols in a slot
_LEAST_FFT, _MOST_FILLED = 128, 0.85
# The DFT starts this share of a prefix early, since a band-limited echo also rings before its time.
_ADVANCE = 1 / 12


@dataclass(frozen=True)
class Carrier:
    """An allocation of ``subcarriers``, with ``below`` and ``above`` more to its sides.

    Subcarrier k of all N lies at (k − N/2) times the spacing. With a ``frequency_mhz``, each OFDM
    symbol also gets the phase that the standard gives it at that radio frequency.
    """

    subcarriers: int
    spacing_khz: int
    below: int = 0
    above: int = 0
    frequency_mhz: float = 0.0

    @property
    def offset_hz(self) -> float:
        """Where the allocation's middle subcarrier lies, from the centre of the carrier."""
        return 1e3 * self.spacing_khz * (self.below - self.above) / 2

    @property
    def frequencies_hz(self) -> Floats:
        """Of the allocation's subcarriers, from the centre of the carrier."""
        places = np.arange(self.subcarriers) - self.subcarriers / 2
        return self.offset_hz + 1e3 * self.spacing_khz * places

    def narrowed(self) -> "Carrier":
        """The same allocation, once the samples are shifted by ``offset_hz`` to centre it."""
        shifted_mhz = self.frequency_mhz + self.offset_hz / 1e6
        return Carrier(self.subcarriers, self.spacing_khz, frequency_mhz=shifted_mhz)

    @cached_property
    def fft_size(self) -> int:
        sizes = (_LEAST_FFT << doublings for doublings in itertools.count())
        width = self.below + self.subcarriers + self.above
        return next(size for size in sizes if width <= _MOST_FILLED * size)

    @property
    def sample_rate_mhz(self) -> float:
        return self.fft_size * self.spacing_khz / 1000

    @property
    def slots_per_frame(self) -> int:
        return 10 * self.spacing_khz // 15

    @cached_property
    def advance(self) -> int:
        """The samples by which each DFT starts before the end of its prefix."""
        return round(_ADVANCE * int(self.prefixes(1).min()))

    def prefixes(self, slots: int, first: int = 0) -> Integers:
        """In samples, for each OFDM symbol. The first of each half millisecond has a longer one."""
        scaling = self.spacing_khz // 15
        numbers = np.arange(first * SYMBOLS, (first + slots) * SYMBOLS)
        is_first: Integers = numbers % (7 * scaling) == 0
        return (144 + 16 * scaling * is_first) * self.fft_size // 2048

    def length(self, slots: int, first: int = 0) -> int:
        """The samples of that many slots."""
        return int(self.prefixes(slots, first).sum()) + slots * SYMBOLS * self.fft_size

    def slots_in(self, samples: int) -> int:
        """The whole number of slots that is nearest to that many samples."""
        return round(samples * self.slots_per_frame / self.length(self.slots_per_frame))

    def starts(self, slots: int, first: int = 0) -> Integers:
        """The sample at which each OFDM symbol starts, after its prefix."""
        return np.asarray((self.prefixes(slots, first) + self.fft_size).cumsum() - self.fft_size)

    def modulate(self, grid: Tensor, first: int = 0) -> Tensor:
        """``[..., slots, 14, subcarriers]`` to ``[..., time]``, by a unitary DFT."""
        slots, size = grid.shape[-3], self.fft_size
        if self.frequency_mhz:
            grid = grid * self._phases(slots, first).to(grid)
        spectra = grid.new_zeros(*grid.shape[:-3], slots * SYMBOLS, size)
        parts = grid.flatten(-3, -2).split([x.stop - x.start for x in self._bins], -1)
        for bins, values in zip(self._bins, parts, strict=True):
            spectra[..., bins] = values
        symbols = torch.fft.ifft(spectra, norm="ortho")
        out = grid.new_empty(*grid.shape[:-3], self.length(slots, first))
        for numbers, start, step, prefix in self._runs(slots, first):
            placed = out[..., start - prefix :].unfold(-1, prefix + size, step)
            placed[..., prefix:] = symbols[..., numbers, :]
            placed[..., :prefix] = symbols[..., numbers, size - prefix :]
        return out

    def demodulate(self, y: Tensor) -> Tensor:
        """Whole slots ``[..., time]`` to ``[..., slots, 14, subcarriers]``."""
        grid = self.used(torch.fft.fft(self.windows(y), norm="ortho"))
        if self.frequency_mhz:
            return grid * self._phases(grid.shape[-3], 0).conj().to(grid)
        return grid

    def used(self, spectra: Tensor) -> Tensor:
        """The bins of a DFT ``[..., fft_size]`` that are subcarriers, the lowest first."""
        return torch.cat([spectra[..., bins] for bins in self._bins], -1)

    def segments(self, y: Tensor, margin: int) -> Tensor:
        """Each DFT's samples in their order in time, with ``margin`` more before and after them.

        The result is ``[..., slots, 14, fft_size + 2·margin]``. Beyond the ends of y, it is 0.
        """
        starts = self.starts(self.slots_in(y.shape[-1])) - self.advance
        everywhere = pad(y, (margin, margin)).unfold(-1, self.fft_size + 2 * margin, 1)
        return torch.unflatten(everywhere[..., torch.from_numpy(starts), :], -2, (-1, SYMBOLS))

    def with_segments(self, y: Tensor, chosen: Tensor, segments: Tensor) -> Tensor:
        """A copy of y in which the DFTs of the OFDM symbols ``chosen`` take other samples.

        ``chosen`` is ``[slots, 14]``, and ``segments`` are ``[..., n, fft_size]``, without margins.
        """
        starts = torch.from_numpy(self.starts(len(chosen)) - self.advance).to(y.device)
        places = starts[chosen.flatten(), None] + torch.arange(self.fft_size, device=y.device)
        return y.index_copy(-1, places.flatten(), segments.flatten(-2))

    def demodulate_segments(self, segments: Tensor) -> Tensor:
        """Segments without margins, ``[..., fft_size]``, to ``[..., subcarriers]``.

        The phase of the radio frequency stays, since a segment does not tell its time.
        """
        return self.used(torch.fft.fft(segments.roll(-self.advance, -1), norm="ortho"))

    def windows(self, y: Tensor) -> Tensor:
        """The samples that each DFT takes, ``[..., slots, 14, fft_size]``."""
        slots, size, early = self.slots_in(y.shape[-1]), self.fft_size, self.advance
        symbols = y.new_empty(*y.shape[:-1], slots * SYMBOLS, size)
        for numbers, start, step, _ in self._runs(slots, 0):
            window = y[..., start - early :].unfold(-1, size, step)
            symbols[..., numbers, : size - early] = window[..., early:]
            symbols[..., numbers, size - early :] = window[..., :early]
        return torch.unflatten(symbols, -2, (slots, SYMBOLS))

    @cached_property
    def _bins(self) -> tuple[slice, slice]:
        """Those of the allocation's negative frequencies, and of its others. One may be empty."""
        lowest = (self.below - self.above - self.subcarriers) // 2
        stop, size = lowest + self.subcarriers, self.fft_size
        return slice(size + min(lowest, 0), size + min(stop, 0)), slice(
            max(lowest, 0), max(stop, 0)
        )

    def _phases(self, slots: int, first: int) -> Tensor:
        """``[slots, 14, 1]``: exp(−j2π·f₀·t), where t counts from the start of the subframe."""
        subframe = self.length(self.slots_per_frame) // 10
        since_subframe = (self.length(first) + self.starts(slots, first)) % subframe
        cycles = self.frequency_mhz / self.sample_rate_mhz * since_subframe
        return torch.from_numpy(np.exp(-2j * np.pi * cycles)).view(slots, SYMBOLS, 1)

    def _runs(self, slots: int, first: int) -> list[tuple[slice, int, int, int]]:
        """The OFDM symbols that have one place in the half millisecond, and so are evenly spaced.

        Each run has their numbers, its first start, the step between starts, and their prefix.
        """
        period, step = 7 * self.spacing_khz // 15, self.length(self.slots_per_frame) // 20
        starts, prefixes = self.starts(slots, first)[:period], self.prefixes(slots, first)
        return [
            (slice(number, None, period), int(start), step, int(prefixes[number]))
            for number, start in enumerate(starts)
        ]
