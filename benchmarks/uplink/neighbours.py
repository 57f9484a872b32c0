"""The paper's detectors as the uplink's demapper, beside a neighbouring cell's user."""

from functools import partial
from typing import Any

import mlg
from benchmarks.helpers.measuring import table, verdict
from benchmarks.helpers.publishing import publish
from benchmarks.helpers.receivers import DETECTORS, receiver
from benchmarks.helpers.sensitivity import gain, level_db, needed, snr
from mlg import nr
from mlg.execution.workers import forking, in_workers

FRAMES = 80
RECEIVERS = ("pilots", "symbol", *DETECTORS)


def qpsk(snr_db: float, **settings: Any) -> mlg.Channel:
    return nr.NeighbourChannel(snr_db, 20, mcs=5, **settings)


def link(mcs: int, antennas: int, fading: str, channel: mlg.Channel) -> nr.Uplink:
    return nr.Uplink(nr.Slot(mcs=mcs), channel, antennas, fading)


# Each search starts at its channel's SNR. The last number is the least gain in dB that is wanted.
CASES: list[tuple[str, nr.Uplink, float | None]] = [
    ("QPSK at 20 dB", link(9, 1, "TDLA30", qpsk(30)), 3),
    ("QPSK at 20 dB", link(9, 1, "TDLC300", qpsk(28)), 0.8),
    ("QPSK at 15 dB", link(16, 1, "TDLA30", nr.NeighbourChannel(32, 15, mcs=5)), 1),
    ("QPSK at 15 dB", link(16, 1, "TDLC300", nr.NeighbourChannel(30, 15, mcs=5)), 0.4),
    ("16-QAM at 15 dB", link(16, 1, "TDLA30", nr.NeighbourChannel(34, 15, mcs=12)), None),
    ("64-QAM at 15 dB", link(16, 1, "TDLA30", nr.NeighbourChannel(34, 15, mcs=20)), None),
    ("QPSK at 20 dB, 1 µs late", link(9, 1, "TDLA30", qpsk(30, offset_us=1)), None),
    ("QPSK at 20 dB, 16 µs late", link(9, 1, "TDLA30", qpsk(32, offset_us=16)), None),
    ("QPSK at 20 dB, Doppler 400 Hz", link(9, 1, "TDLA30", qpsk(30, doppler_hz=400)), None),
    ("QPSK at 20 dB", link(9, 2, "TDLA30", qpsk(14)), None),
    ("Two of QPSK at 20 dB", link(9, 2, "TDLA30", qpsk(24) + qpsk(24)), None),
    ("None", link(9, 1, "TDLA30", mlg.AWGNChannel(12)), None),
    ("None", link(16, 2, "TDLC300", mlg.AWGNChannel(10)), None),
]


def gains() -> None:
    rows, verdicts = [], []
    for neighbour, uplink, least in CASES:
        searches = [partial(needed, receiver(x, uplink.slot), uplink, FRAMES) for x in RECEIVERS]
        with forking():
            plain, *others = in_workers(searches[::-1])[::-1]  # the slowest first
        settings = [str(uplink.slot.mcs), str(uplink.antennas), str(uplink.fading)]
        rows.append([neighbour, *settings, snr(plain), *(gain(plain, own) for own in others)])
        print(*rows[-1], sep=" | ", flush=True)
        of_detectors = [level_db(plain) - level_db(own) for own in others[1:]]
        name = ", ".join([neighbour, *settings])
        if least is not None:
            verdicts.append(verdict(f"Best gain: {name}", max(of_detectors), "≥", least))
        if neighbour == "None":
            verdicts.append(verdict(f"Worst loss: {name}", -min(of_detectors), "≤", 0.1))
    header = ["Neighbour and its INR", "Our MCS", "Antennas", "Fading", "`pilots` needs"]
    header += ["Gain of `symbol`", *(f"`{name}`" for name in DETECTORS)]
    publish("neighbours", header, rows)
    table(["dB", "Measured", "Target", ""], verdicts)


if __name__ == "__main__":
    gains()
