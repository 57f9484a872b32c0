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
        count, prefix, extra = self._period
        longer = len(range(-first * SYMBOLS % count, slots * SYMBOLS, count))
        return slots * SYMBOLS * (prefix + self.fft_size) + longer * extra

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
        spectra = grid.new_zeros(*grid.shape[:-1], size)
        parts = (grid * size**-0.5).split([x.stop - x.start for x in self._bins], -1)
        for bins, values in zip(self._bins, parts, strict=True):
            spectra[..., bins] = values
        symbols = torch.fft.ifft(spectra, norm="forward").flatten(-3, -2)

        # At 60 kHz, the slots may start or end in the middle of a half millisecond.
        count, prefix, extra = self._period
        before = first * SYMBOLS % count
        if (after := -(before + slots * SYMBOLS) % count) or before:
            symbols = pad(symbols, (0, 0, before, after))
        symbols = symbols.unflatten(-2, (-1, count))
        out = grid.new_empty(*symbols.shape[:-2], extra + count * (prefix + size))
        evenly_spaced = out[..., extra:].unflatten(-1, (count, -1))
        evenly_spaced[..., prefix:] = symbols
        evenly_spaced[..., :prefix] = symbols[..., size - prefix :]
        out[..., :extra] = symbols[..., 0, size - prefix - extra : size - prefix]
        return out.flatten(-2).narrow(-1, self.length(before // SYMBOLS), self.length(slots, first))

    def demodulate(self, y: Tensor) -> Tensor:
        """Whole slots ``[..., time]`` to ``[..., slots, 14, subcarriers]``."""
        grid = self.demodulate_segments(self.windows(y))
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
        return self.used(torch.fft.fft(segments)) * self._undoing_advance.to(segments)

    def windows(self, y: Tensor) -> Tensor:
        """The samples that each DFT takes, ``[..., slots, 14, fft_size]``."""
        slots = self.slots_in(y.shape[-1])
        count, prefix, extra = self._period
        period = extra + count * (prefix + self.fft_size)
        if missing := -y.shape[-1] % period:
            y = pad(y, (0, missing))
        symbols = y.unflatten(-1, (-1, period))[..., extra:].unflatten(-1, (count, -1))
        windows = symbols.narrow(-1, prefix - self.advance, self.fft_size).flatten(-3, -2)
        return torch.unflatten(windows[..., : slots * SYMBOLS, :], -2, (slots, SYMBOLS))

    @cached_property
    def _period(self) -> tuple[int, int, int]:
        """The OFDM symbols of a half millisecond, their prefix, and what the first one has more."""
        first, prefix = self.prefixes(1)[:2].tolist()
        return 7 * self.spacing_khz // 15, prefix, first - prefix

    @cached_property
    def _undoing_advance(self) -> Tensor:
        """A DFT that starts early rotates each subcarrier. This also makes the DFT unitary."""
        cycles = self.frequencies_hz * self.advance / (1e6 * self.sample_rate_mhz)
        with torch.inference_mode(False):
            return torch.from_numpy(np.exp(2j * np.pi * cycles) / self.fft_size**0.5)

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
