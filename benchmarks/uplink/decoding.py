"""``decode`` on recordings that others' code made, and its sensitivity, false blocks and cost."""

import itertools
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sionna.phy import config

import mlg
from benchmarks.helpers import on_air
from benchmarks.helpers.measuring import peak_megabytes, seconds, table, verdict
from benchmarks.helpers.publishing import publish
from benchmarks.helpers.sensitivity import GOAL, SEED, gain, needed, snr
from mlg import nr
from mlg.arrays import Array
from mlg.execution.workers import forking, in_workers
from mlg.nr.multipath import delayed, shifted
from mlg.nr.pairing import Frames, Outcome
from mlg.nr.simulation import result_of
from mlg.studies import targets
from mlg.studies.rows import Row
from mlg.studies.uplink import study

# By the spacing in kHz and the rate in MS/s: the PRBs of a standard carrier that fits.
CARRIERS = {
    (15, 11.52): 52,
    (15, 23.04): 106,
    (15, 30.72): 106,
    (30, 11.52): 24,
    (30, 23.04): 51,
    (30, 30.72): 51,
}
PRBS, FRAMES = 6, 40
ON_AIR = nr.Slot(PRBS, first_prb=3, carrier_prbs=51, carrier_mhz=3427.5)


def foreign_recordings() -> list[list[str]]:
    rng, offsets_hz = np.random.default_rng(0), itertools.cycle([5000, -5000, 1700, -3300, 0])
    sent = whole = extra = 0
    worst_us = worst_hz = 0.0
    for (spacing_khz, rate_mhz), width in CARRIERS.items():
        for antennas, first in zip((1, 2, 1), (0, (width - PRBS) // 2, width - PRBS), strict=True):
            place: dict[str, Any] = {
                "first_prb": first,
                "carrier_prbs": width,
                "carrier_mhz": 3489.42,
            }
            slot = nr.Slot(PRBS, spacing_khz, 16, rnti=0x4601, cell_id=500, **place)
            made = on_air.recorded(slot, rate_mhz, cfo_hz := next(offsets_hz), antennas, rng)
            found = list(nr.decode(made.samples, slot, sample_rate_mhz=rate_mhz))
            sent, extra = sent + len(made.sent), extra + len(found) - len(made.sent)
            for (start, number, bits), own in zip(made.sent, found, strict=False):
                whole += (
                    own.number == number and own.bits is not None and np.array_equal(own.bits, bits)
                )
                worst_us = max(worst_us, abs(own.start - start) / rate_mhz)
                worst_hz = max(worst_hz, abs(own.cfo_hz - cfo_hz))
    return [
        verdict(f"Slots decoded, of {sent} in {3 * len(CARRIERS)} recordings", whole, "≥", sent),
        verdict("Slots found that were not sent", extra, "≤", 0),
        [
            "Largest errors of a start and an offset",
            f"{worst_us:.2f} µs, {worst_hz:.0f} Hz",
            "",
            "",
        ],
    ]


def blind_errors(link: nr.Uplink, y: torch.Tensor, sent: torch.Tensor, row: int) -> int:
    """Of one frame, as a recording of its own with a random start and offset."""
    rng, rate_mhz = np.random.default_rng(row), link.slot.sample_rate_mhz
    noise = torch.from_numpy(
        rng.normal(size=(len(y), int(rng.integers(100, y.shape[1])), 2)) @ [1, 1j]
    )
    samples = torch.cat([noise.to(y) / 2**0.5, y, noise[:, :50].to(y) / 2**0.5], 1)
    samples = shifted(delayed(samples, rng.random()), rng.uniform(-5e-3, 5e-3) / rate_mhz)
    found = nr.decode(samples, link.slot, sample_rate_mhz=rate_mhz)
    return len(sent) - sum(
        x.bits is not None and torch.equal(x.bits, sent[x.number]) for x in found
    )


def needed_blind(link: nr.Uplink) -> targets.Crossing:
    """On the frames of ``needed``, so that the two can be paired."""

    def measure(snr_db: float, roughly: bool) -> Row:
        at_level = study.at_snr(link, snr_db)
        frames = zip(*at_level.sample(FRAMES // 8 if roughly else FRAMES, SEED), strict=True)
        errors = [blind_errors(at_level, *frame, row) for row, frame in enumerate(frames)]
        met = Frames.of(at_level, SEED)
        outcomes = [Outcome(count, met.slots - count, met.slots) for count in errors]
        return study.searched_columns(result_of(outcomes, met, 1), "bler")

    return targets.crossing({}, 40, measure, *GOAL, start=link.channel.snr_db)


def sensitivity() -> None:
    links = [
        nr.Uplink(nr.Slot(6, mcs=2), mlg.AWGNChannel(-3), 1, None),
        nr.Uplink(nr.Slot(6, mcs=2), mlg.AWGNChannel(-2), 2),
        nr.Uplink(nr.Slot(24, mcs=2), mlg.AWGNChannel(-2), 2),
        nr.Uplink(nr.Slot(6, 15, mcs=2), mlg.AWGNChannel(4), 1),
        nr.Uplink(nr.Slot(6, mcs=16), mlg.AWGNChannel(11), 2),
        nr.Uplink(nr.Slot(1, mcs=2), mlg.AWGNChannel(0), 1, None),
    ]
    with forking():
        blind = in_workers([partial(needed_blind, link) for link in links])
    rows = []
    for link, own in zip(links, blind, strict=True):
        given, slot = needed(nr.Receiver(link.slot), link, FRAMES), link.slot
        settings = slot.prbs, slot.spacing_khz, slot.mcs, link.antennas, link.fading or "none"
        rows.append([*map(str, settings), snr(given), gain(own, given)])
    header = ["PRBs", "Spacing (kHz)", "MCS", "Antennas", "Fading", "SNR with the timing (dB)"]
    publish("finding", [*header, "Cost of finding it (dB)"], rows)


def count_blocks(path: Path, slot: nr.Slot, rate_mhz: float) -> int:
    return sum(each.crc for each in nr.decode(path, slot, sample_rate_mhz=rate_mhz))


def costs(folder: Path) -> list[list[str]]:
    rng, path = np.random.default_rng(0), folder / "rx.cf32"

    def write(pieces: int, make: "partial[Array]") -> None:
        with path.open("wb") as file:
            for _ in range(pieces):
                make().tofile(file)

    write(100, partial(rng.standard_normal, 2 * 384_000, np.float32))
    found = list(nr.decode(path, nr.Slot(PRBS, mcs=2), sample_rate_mhz=3.84))
    rows = [verdict("Slots found in ten seconds of noise", len(found), "≤", 0)]

    frame = on_air.recorded(ON_AIR, 23.04, 2000, 1, rng).samples[0, :460_800]
    write(5, partial(np.copy, frame))
    short = peak_megabytes(count_blocks, path, ON_AIR, 23.04)
    write(50, partial(np.copy, frame))
    took = seconds(count_blocks, path, ON_AIR, 23.04, repeats=1)
    long = peak_megabytes(count_blocks, path, ON_AIR, 23.04)
    rows.append(verdict("Seconds for one second at 23.04 MS/s", took, "≤", 30))
    return [*rows, ["MB for 0.1 s and for 1 s", f"{short:.0f}, {long:.0f}", "no growth", ""]]


if __name__ == "__main__":
    config.seed = 0
    warnings.filterwarnings("ignore", ".*pilots")  # of each frame in which nothing decodes
    with torch.no_grad(), tempfile.TemporaryDirectory() as scratch:
        table(
            ["Quantity", "Measured", "Target", ""], [*foreign_recordings(), *costs(Path(scratch))]
        )
        sensitivity()
