"""A search for the cell's pilots at every time, slot number and frequency offset.

It only ranks the candidates. ``sighting`` decides whether slots are really there.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from mlg.arrays import power
from mlg.nr.carrier import Carrier
from mlg.nr.multipath import FRAME_S
from mlg.nr.receiver.offsets import Frequency
from mlg.nr.recordings.excerpts import Excerpt, slot_seconds, symbol_seconds
from mlg.nr.recordings.sighting import OVERLAP, Timing
from mlg.nr.recordings.source import Source
from mlg.nr.slot import PRB

_MOST_PRBS = 17  # which a DFT of 256 points holds; a wider allocation has pilots to spare
_OFFSET_STEP = 1 / 3  # of a subcarrier spacing; half of it costs a tenth of a correlation's power
_BLOCK_SYMBOLS = 4  # of overlap-save
_USUAL = 2.0  # standard deviations; a slot's correlation counts only beyond them
_SILENCE = 1e-10  # of the mean energy, below which rounding would pass for a signal


class Search:
    """For each offset, slot number and start in an excerpt, how well the pilots fit there."""

    def __init__(self, source: Source, excerpt: Excerpt, max_cfo_hz: float) -> None:
        slot, spacing_hz = source.slot, 1e3 * source.slot.spacing_khz
        prbs = min(slot.prbs, _MOST_PRBS)
        below = (slot.prbs - prbs) // 2
        self._carrier = carrier = Carrier(PRB * prbs, slot.spacing_khz)
        self._rate_hz = 1e6 * carrier.sample_rate_mhz
        self._start_s = excerpt.start_s - symbol_seconds(carrier)
        count = max(math.ceil(2 * max_cfo_hz / spacing_hz / _OFFSET_STEP), 1)
        self._offsets_hz = (np.arange(count) - (count - 1) / 2) * _OFFSET_STEP * spacing_hz
        self._error_hz = max(max_cfo_hz, 1.0)

        centre_hz = source.allocation_hz + PRB * (below + (prbs - slot.prbs) / 2) * spacing_hz
        width_hz = (carrier.subcarriers + 1) * spacing_hz
        pilots = slot.pilots()[..., PRB // 2 * below : PRB // 2 * (below + prbs)]
        self._fits = torch.stack(
            [
                self._fitted(
                    excerpt.resampled(carrier, centre_hz + offset_hz, self._start_s, width_hz),
                    pilots,
                    slot.pilot_symbols,
                )
                for offset_hz in self._offsets_hz
            ]
        )

    def best(self, taken_s: Sequence[float]) -> Timing | None:
        """The likeliest timing, which later calls leave out.

        A frame scores the sum over its slots, so that weak slots are found together. Slots that
        would overlap those which start at ``taken_s`` do not count.
        """
        carrier = self._carrier
        reach_s = OVERLAP * slot_seconds(carrier)
        for start_s in taken_s:
            first, stop = (max(self._place(start_s + x), 0) for x in (-reach_s, reach_s))
            self._fits[..., first:stop] = 0

        frame = carrier.length(carrier.slots_per_frame)
        starts = [carrier.length(number) for number in range(carrier.slots_per_frame)]
        scores = torch.zeros(len(self._fits), frame)
        for number, start in enumerate(starts):
            within, beyond = self._fits[:, number].tensor_split([frame], -1)
            scores += within.maximum(pad(beyond, (0, frame - beyond.shape[1]))).roll(-start, -1)
        if not scores.any():
            return None
        offset, place = divmod(int(scores.argmax()), frame)

        # The pilots repeat after half an OFDM symbol, so they also fit at that distance.
        around = torch.arange(place - carrier.fft_size, place + carrier.fft_size)
        for number, start in enumerate(starts):
            places = (around + start) % frame
            places = torch.cat([places, places + frame])
            self._fits[:, number, places[places < self._fits.shape[2]]] = 0
        cfo = Frequency(float(self._offsets_hz[offset]), self._error_hz)
        return Timing(self._start_s + place / self._rate_hz, cfo, is_new=True)

    def _place(self, time_s: float) -> int:
        return round((time_s - self._start_s) * self._rate_hz)

    def _fitted(self, samples: Tensor, pilots: Tensor, symbols: list[int]) -> Tensor:
        """``[slots, starts]``: the squared correlations of a slot's pilots, beyond what is usual.

        The two halves of a pilot symbol are equal, so they are added first. Each correlation is
        divided by the energy that it could have, so a strong downlink fits no better than noise.
        """
        carrier, half = self._carrier, self._carrier.fft_size // 2
        antennas, count = len(samples), pilots.shape[-1]
        folded = samples[:, :-half] + samples[:, half:]
        running = pad(power(folded).double().cumsum(-1), (1, 0))
        energies = (running[:, half:] - running[:, :-half]).float()
        scales = count / antennas / (energies + _SILENCE * energies.mean() + 1e-30)

        size = _BLOCK_SYMBOLS * carrier.fft_size
        blocks = torch.fft.fft(pad(folded, (0, size)).unfold(-1, size, size - half))
        waveforms = torch.fft.ifft(pad(pilots, (0, half - count)).roll(-count // 2, -1))
        filters = torch.fft.fft(waveforms / waveforms.norm(dim=-1, keepdim=True), size).conj()

        starts = self._place(self._start_s + FRAME_S + 2 * symbol_seconds(carrier))
        usual = len(symbols) + _USUAL * math.sqrt(len(symbols) / antennas)
        fits = torch.full((len(pilots), starts), -usual)
        for number, of_slot in enumerate(filters):
            for lead, matched in zip(carrier.starts(1, number)[symbols], of_slot, strict=True):
                powers = power(torch.fft.ifft(blocks * matched)[..., : size - half]).flatten(1)
                own = slice(lead, lead + starts)
                fits[number] += (powers[:, own] * scales[:, own]).sum(0)
        return fits.relu_()
