"""Receivers under real recordings, which are not part of mlg. CAPTURES names their folder."""

import os
import sys
from functools import partial
from pathlib import Path

import mlg
from benchmarks.helpers.publishing import interval, publish
from benchmarks.helpers.receivers import receiver
from benchmarks.helpers.sensitivity import SEED
from benchmarks.uplink import harm
from mlg import nr
from mlg.execution.workers import forking, in_workers

FILES = {
    "Chirp radar": "orca-pulses.cf32",
    "Mode S": "modes1.cu8",
    "NB-IoT": "V16-beacon-NB-IoT-uplink.sigmf-meta",
}
SNR_DB, INR_DB, FRAMES = 18, 20, 20
RECEIVERS = ("pilots", *harm.RECEIVERS, "pretrained")
SLOT = nr.Slot()


def on_uplink(folder: Path) -> None:
    links = [
        nr.Uplink(SLOT, mlg.RecordedChannel.load(folder / file, SNR_DB, INR_DB))
        for file in FILES.values()
    ]
    simulate = partial(nr.simulate, transmissions=1, seed=SEED, max_frames=FRAMES)
    jobs = [partial(simulate, receiver(x, SLOT), link) for x in RECEIVERS for link in links]
    with forking():
        found = iter(in_workers(jobs))
    results = {name: [next(found) for _ in links] for name in RECEIVERS}
    rows = [
        [f"`{name}`"] + [interval(x.bler, x.bler_low, x.bler_high, form=".2f") for x in own]
        for name, own in results.items()
    ]
    pairs = zip(results["pretrained"], results["symbol"], strict=True)
    differences = (own.versus(rival) for own, rival in pairs)
    paired = [interval(x.bler, x.bler_low, x.bler_high, form="+.2f") for x in differences]
    publish(
        "uplink_captures", ["Receiver", *FILES], [*rows, ["`pretrained` minus `symbol`", *paired]]
    )


if __name__ == "__main__":
    if "CAPTURES" not in os.environ:
        sys.exit(f"set CAPTURES to the folder that holds {', '.join(FILES.values())}")
    on_uplink(Path(os.environ["CAPTURES"]))
