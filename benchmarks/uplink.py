"""The uplink beside Sionna's PUSCH chain: speed, memory, and the SNR that each receiver needs."""

import math
from functools import partial

import numpy as np
import pusch
import torch
from measuring import peak_megabytes, seconds, table, verdict
from sionna.phy import config
from sionna.phy.nr import PUSCHReceiver

import mlg
from mlg import nr
from mlg.nr.study import required_snr

SLOT, SNR_DB = nr.Slot(), 10.2  # the standard's limit, where about one block in twenty fails
REAL_TIME = 2000  # slots a second
PEER_SLOTS = 200  # for each SNR; Sionna decodes about five a second


def run(receiver: nr.Receiver, link: nr.Uplink, frames: int) -> None:
    nr.simulate(receiver, link, transmissions=1, target_errors=None, max_frames=frames)


def slots_per_second(receiver: nr.Receiver, link: nr.Uplink, frames: int = 60) -> float:
    return frames * link.slot.carrier.slots_per_frame / seconds(run, receiver, link, frames)


def speed_rows() -> list[list[str]]:
    channel, wide = mlg.AWGNChannel(SNR_DB), nr.Slot(prbs=273)
    receiver, link = nr.Receiver(SLOT), nr.Uplink(SLOT, channel)
    peer, own = pusch.slots_per_second(SLOT, 2, SNR_DB), slots_per_second(receiver, link)
    widest = slots_per_second(nr.Receiver(wide), nr.Uplink(wide, channel), 6)
    few, many = (peak_megabytes(run, receiver, link, frames) for frames in (50, 500))
    return [
        ["Sionna's chain: slots/s", f"{peer:.3g}", "", ""],
        verdict("mlg: slots/s", own, "≥", REAL_TIME),
        verdict("mlg / Sionna's chain", own / peer, "≥", 100),
        verdict("Time for a PRB at 273 / at 24", own * 24 / (widest * 273), "≤", 2),
        ["MB for 1000 and for 10,000 slots", f"{few:.0f}, {many:.0f}", "no growth", ""],
    ]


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


def required_row(antennas: int, covariance: str) -> list[str]:
    link = nr.Uplink(SLOT, mlg.AWGNChannel(0), antennas)
    receiver = covariance, partial(nr.Receiver, covariance=covariance)
    options = {"transmissions": 1, "max_frames": 300, "seed": 0}
    found = required_snr(link, receiver, options, ("bler", 0.1), math.ceil(15 / antennas**0.7))
    return [str(antennas), covariance, f"{found.value:.1f} [{found.low:.1f}, {found.high:.1f}]"]


if __name__ == "__main__":
    config.seed = 0
    with torch.no_grad():
        table(["Quantity", "Measured", "Target", ""], speed_rows())
        header = ["SNR (dB)", f"Sionna: errors in {PEER_SLOTS} slots", "pilots: the same slots"]
        table(header, [same_samples_row(snr_db) for snr_db in (9.0, 12.0)])
        rows = [required_row(n, name) for n in (1, 2) for name in ("scalar", "pilots")]
        table(["Antennas", "Receiver", "SNR (dB) for a BLER of 0.1"], rows)
