"""Recordings of an uplink in which nothing is mlg's: Sionna's grids, and py3gpp's modulator."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import py3gpp
from scipy.signal import resample

from benchmarks.helpers.pusch import transmitter
from mlg import nr
from mlg.arrays import Array

UPLINK_SLOTS = (3, 4)  # of every five
PATHS_US, PATHS_DB = (0, 0.26, 0.78), (0, -3, -9)
DOWNLINK_DB, OTHER_USERS_DB, SNR_DB = 30, 6, 28
CLOCK_SAMPLES = 500_000  # one sample more in these is 2 ppm


class Recorded(NamedTuple):
    """``sent`` has the start, the number and the bits of each whole uplink slot."""

    samples: Array
    sent: list[tuple[int, int, Array]]


@cache
def _sender(prbs: int, spacing_khz: int, mcs: int, cell_id: int, rnti: int, number: int) -> Any:
    return transmitter(nr.Slot(prbs, spacing_khz, mcs, cell_id=cell_id, rnti=rnti), number)


def _uplink_grid(slot: nr.Slot, number: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """``[subcarriers, 14]`` of the whole carrier, and the bits.

    Sionna counts its pilots from the allocation's own first PRB. So they are cut out of a
    transmission that fills the carrier.
    """
    assert slot.carrier_prbs is not None
    shared = slot.spacing_khz, slot.mcs, slot.cell_id, slot.rnti, number
    own, bits = (x.numpy().squeeze() for x in _sender(slot.prbs, *shared)(1))
    whole = _sender(slot.carrier_prbs, *shared)(1)[0].numpy().squeeze()
    grid = 10 ** (OTHER_USERS_DB / 20) * _qpsk(whole.shape, rng)
    allocation = slice(12 * slot.first_prb, 12 * (slot.first_prb + slot.prbs))
    grid[:, allocation] = own
    grid[[2, 11], allocation] = whole[[2, 11], allocation]
    return grid.T, bits


def _qpsk(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    return np.asarray(np.exp(0.5j * np.pi * (rng.integers(4, size=shape) + 0.5)))


def recorded(
    slot: nr.Slot, rate_mhz: float, cfo_hz: float, antennas: int, rng: np.random.Generator
) -> Recorded:
    """About 500,000 samples from a random start, on a sample clock that is 2 ppm fast or slow."""
    assert slot.carrier_prbs is not None
    assert slot.carrier_mhz is not None
    per_frame, rate_hz = 10 * slot.spacing_khz // 15, round(1e6 * rate_mhz)
    per_slot = rate_hz // 100 // per_frame
    skipped = int(rng.integers(rate_hz // 100))
    grids, sent = [], []
    for index in range((skipped + CLOCK_SAMPLES) // per_slot + 1):
        if index % 5 in UPLINK_SLOTS:
            grid, bits = _uplink_grid(slot, index % per_frame, rng)
            if 0 <= (start := index * per_slot - skipped) <= CLOCK_SAMPLES - per_slot:
                sent.append((start, index % per_frame, bits))
        else:
            grid = 10 ** (DOWNLINK_DB / 20) * _qpsk((12 * slot.carrier_prbs, 14), rng)
        grids.append(grid)
    carrier = py3gpp.nrCarrierConfig(
        NSizeGrid=slot.carrier_prbs, SubcarrierSpacing=slot.spacing_khz
    )
    size = rate_hz // (1000 * slot.spacing_khz)
    x = py3gpp.nrOFDMModulate(
        carrier,
        np.hstack(grids),
        SampleRate=rate_hz,
        Nfft=size,
        CarrierFrequency=1e6 * slot.carrier_mhz,
    )[0]
    x = np.ravel(x)[skipped : skipped + CLOCK_SAMPLES] * np.sqrt(size)

    gains = 10 ** (np.array(PATHS_DB) / 20) * np.exp(2j * np.pi * rng.random((antennas, 3)))
    delays = np.exp(-2j * np.pi * np.outer(PATHS_US, np.fft.fftfreq(len(x), 1 / rate_mhz)))
    y = np.fft.ifft(np.fft.fft(x) * (gains @ delays))
    y *= np.exp(2j * np.pi * cfo_hz / rate_hz * np.arange(len(x)))
    y = resample(y, len(x) + rng.choice([-1, 1]), axis=1)
    y += 10 ** (-SNR_DB / 20) * (rng.normal(size=(*y.shape, 2)) @ [1, 1j]) / np.sqrt(2)
    return Recorded(y.astype(np.complex64), sent)
