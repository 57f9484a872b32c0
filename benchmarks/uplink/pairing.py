"""How often the paired 95 % intervals hold the truth, and how wide they are.

The truth comes from one far longer run with another seed. An interval needs to be as wide as the
central 95 % of the seeds' own estimates.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

import mlg
from benchmarks.helpers.measuring import table, verdict
from benchmarks.helpers.publishing import publish
from benchmarks.helpers.sensitivity import GOAL, needed
from mlg import nr
from mlg.execution.workers import forking, in_workers
from mlg.studies import targets

SEEDS, LONG_RUN = 200, 50  # the long run has that many times the frames
FRAMES, SEARCH_FRAMES = 60, 40
SLOT = nr.Slot(
    prbs=1, spacing_khz=15, mcs=10
)  # the cheapest, since this takes half a million frames
RECEIVERS = [nr.Receiver(SLOT), nr.Receiver(SLOT, "weighted")]
Q3N2 = partial(mlg.RadarChannel.preset, "cbrs_q3n2", pulse_inr_db=30, rate_hz=(300, 3000))
LINKS = {
    "Fading at 100 Hz, a radar that is always on": nr.Uplink(SLOT, Q3N2(12)),
    "Fading at 5 Hz, the same radar": nr.Uplink(SLOT, Q3N2(12), 2, "TDLA30", 5),
    "Fading at 100 Hz, a radar that is on 5 % of the time": nr.Uplink(
        SLOT, Q3N2(8, burst=(2, 8), burst_duty=0.05)
    ),
}
Interval = tuple[float | None, float | None, float | None]


def throughput(link: nr.Uplink, frames: int, seed: int) -> Interval:
    first, second = nr.simulate(RECEIVERS, link, seed=seed, max_frames=frames, target_errors=None)
    gain = second.versus(first)
    return gain.throughput, gain.throughput_low, gain.throughput_high


def gain_db(link: nr.Uplink, frames: int, seed: int) -> Interval:
    first, second = (needed(receiver, link, frames, seed) for receiver in RECEIVERS)
    gain = targets.columns(second, first, GOAL.target)
    return gain["gain_db"], gain["gain_db_low"], gain["gain_db_high"]


def judged(measure: Callable[[int, int], Interval], frames: int) -> list[float]:
    """The truth, the per cent of intervals that hold it, and their mean width over that needed."""
    jobs = [partial(measure, frames, seed) for seed in range(SEEDS)]
    with forking():
        found = in_workers([partial(measure, LONG_RUN * frames, SEEDS), *jobs])
    (truth, _, _), *runs = np.array(found, float)
    value, low, high = np.transpose(runs)
    # A run that gives no interval counts as a miss.
    coverage = 100 * np.mean((low <= truth) & (truth <= high))
    width = np.nanmean(high - low) / np.ptp(np.nanquantile(value, [0.025, 0.975]))
    return [float(truth), float(coverage), float(width)]


def main() -> None:
    body, coverages, widths = [], [], []
    for name, link in LINKS.items():
        body.append([name])
        for measure, frames in ((throughput, FRAMES), (gain_db, SEARCH_FRAMES)):
            truth, coverage, width = judged(partial(measure, link), frames)
            body[-1] += [f"{truth:+.3g}", f"{coverage:.1f} %", f"{width:.2f}"]
            coverages.append(coverage)
            widths.append(width)
            print(*body[-1], flush=True)
    judgement = ["Covered", "Width"]
    header = ["Link", "Throughput gain", *judgement, "Gain (dB)", *judgement]
    publish("pairing", header, body)
    verdicts = [
        verdict("Per cent of runs covered", min(coverages), "≥", 92),
        verdict("Width over that needed", max(widths), "≤", 1.5),
    ]
    table(["At worst", "Measured", "Target", ""], verdicts)


if __name__ == "__main__":
    main()
