"""The learned receivers beside the best classical one, and the spread between their trainings."""

from functools import partial

from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import mlg
from benchmarks.helpers.measuring import table, verdict
from benchmarks.helpers.publishing import IMAGES, RUNS, interval, publish
from benchmarks.helpers.receivers import receiver, trained, training_seconds
from benchmarks.helpers.sensitivity import SEED, gain, level_db, needed, snr
from benchmarks.uplink.radars import START_DB
from mlg import nr
from mlg.execution.workers import forking, in_workers
from mlg.nr.simulation import UplinkSimulation
from mlg.plots import style
from mlg.studies.uplink import study, suite

FRAMES, SEARCH_FRAMES = 32, 40
PULSE_INR_DB, ECHO_DOPPLER_HZ = 40, 30
MCSS = dict.fromkeys(suite.SCENARIOS, 22) | {"nakagami": 13}  # at 22, nothing would be decoded
CLASSICAL = ("symbol", "template", "robust")
OTHER_SEEDS = (1, 2)


def in_scenario(name: str) -> list[str]:
    link = study.changed(suite.link_of(name, 2, PULSE_INR_DB, ECHO_DOPPLER_HZ), mcs=MCSS[name])
    slot = link.slot
    receivers = {x: receiver(x, slot) for x in ("pilots", *CLASSICAL)}
    receivers |= {"deeprx": trained("deeprx", slot), "0": receiver("pretrained", slot)}
    for seed in OTHER_SEEDS:
        receivers[str(seed)] = trained("neural_receiver", slot, seed).after("template")
    found = nr.simulate([*receivers.values()], link, 1, SEED, target_errors=None, max_frames=FRAMES)
    results = dict(zip(receivers, found, strict=True))
    best = min(CLASSICAL, key=lambda x: results[x].bler)

    def bler(own: UplinkSimulation) -> str:
        return interval(own.bler, own.bler_low, own.bler_high, form=".2f")

    def excess(key: str) -> str:
        own = results[key].versus(results[best])
        return interval(own.bler, own.bler_low, own.bler_high, form="+.3f")

    others = (results[str(seed)].bler - results[best].bler for seed in OTHER_SEEDS)
    spread = ", ".join(f"{each:+.3f}".replace("-", "−") for each in others)
    cells = bler(results["pilots"]), f"`{best}`, {bler(results[best])}"
    return [suite.SCENARIOS[name].title, *cells, excess("0"), spread, excess("deeprx")]


def by_class() -> None:
    with forking():
        rows = in_workers([partial(in_scenario, name) for name in suite.SCENARIOS])
    header = ["Scenario", "BLER of `pilots`", "Best classical", "Difference of `pretrained`"]
    publish("learned", [*header, "Two other trainings", "`deeprx`"], rows)


def without_interference() -> None:
    link = nr.Uplink(nr.Slot(), mlg.AWGNChannel(START_DB))
    receivers = {
        "`pilots`": nr.Receiver(link.slot),
        "`perfect_csi`, a reference": nr.PerfectCSI(link.slot),
        "`pretrained`": receiver("pretrained", link.slot),
        "`deeprx`": trained("deeprx", link.slot),
    }
    with forking():
        found = in_workers([partial(needed, x, link, SEARCH_FRAMES) for x in receivers.values()])
    plain, _, network, convolutional = found
    rows = [
        [name, snr(own), "" if own is plain else gain(plain, own)]
        for name, own in zip(receivers, found, strict=True)
    ]
    publish("learned_quiet", ["Receiver", "SNR (dB)", "Gain over `pilots` (dB)"], rows)
    verdicts = [
        verdict("pretrained: dB behind pilots", level_db(network) - level_db(plain), "≤", 0.1),
        verdict("deeprx: dB behind pilots", level_db(convolutional) - level_db(plain), "≤", 1.5),
        verdict("deeprx: minutes of training", training_seconds("deeprx") / 60, "≤", 30),
    ]
    table(["Without interference", "Measured", "Target", ""], verdicts)


def learning_curve() -> None:
    events = EventAccumulator(str(RUNS / "deeprx_0/tensorboard")).Reload()
    with style.figure() as figure:
        axes = figure.subplots()
        for index, kind in enumerate(("training", "validation")):
            points = events.Scalars(f"loss/{kind}")
            steps, losses = [x.step for x in points], [x.value for x in points]
            axes.plot(steps, losses, label=f"{kind.capitalize()} frames", **style.line(index))
        axes.set(xlabel="Step", ylabel="Cross-entropy (nats a bit)", title="DeepRx on the mix")
        axes.legend()
        axes.grid(True)
    style.save(figure, IMAGES / "deeprx.png", "png")


if __name__ == "__main__":
    training_seconds("deeprx")
    for other in OTHER_SEEDS:
        training_seconds("neural_receiver", other)  # before any worker needs it
    learning_curve()
    without_interference()
    by_class()
