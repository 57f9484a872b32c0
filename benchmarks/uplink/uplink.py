"""The uplink beside Sionna's PUSCH chain: speed, memory, and block errors on the same slots."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from sionna.phy import config
from sionna.phy.nr import PUSCHReceiver

import mlg
from benchmarks.helpers import pusch
from benchmarks.helpers.measuring import peak_megabytes, seconds, table, verdict
from benchmarks.helpers.publishing import publish
from benchmarks.helpers.receivers import DETECTORS, receiver
from benchmarks.uplink import radars
from mlg import nr
from mlg.arrays import Floats
from mlg.execution.memory import keep_freed_memory
from mlg.execution.workers import forking, in_workers

SLOT, SNR_DB = nr.Slot(), 10.2  # the standard's limit, where about one block in twenty fails
TARGETS = {"pilots": 80, "symbol": 40, "template": 15, "pretrained": 5}  # times Sionna's speed
TARGETS |= dict.fromkeys(DETECTORS, 2)
WAYS = "On threads", "In workers"
PEER_SLOTS = 200  # for each SNR; more would take minutes in Sionna


def run(own: nr.Receiver, link: nr.Uplink, frames: int) -> None:
    nr.simulate(own, link, transmissions=1, target_errors=None, max_frames=frames)


def slots_per_second(own: nr.Receiver, link: nr.Uplink, frames: int = 60) -> float:
    return frames * link.slot.carrier.slots_per_frame / seconds(run, own, link, frames)


def in_both_ways(measure: Callable[[], float]) -> Floats:
    """A rate from one call on all threads, and the sum of those in a worker on each core."""
    on_threads = measure()
    with forking():
        return np.array([on_threads, sum(in_workers([measure] * torch.get_num_threads()))])


def speed() -> None:
    wide, quiet = nr.Slot(prbs=273), nr.Uplink(SLOT, mlg.AWGNChannel(SNR_DB))
    pulsed = nr.Uplink(SLOT, radars.SOURCES["Non-linear chirp"].replace(snr_db=13))
    keep_freed_memory()  # mlg's simulation would, so Sionna's has it too
    peer = in_both_ways(partial(pusch.slots_per_second, SLOT, 2, SNR_DB))
    rows, verdicts = [], []
    for name, target in TARGETS.items():
        if name in DETECTORS:
            source, link = "a neighbour", nr.Uplink(SLOT, nr.NeighbourChannel(18, 15))
        else:
            source, link = ("none", quiet) if name == "pilots" else ("a radar", pulsed)
        frames = 60 if link is quiet else 16
        own = in_both_ways(partial(slots_per_second, receiver(name, SLOT), link, frames))
        cells = (f"{rate:.0f} ({ratio:.0f} ×)" for rate, ratio in zip(own, own / peer, strict=True))
        rows.append([f"`{name}`", source, *cells])
        for way, ratio in zip(WAYS, own / peer, strict=True):
            verdicts.append(verdict(f"{name} / Sionna's chain, {way.lower()}", ratio, "≥", target))
    rows.append(["Sionna's chain", "none", *(f"{rate:.0f}" for rate in peer)])
    publish("uplink_speed", ["Receiver", "Interference", *WAYS], rows)

    plain = nr.Receiver(SLOT)
    widest = slots_per_second(nr.Receiver(wide), nr.Uplink(wide, quiet.channel), 6)
    growth = slots_per_second(plain, quiet) * 24 / (widest * 273)
    few, many = (peak_megabytes(run, plain, quiet, frames) for frames in (50, 500))
    verdicts += [
        verdict("Time for a PRB at 273 / at 24", growth, "≤", 2),
        ["MB for 1000 and for 10,000 slots", f"{few:.0f}, {many:.0f}", "no growth", ""],
    ]
    table(["Quantity", "Measured", "Target", ""], verdicts)


def same_samples_row(snr_db: float) -> list[str]:
    """Sionna sends and fades the slots. Its receiver is given the noise level, and ours is not."""
    sender, errors = pusch.transmitter(SLOT), np.zeros(2, int)
    link, theirs = pusch.fading(sender, 2), PUSCHReceiver(sender)
    noise = torch.tensor(10 ** (-snr_db / 10))
    for _ in range(PEER_SLOTS // 4):
        grid, sent = sender(4)
        y = link(grid, noise)
        decoded = theirs(y, noise), nr.Receiver(SLOT)(SLOT.modulate(y[:, 0]))[0]
        errors += [int((bits != sent).any(-1).sum()) for bits in decoded]
    return [f"{snr_db:g}", *map(str, errors)]


if __name__ == "__main__":
    config.seed = 0
    with torch.no_grad():
        speed()
        header = ["SNR (dB)", f"Sionna: errors in {PEER_SLOTS} slots", "pilots: the same slots"]
        table(header, [same_samples_row(snr_db) for snr_db in (9.0, 12.0)])
