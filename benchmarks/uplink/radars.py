"""The SNR that the uplink's receivers need under simulated radars, and the network's forms."""

from functools import partial
from typing import Any

import mlg
from benchmarks.helpers.measuring import table, verdict
from benchmarks.helpers.networks import FORMS, trained, training_seconds
from benchmarks.helpers.publishing import publish
from benchmarks.helpers.sensitivity import gain, level_db, needed, snr
from benchmarks.uplink import harm
from mlg import models, nr
from mlg.channels.streams import seeded
from mlg.execution.workers import forking, in_workers
from mlg.studies.targets import Crossing

SLOT = nr.Slot()
FRAMES, HOPPING_FRAMES = 40, 100
PULSES: dict[str, Any] = {"pulse_inr_db": 40, "width_us": 20, "rate_hz": 1650, "rise_us": 0.2}
RADARS: dict[str, dict[str, Any]] = {
    "Linear chirp": {},
    "Non-linear chirp": {"shape": "nlfm"},
    "Barker code of 13 chips, 26 µs": {"shape": "barker13", "width_us": 26},
    "Hopping": {"shape": "nlfm", "sweep_mhz": 2, "hop_mhz": 1.5},
}
OTHERS = {
    "None": mlg.AWGNChannel(0),
    "DME pulse pairs": mlg.RadarChannel.preset("dme", 0, pulse_inr_db=40),
    "Continuous Nakagami, INR 5 dB": mlg.NakagamiChannel(0, 5, m=2),
}
CLASSICAL = ("weighted", "symbol", "blanking", "template")
ON_HOPPING = ("weighted", "symbol", "blanking", "wiener", "chirp", "template")
WITH_MASKS = ("masks", "robust")
NETWORK = "neural_receiver"
STARTS_DB = {1: 15, 2: 9}  # by antennas, what the link needs without a radar
Case = tuple[str, int, str, int]  # the interference, the antennas, the receiver and the frames


def receiver(name: str) -> nr.Receiver:
    if name in FORMS:
        loaded: nr.Receiver = models.load(trained(name))
        return loaded
    if name == "pretrained":
        shipped: nr.Receiver = models.pretrained("neural_receiver", slot=SLOT)
        return shipped
    if name == "untrained":
        with seeded(0):
            return models.NeuralReceiver(SLOT)
    return harm.receiver(SLOT, name)


def link(name: str, antennas: int) -> nr.Uplink:
    channel = OTHERS[name] if name in OTHERS else mlg.RadarChannel(0, **PULSES | RADARS[name])
    return nr.Uplink(SLOT, channel.replace(snr_db=STARTS_DB[antennas]), antennas)


def measured(cases: list[Case]) -> dict[tuple[str, int, str], Crossing]:
    def search(radar: str, antennas: int, name: str, frames: int) -> Crossing:
        return needed(receiver(name), link(radar, antennas), frames)

    with forking():
        found = in_workers([partial(search, *case) for case in cases])
    return {case[:3]: each for case, each in zip(cases, found, strict=True)}


def lowest(candidates: list[Crossing]) -> Crossing:
    return min(candidates, key=level_db)


def hopping() -> None:
    names = *ON_HOPPING, *WITH_MASKS, "untrained", *FORMS
    cases = [("Hopping", 2, name, HOPPING_FRAMES) for name in names]
    cases += [("Hopping", 1, name, HOPPING_FRAMES) for name in ("template", NETWORK)]
    cases += [("None", 2, name, HOPPING_FRAMES) for name in ("pilots", NETWORK)]
    found = measured(cases)
    best = lowest([found["Hopping", 2, name] for name in ON_HOPPING])
    labels = {name: f"`{name}`" for name in (*ON_HOPPING, *WITH_MASKS)} | {
        "untrained": "Network, before training",
        "covariance_only": "Network without masks, `model.passes=1 'model.windows=[]'`",
        "one_pass": "Network with one pass, `model.passes=1`",
        NETWORK: "Network with two passes, the default",
    }
    rows = []
    for name, label in labels.items():
        own = found["Hopping", 2, name]
        rows.append([label, snr(own), "" if own is best else gain(best, own)])
    clear, alone = found["None", 2, "pilots"], found["Hopping", 1, NETWORK]
    rows.append(["`pilots`, without the radar", snr(clear), gain(best, clear)])
    rows.append(["One antenna: `template`", snr(rival := found["Hopping", 1, "template"]), ""])
    rows.append(["One antenna: the default network", snr(alone), gain(rival, alone)])
    header = ["Receiver", "SNR (dB)", "Gain over the best without masks (dB)"]
    publish("hopping", header, rows)
    classical = lowest([best, *(found["Hopping", 2, name] for name in WITH_MASKS)])
    lead = level_db(classical) - level_db(found["Hopping", 2, NETWORK])
    loss = level_db(found["None", 2, NETWORK]) - level_db(clear)
    verdicts = [
        verdict("Minutes of training", training_seconds(NETWORK) / 60, "≤", 10),
        verdict("dB behind pilots, without interference", loss, "≤", 0.3),
        verdict("dB ahead of the best classical receiver, hopping radar", lead, "≥", 1.5),
    ]
    table(["The neural receiver", "Measured", "Target", ""], verdicts)


def by_class() -> None:
    names, rows = [name for name in (*OTHERS, *RADARS) if name != "Hopping"], []
    found = measured([(x, 2, name, FRAMES) for x in names for name in (*CLASSICAL, NETWORK)])
    for radar in names:
        *classical, own = (found[radar, 2, name] for name in (*CLASSICAL, NETWORK))
        gains = gain(found[radar, 2, "symbol"], own), gain(lowest(classical), own)
        rows.append([radar, *map(snr, (*classical, own)), *gains])
    header = ["Interference", *(f"`{name}`" for name in CLASSICAL), "Network"]
    publish("radar_classes", [*header, "Its gain over `symbol`", "Over the best"], rows)


if __name__ == "__main__":
    for form in FORMS:
        trained(form)  # before any worker needs it
    hopping()
    by_class()
