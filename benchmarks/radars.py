"""The uplink's receivers under simulated radars: speed, memory, and the SNR that they need."""

import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pusch
import torch
from measuring import peak_megabytes, table, verdict
from uplink import SLOT, slots_per_second

import mlg
from mlg import nr
from mlg.experiments import cli
from mlg.nr.study import required_snr
from mlg.workers import forking, in_workers

FRAMES = 60
PULSES: dict[str, Any] = {"pulse_inr_db": 40, "width_us": 20, "rate_hz": 1650, "rise_us": 0.2}
RADARS: dict[str, dict[str, Any]] = {
    "none": {},
    "ideal lfm": {"rise_us": 0},
    "lfm": {},
    "nlfm": {"shape": "nlfm"},
    "barker13": {"shape": "barker13", "width_us": 26},
    "unmodulated": {"width_us": 1, "rise_us": 0.1, "rate_hz": 1000, "sweep_mhz": 0},
    "hopping nlfm": {"shape": "nlfm", "sweep_mhz": 2, "hop_mhz": 1.5},
    "unstable nlfm": {"shape": "nlfm", "pulse_error_db": -20},
}
STARTS_DB = {1: 16, 2: 10}  # by antennas, near what the link needs without a radar


def receiver(name: str, slot: nr.Slot = SLOT) -> nr.Receiver:
    if name in ("pilots", "symbol"):
        return nr.Receiver(slot, name)
    return nr.Receiver(slot, "symbol", name)


def link(radar: str, antennas: int, snr_db: float = 0, **changes: Any) -> nr.Uplink:
    settings = PULSES | RADARS[radar] | changes
    channel = mlg.AWGNChannel(snr_db) if radar == "none" else mlg.RadarChannel(snr_db, **settings)
    return nr.Uplink(SLOT, channel, antennas, echo_us=0 if radar == "ideal lfm" else 0.3)


def needed(name: str, uplink: nr.Uplink) -> str:
    """The SNR in dB for a BLER of 0.1, without HARQ."""
    options = {"transmissions": 1, "max_frames": FRAMES, "seed": 0}
    goal, start_db = ("bler", 0.1), STARTS_DB[uplink.antennas]
    found = required_snr(uplink, (name, partial(receiver, name)), options, goal, start_db)
    value, low, high = ("?" if x is None else f"{x:.1f}" for x in found[1:])
    return f"{value} [{low}, {high}]"


def needed_table(header: str, links: dict[str, nr.Uplink], names: list[str]) -> None:
    with forking():
        found = in_workers([partial(needed, name, x) for x in links.values() for name in names])
    cells = np.reshape(found, (len(links), -1)).tolist()
    table([header, *names], [[key, *own] for key, own in zip(links, cells, strict=True)])


def clean_megabytes() -> float:
    """Of the command, on a recording of 1 GB."""
    second = link("nlfm", 1, 15).sample(8)[0].numpy().tobytes()
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder) / "rx.cf32").open("wb") as file:
            file.writelines([second] * (2**30 // len(second) + 1))
        sys.argv = ["mlg", "experiment=clean", f"recording={path}", f"hydra.run.dir={folder}/out"]
        return peak_megabytes(cli.main)


def speed_rows() -> list[list[str]]:
    peer, rows = pusch.slots_per_second(SLOT, 2, 13), []
    for name, target in (("symbol", 20), ("template", 8)):
        own = slots_per_second(receiver(name), link("nlfm", 2, 13), frames=20)
        rows.append(verdict(f"{name}, {own:.0f} slots/s / Sionna's chain", own / peer, "≥", target))
    return [*rows, verdict("MB that clean adds on 1 GB", clean_megabytes(), "≤", 300)]


if __name__ == "__main__":
    with torch.no_grad():
        table(["Quantity", "Measured", "Target", ""], speed_rows())
        links = {f"{radar}, {n}": link(radar, n) for n in (1, 2) for radar in RADARS}
        needed_table("Radar, antennas", links, ["symbol", "template"])
        links = {f"{x} dB": link("nlfm", 1, pulse_error_db=x) for x in (-40, -30, -20, -10)}
        needed_table("Pulse-to-pulse error", links, ["blanking", "template"])
