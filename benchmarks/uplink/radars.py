"""The SNR that the uplink's receivers need under simulated radars of several kinds."""

from functools import partial
from typing import Any

import mlg
from benchmarks.helpers.publishing import publish
from benchmarks.helpers.receivers import receiver
from benchmarks.helpers.sensitivity import gain, level_db, needed, snr
from mlg import nr
from mlg.execution.workers import forking, in_workers

SLOT, FRAMES = nr.Slot(), 40
START_DB = 9  # what the link needs without a radar
PULSES: dict[str, Any] = {"pulse_inr_db": 40, "width_us": 20, "rate_hz": 1650, "rise_us": 0.2}


def radar(**settings: Any) -> mlg.Channel:
    return mlg.RadarChannel(START_DB, **PULSES | settings)


SOURCES = {
    "DME pulse pairs": mlg.RadarChannel.preset("dme", START_DB, pulse_inr_db=40),
    "Continuous Nakagami, INR 5 dB": mlg.NakagamiChannel(START_DB, 5, m=2),
    "Linear chirp": radar(),
    "Non-linear chirp": radar(shape="nlfm"),
    "Barker code of 13 chips, 26 µs": radar(shape="barker13", width_us=26),
    "Hopping": radar(shape="nlfm", sweep_mhz=2, hop_mhz=1.5),
}
CLASSICAL = ("weighted", "symbol", "blanking", "template", "robust")


def main() -> None:
    rows = []
    for title, source in SOURCES.items():
        link = nr.Uplink(SLOT, source)
        names = *CLASSICAL, "pretrained"
        searches = [partial(needed, receiver(name, SLOT), link, FRAMES) for name in names]
        with forking():
            *classical, network = in_workers(searches[::-1])[::-1]  # the slowest first
        best = min(classical, key=level_db)
        rows.append([title, *map(snr, (*classical, network)), gain(best, network)])
    header = ["Interference", *(f"`{name}`" for name in CLASSICAL), "`pretrained`"]
    publish("radar_classes", [*header, "Its gain over the best"], rows)


if __name__ == "__main__":
    main()
