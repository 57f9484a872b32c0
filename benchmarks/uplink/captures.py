"""Receivers under real recordings, which are not part of mlg. CAPTURES names their folder."""

import os
import sys
from functools import partial
from pathlib import Path

import mlg
from benchmarks.helpers.networks import trained
from benchmarks.helpers.publishing import interval, publish
from benchmarks.helpers.sensitivity import block_errors, ends, resampled
from benchmarks.uplink.radars import NETWORK, ON_HOPPING, SLOT, receiver
from mlg import nr
from mlg.execution.workers import forking, in_workers

FILES = {
    "Chirp radar": "orca-pulses.cf32",
    "Mode S": "modes1.cu8",
    "NB-IoT": "V16-beacon-NB-IoT-uplink.sigmf-meta",
}
SNR_DB, INR_DB, FRAMES = 18, 20, 20
RECEIVERS = ("pilots", *ON_HOPPING, NETWORK)


def on_uplink(folder: Path) -> None:
    links = [
        nr.Uplink(SLOT, mlg.RecordedChannel.load(folder / file, SNR_DB, INR_DB))
        for file in FILES.values()
    ]
    trained()
    jobs = [partial(block_errors, receiver(x), link, FRAMES) for x in RECEIVERS for link in links]
    with forking():
        found = iter(map(resampled, in_workers(jobs)))
    rates = {name: [next(found) for _ in links] for name in RECEIVERS}
    rows = [
        ["Network" if name == NETWORK else f"`{name}`"]
        + [interval(*ends(each), form=".2f") for each in own]
        for name, own in rates.items()
    ]
    pairs = zip(rates[NETWORK], rates["symbol"], strict=True)
    differences = (interval(*ends(own - rival), form="+.2f") for own, rival in pairs)
    publish(
        "uplink_captures", ["Receiver", *FILES], [*rows, ["Network minus `symbol`", *differences]]
    )


if __name__ == "__main__":
    if "CAPTURES" not in os.environ:
        sys.exit(f"set CAPTURES to the folder that holds {', '.join(FILES.values())}")
    on_uplink(Path(os.environ["CAPTURES"]))
