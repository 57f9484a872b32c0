"""Constellations that are designed for the uplink, against QAM with the real code."""

import dataclasses
from functools import partial

import mlg
from benchmarks.helpers.measuring import table, verdict
from benchmarks.helpers.publishing import RUNS, publish, ran, span
from benchmarks.helpers.sensitivity import GOAL, SEED, level_db
from mlg import nr
from mlg.execution.workers import forking, in_workers
from mlg.nr.slot import HIGHEST_MCS
from mlg.studies import targets
from mlg.studies.goals import Goal
from mlg.studies.uplink import study

FRAMES, FRAMES_IF_CHANGED = 100, 60
HARQ = Goal("throughput", 0.7)  # as in the standard's tests
# By order: the MCS table, the MCS, the SNR of the design, and the least gain in dB that is wanted.
DESIGNS = {64: (1, 19, 10, 0.25), 256: (2, 20, 16, 0.45)}


def designed(order: int, method: str, snr_db: float) -> tuple[mlg.Constellation, float]:
    """Its points, and the seconds of its search."""
    mcs_table, mcs, *_ = DESIGNS[order]
    name = f"uplink_{method}_{order}_{snr_db:g}"
    words = f"slot.mcs={mcs}", f"slot.mcs_table={mcs_table}", f"channel.snr_db={snr_db}"
    rows = ran(
        name, "experiment=design", "objective=gmi", "channel=awgn", f"method={method}", *words
    )
    return mlg.Constellation.load(RUNS / name / "constellation.csv"), rows[0]["seconds"]


def needed(
    link: nr.Uplink, points: mlg.Constellation | None, goal: Goal, frames: int
) -> targets.Crossing:
    sending = study.changed(link, constellation=points)
    options = {"max_frames": frames, "seed": SEED, "transmissions": 4}
    receiver = "pilots", nr.Receiver
    return study.required_level(
        partial(study.at_snr, sending), receiver, options, goal, link.channel.snr_db
    )


def compared(
    link: nr.Uplink, designs: list[mlg.Constellation], goal: Goal, frames: int
) -> list[targets.Crossing]:
    """QAM, and then the designs."""
    with forking():
        return in_workers([partial(needed, link, x, goal, frames) for x in [None, *designs]])


def cells(qam: targets.Crossing, own: targets.Crossing, goal: Goal) -> list[str]:
    needs = span(targets.columns(qam, qam, goal.target), "required_db")
    return [needs, span(targets.columns(own, qam, goal.target), "gain_db", "+.2f")]


def changes(link: nr.Uplink) -> dict[str, tuple[nr.Uplink, Goal]]:
    snr_db = link.channel.snr_db
    neighbour = nr.NeighbourChannel(snr_db + 20, 15, mcs=5)
    higher = study.changed(study.at_snr(link, snr_db + 10), mcs=HIGHEST_MCS[link.slot.mcs_table])
    return {
        f"The highest MCS, {higher.slot.mcs}": (higher, GOAL),
        "HARQ, for 70 % of the peak throughput": (link, HARQ),
        "TDLA30": (dataclasses.replace(link, fading="TDLA30"), GOAL),
        "No fading": (dataclasses.replace(link, fading=None), GOAL),
        "A QPSK neighbour at 15 dB, on one antenna": (nr.Uplink(link.slot, neighbour, 1), GOAL),
    }


def main() -> None:
    rows, verdicts = [], []
    for order, (mcs_table, mcs, snr_db, least) in DESIGNS.items():
        link = nr.Uplink(nr.Slot(mcs=mcs, mcs_table=mcs_table), mlg.AWGNChannel(snr_db))
        made = {
            "DE": designed(order, "de", snr_db),
            "Autoencoder": designed(order, "autoencoder", snr_db),
            "DE, for 3 dB less": designed(order, "de", snr_db - 3),
            "DE, for 3 dB more": designed(order, "de", snr_db + 3),
        }
        qam, *found = compared(link, [points for points, _ in made.values()], GOAL, FRAMES)
        for (method, (_, seconds)), own in zip(made.items(), found, strict=True):
            rows.append([str(order), method, "none", *cells(qam, own, GOAL)])
            print(*rows[-1], sep=" | ", flush=True)
            name = f"{order} points, {method}"
            verdicts.append(verdict(f"Minutes, {name}", seconds / 60, "≤", 5))
            if "," not in method:
                verdicts.append(verdict(f"dB, {name}", level_db(qam) - level_db(own), "≥", least))
        for change, (other, goal) in changes(link).items():
            qam, own = compared(other, [made["DE"][0]], goal, FRAMES_IF_CHANGED)
            rows.append([str(order), "DE", change, *cells(qam, own, goal)])
            print(*rows[-1], sep=" | ", flush=True)
    publish(
        "uplink_designs",
        ["Points", "Design", "Change of the link", "QAM needs (dB)", "Gain (dB)"],
        rows,
    )
    table(["Quantity", "Measured", "Target", ""], verdicts)


if __name__ == "__main__":
    main()
