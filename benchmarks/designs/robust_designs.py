"""The coded gain of a design for a detector that does not know the interference's rotation."""

import shutil
from functools import partial

import mlg
from benchmarks.designs.coded_designs import LEVELS_DB, LINKS, QAM, TARGET, code_of
from benchmarks.helpers.publishing import ROOT, Row, publish, run_once, span
from mlg.execution import workers
from mlg.studies import targets
from mlg.studies.beliefs import Receiver
from mlg.studies.curves import Curves
from mlg.studies.measuring import Code
from mlg.studies.scoring import Scoring
from mlg.studies.sweep import Sweep

DESIGN = (
    *("experiment=design", "objective=gmi", "detector=ml", "channel.m=5", "channel.inr_db=15"),
    *("over.rotation_deg=[0,15,30,45]", "belief.phase=uniform"),
)
# Each design is made near the SNR at which the code starts to work on its link.
KEYS = {"Continuous": ["channel.snr_db=21"], "Pulses": ["channel.snr_db=19", "channel.duty=0.3"]}
ROTATIONS_DEG = (0, 10, 22.5, 35, 45)  # three of them are not among those designed for
Curve = tuple[mlg.Constellation, Receiver]


def gains(curves: list[Curve], channel: mlg.Channel, k: int = 512) -> list[Row]:
    """Of each curve over the first."""

    def level(points: mlg.Constellation, detector: Receiver) -> targets.Crossing:
        sweep = Sweep(channel, "snr_db", LEVELS_DB)
        scoring = Scoring(["bler"], code=Code(**code_of(k)))
        search = Curves(points.name, points, {"": detector}, sweep, scoring, 0, TARGET)
        return search.crossing("", search.at(LEVELS_DB[0]))

    first, *others = workers.in_workers([partial(level, *curve) for curve in curves])
    return [targets.columns(own, first, TARGET) for own in others]


def lines_of(link: str) -> list[list[str]]:
    original, simple, word = LINKS[link]
    matched = run_once(
        "matched", "experiment=link_gains", "radar=null", "m=[5]", "links=[paper,pulses]"
    )
    file = run_once(f"robust_{word}", *DESIGN, *KEYS[link]) / "constellation.csv"
    shutil.copyfile(file, ROOT / f"docs/designs/any_rotation_{link.lower()}.csv")
    design = mlg.Constellation.load(file)
    for_one_angle = mlg.Constellation.load(matched / f"gmi_design,{word},m=5.csv")
    uninformed = mlg.MLDetector(QAM, original.replace(phase="uniform"))
    curves: list[Curve] = [(QAM, simple), (for_one_angle, mlg.MLDetector(QAM, original))]
    curves += [(QAM, uninformed), (design, uninformed)]

    by_rotation = {angle: gains(curves, original.rotated(angle)) for angle in ROTATIONS_DEG}
    found = {f"rotated by {angle:g}°": rows for angle, rows in by_rotation.items()}
    by_curve = zip(*by_rotation.values(), strict=True)
    found["**the worst of these**"] = [min(own, key=gain_of) for own in by_curve]
    angle = min(by_rotation, key=lambda angle: gain_of(by_rotation[angle][-1]))
    worst = original.rotated(angle)
    found["rotated by 67.5°"] = gains(curves, original.rotated(67.5))
    found[f"{angle:g}°, 8448 information bits"] = gains(curves, worst, 8448)
    found[f"{angle:g}°, INR 3 dB lower"] = gains(curves, worst.replace(inr_db=12))
    found[f"{angle:g}°, INR 3 dB higher"] = gains(curves, worst.replace(inr_db=18))
    found["m = 1, which is Gaussian"] = gains(curves, original.replace(m=1))
    return [
        [link, change, *(span(row, "gain_db", "+.1f") for row in rows)]
        for change, rows in found.items()
    ]


def gain_of(row: Row) -> float:
    return float(row["gain_db"])


def main() -> None:
    with workers.forking():
        body = [line for link in LINKS for line in lines_of(link)]
    uninformed = ["QAM, uninformed detector", "Design for 0 to 45°, uninformed detector"]
    header = ["Interference", "Change", "Design and detector for 0°", *uninformed]
    publish("robust_designs", header, body)


if __name__ == "__main__":
    main()
