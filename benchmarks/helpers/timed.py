"""Print the slots or blocks a second of one job. It uses only names that every release has."""

import sys
import timeit
from collections.abc import Callable
from functools import partial

import torch

import mlg

FRAMES, BLOCKS = 40, 200_000


def on_uplink(name: str) -> tuple[Callable[[], object], int]:
    slot = mlg.nr.Slot()
    radar = mlg.RadarChannel(13, pulse_inr_db=40, rate_hz=1650, rise_us=0.2, shape="nlfm")
    link = mlg.nr.Uplink(slot, mlg.AWGNChannel(10.2) if name == "pilots" else radar)
    torch.manual_seed(0)
    receivers: dict[str, Callable[[], mlg.nr.Receiver]] = {
        "pilots": lambda: mlg.nr.Receiver(slot),
        "symbol": lambda: mlg.nr.Receiver(slot, "symbol"),
        "template": lambda: mlg.nr.Receiver(slot, "symbol", "template"),
        "network": lambda: mlg.models.NeuralReceiver(slot),
    }
    job = partial(
        mlg.nr.simulate, receivers[name](), link, 1, target_errors=None, max_frames=FRAMES
    )
    return job, FRAMES * slot.carrier.slots_per_frame


def short_code() -> tuple[Callable[[], object], int]:
    """At a BLER of about 0.01."""
    channel = mlg.AWGNChannel(8.5)
    detector = mlg.MLDetector(mlg.Constellation.qam(16), channel)
    job = partial(mlg.simulate_coded, detector, channel, 64, 128, target_errors=None)
    return partial(job, max_blocks=BLOCKS, scale=1.0), BLOCKS


if __name__ == "__main__":
    run, count = short_code() if sys.argv[1] == "short_code" else on_uplink(sys.argv[1])
    print(count / min(timeit.repeat(run, number=1, repeat=4)))
