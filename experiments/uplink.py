"""``experiment=uplink``: receivers side by side on a 5G uplink, along one axis."""

import statistics
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from mlg import nr, validation
from mlg.nr.neighbour import split_off_neighbours
from mlg.plots import lines
from mlg.studies import differences, searches, targets
from mlg.studies.curves import POINT
from mlg.studies.measuring import Method
from mlg.studies.metrics import differences_in
from mlg.studies.rows import MOVED, Row, as_shown, grouped, grouped_by
from mlg.studies.uplink import gains, study
from mlg.studies.uplink.study import Entry, UplinkSweep
from mlg.validation import InputError

from .building import receivers
from .building.config import SweepConfig, as_list
from .reporting import figures, printing, uplink_tables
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
    first_prb: int = 0
    carrier_prbs: int | None = None
    carrier_mhz: float | None = None


@dataclass
class UplinkConfig:
    antennas: int
    fading: str | None
    doppler_hz: float
    echo_us: float
    adc_bits: int | None
    adc_headroom_db: float | None
    echo_doppler_hz: float = 0
    cfo_hz: float = 0
    delay_us: float = 0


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
    target: float | None = None
    constellations: list[str] | None = None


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
    if config.target is not None:
        validation.real("target", config.target, *gains.TARGET_RANGE)
    first = sweeps[0].links[0]
    nr.simulate([], first, **options)  # refuses bad options before any work starts
    constellations = receivers.constellations(config.constellations, list(links.values()))
    study.try_out(makers, first)
    measured = partial(study.measured, receivers=makers, constellations=constellations)

    out.progress.listed = POINT
    jobs = [
        partial(measured, link, options=options, leading={axis: value}, place=[place])
        for place, ((value, _), link) in enumerate(links.items())
    ]
    rows = [row for own in terminal.track_jobs(jobs, "Simulating") for row in own]
    best = []
    if len(sweeps) > 1:
        winners = {(row[axis], Entry.of(row)): row["mcs"] for row in study.best_of(rows, axis)}
        rows = [row | {"best_mcs": winners[row[axis], Entry.of(row)]} for row in rows]
        best = _at_best_mcss(
            sweeps[0], partial(measured, options=study.with_other_samples(options)), winners
        )
    if config.target is not None:
        with terminal.Meter("Searching") as meter:
            rows = gains.with_gains(
                rows, sweeps, makers, options, config.target, meter.show, constellations
            )
    out.labels = {each.name: each.label for each in specs}
    rows = out.results(rows)
    if best:
        best = out.results(best, "best_mcs")
    _publish(rows, best, axis, config, out)
    if config.target is not None:
        _publish_gains(rows, axis, config, out)
    out.interference(split_off_neighbours(first.channel)[1])
    receivers.note_if_not_standard(rows)
    if not any(row["throughput"] for row in rows):
        errors.note("no block was decoded; raise the SNR, and check that an LLR is ln P(1)/P(0)")


def _at_best_mcss(
    sweep: UplinkSweep,
    measured: Callable[..., list[Row]],
    winners: dict[tuple[Any, Entry], int],
) -> list[Row]:
    """``winners`` has the MCS for each value of the sweep and each entry."""

    def measure(value: Any, link: nr.Uplink) -> list[Row]:
        mcss = {entry: mcs for (point, entry), mcs in winners.items() if point == value}
        return measured(link, leading={sweep.column: value}, kind="best", mcss=mcss)

    jobs = [partial(measure, *point) for point in zip(sweep.values, sweep.links, strict=True)]
    return [row for own in terminal.track_jobs(jobs, "Best MCS") for row in own]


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
    for key, reason in receivers.idle_keys(sweeps[0].links).items():
        out.unused(key, reason)
        if key == sweeps[0].key:
            errors.note(f"sweep.axis={axis} has no effect {reason}")
    return sweeps


def _publish(rows: list[Row], best: list[Row], axis: str, config: Config, out: Run) -> None:
    rows, method = list(map(as_shown, rows)), Method(confidence=config.confidence)
    for own in grouped(rows, ["mcs"] if best else []):
        for metric in ("throughput_mbps" if best else "throughput", "bler"):
            printing.sweep(own, metric, axis, out.labels, method)
    printing.differences_table(rows, out.labels, axis, study.RANKED, config.confidence)
    draw = partial(lines.curves, axis=axis, labels=out.labels)
    shown = [*study.METRICS, *differences_in(rows, study.RANKED)]
    makers = {metric: partial(draw, rows, metric) for metric in shown}
    if best:
        uplink_tables.best_mcs(best, axis, out.labels, config.confidence)
        envelope = [row | {"mcs": "best"} for row in best]
        makers["best_mcs"] = partial(draw, envelope, "throughput_mbps")
        for difference in differences_in(best, ["throughput_mbps"]):
            makers["best_mcs_diff"] = partial(draw, envelope, difference)
        rows = [*rows, *map(as_shown, envelope)]
    out.figures(makers)
    for own in grouped(rows, [*Entry._fields, "mcs"] if best else Entry._fields):
        series = ",".join(filter(None, Entry.of(own[0])))
        series += f",mcs={own[0]['mcs']}" if best else ""
        out.tensorboard.curve(series, own, axis)
        means: Row = {f"mean_{x}": statistics.fmean(row[x] for row in own) for x in study.METRICS}
        if axis in targets.AXES:
            means |= {key: own[0].get(key) for key in ("required_db", "gain_db")}
        moving = dict.fromkeys([MOVED.get(axis, axis), axis])
        out.tensorboard.hparams(series, own[0] | moving, means)


def _publish_gains(rows: list[Row], axis: str, config: Config, out: Run) -> None:
    level = searches.level_of(axis)
    found = searches.one_row_each(rows, lambda _: axis)
    of_points = ["constellation", "standard"] if config.constellations else []
    leading = dict.fromkeys([*of_points, "receiver", "mcs", *([] if level == axis else [axis])])
    out.table([{key: row[key] for key in (*leading, *targets.COLUMNS)} for row in found], "gains")
    uplink_tables.required(found, level, out.labels, config.confidence)
    shown = [row | {"run": "", "experiment": "uplink"} for row in found]
    shared = differences.shared_title(shown, out.labels)
    look = figures.Look(out.labels, title=f"{searches.heading(found, 'bler', level)}, {shared}")
    by_column = {"required_db": shown}
    if len(grouped_by(found, Entry.of)) > 1:
        by_column["gain_db"] = searches.with_baselines(shown, out.labels)
    for column, named in by_column.items():
        for name, figure in figures.draw(named, [], {"": axis}, column, look):
            out.figure(name, figure)
