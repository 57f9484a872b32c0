"""``experiment=uplink``: receivers side by side on a 5G uplink, along one axis."""

import statistics
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from mlg import nr
from mlg.plots import lines
from mlg.studies.curves import POINT
from mlg.studies.measuring import Method
from mlg.studies.rows import MOVED, Row, as_shown, grouped
from mlg.studies.uplink import study
from mlg.studies.uplink.study import UplinkSweep
from mlg.validation import InputError

from .building import receivers
from .building.config import SweepConfig, as_list
from .reporting import printing
from .running import errors, terminal
from .running.run import Run


@dataclass
class SlotConfig:
    prbs: int
    spacing_khz: int
    mcs: Any  # one, or a list
    mcs_table: int
    dmrs_symbols: int
    rnti: int
    cell_id: int


@dataclass
class UplinkConfig:
    antennas: int
    fading: str | None
    doppler_hz: float
    echo_us: float
    adc_bits: int | None
    adc_headroom_db: float | None


@dataclass(kw_only=True)
class Config(receivers.ReceiversConfig):
    slot: SlotConfig
    link: UplinkConfig
    channel: dict[str, Any]
    transmissions: int
    max_frames: int
    target_errors: int | None
    confidence: float
    sweep: SweepConfig


def run(config: Config, out: Run) -> None:
    sweeps, specs = _sweeps(config, out), receivers.chosen(config, out)
    makers, axis = {each.name: each.build for each in specs}, sweeps[0].column
    keys = ("transmissions", "seed", "max_frames", "target_errors", "confidence")
    options = {key: getattr(config, key) for key in keys}
    links = {
        (value, link.slot.mcs): link
        for value, *own in zip(sweeps[0].values, *(x.links for x in sweeps), strict=True)
        for link in own
    }
    study.try_out(makers, first := sweeps[0].links[0])

    out.progress.listed = POINT
    jobs = [
        partial(study.measured, link, makers, options, {axis: value}, [place])
        for place, ((value, _), link) in enumerate(links.items())
    ]
    rows = [row for own in terminal.track_jobs(jobs, "Simulating") for row in own]
    best = []
    if len(sweeps) > 1:
        winners = {(row[axis], row["receiver"]): row["mcs"] for row in study.best_of(rows, axis)}
        rows = [row | {"best_mcs": winners[row[axis], row["receiver"]]} for row in rows]
        again = partial(study.measured, options=study.with_other_samples(options), kind="best")
        jobs = [
            partial(again, links[value, mcs], {name: makers[name]}, leading={axis: value})
            for (value, name), mcs in winners.items()
        ]
        best = out.results([row for (row,) in terminal.track_jobs(jobs, "Best MCS")], "best_mcs")
    out.labels = {each.name: each.label for each in specs}
    _publish(out.results(rows), best, axis, config, out)
    out.interference(first.channel)
    if not any(row["throughput"] for row in rows):
        errors.note("no block was decoded; raise the SNR, and check that an LLR is ln P(1)/P(0)")


def _sweeps(config: Config, out: Run) -> list[UplinkSweep]:
    """One for each MCS."""
    given = as_list("slot.mcs", config.slot.mcs)
    slots = [nr.Slot(**asdict(config.slot) | {"mcs": mcs}) for mcs in given]
    link = receivers.uplink(slots[0], config.channel, asdict(config.link), out)
    axis, values = config.sweep.axis or "snr_db", config.sweep.values
    sweeps = [UplinkSweep(study.changed(link, mcs=x.mcs), axis, values) for x in slots]
    if len(slots) > 1 and sweeps[0].column in ("mcs", "ebn0_db"):
        raise InputError(f"a list of MCSs cannot be compared along {axis}; give one slot.mcs")
    if out.overrode(sweeps[0].key):
        errors.note(f"sweep.axis={axis} replaces {sweeps[0].key}")
    return sweeps


def _publish(rows: list[Row], best: list[Row], axis: str, config: Config, out: Run) -> None:
    rows, method = list(map(as_shown, rows)), Method(confidence=config.confidence)
    for own in grouped(rows, ["mcs"] if best else []):
        for metric in ("throughput_mbps" if best else "throughput", "bler"):
            printing.sweep(own, metric, axis, out.labels, method)
    draw = partial(lines.curves, axis=axis, labels=out.labels)
    makers = {metric: partial(draw, rows, metric) for metric in study.METRICS}
    if best:
        printing.best_mcs(best, axis, out.labels)
        envelope = [row | {"mcs": "best"} for row in best]
        makers["best_mcs"] = partial(draw, envelope, "throughput_mbps")
        rows += map(as_shown, envelope)
    out.figures(makers)
    for own in grouped(rows, ["receiver", "mcs"] if best else ["receiver"]):
        series = own[0]["receiver"] + f",mcs={own[0]['mcs']}" * bool(best)
        out.tensorboard.curve(series, own, axis)
        means = {f"mean_{x}": statistics.fmean(row[x] for row in own) for x in study.METRICS}
        moving = dict.fromkeys([MOVED.get(axis, axis), axis])
        out.tensorboard.hparams(series, own[0] | moving, means)
