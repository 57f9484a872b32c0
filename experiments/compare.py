"""``experiment=compare``: detectors and constellations along one axis."""

import math
import statistics
from dataclasses import asdict, dataclass

import mlg
from mlg.limits import InputError
from mlg.plots import lines
from mlg.studies import differences
from mlg.studies.link import Link
from mlg.studies.rows import BELIEF, Row, grouped, only_bounded
from mlg.studies.scoring import Method
from mlg.studies.sweep import Sweep

from .building import components
from .building.config import DetectorsConfig, SweepConfig
from .running import errors, terminal
from .running.run import Run


@dataclass(kw_only=True)
class Config(DetectorsConfig):
    sweep: SweepConfig
    method: Method
    constellations: list[str] | None = None


def run(config: Config, out: Run) -> None:
    channel, specs = components.channel(config.channel), components.detectors(config, out)
    sweep = Sweep(Link(channel, config.belief), config.sweep.axis, config.sweep.values)
    options = asdict(config.method)
    swept = sweep.setting if sweep.setting.startswith(BELIEF) else f"channel.{sweep.setting}"
    with terminal.Meter("Comparing") as meter:
        rows = mlg.compare(
            _constellations(config, out),
            channel,
            {each.name: each.build for each in specs},
            axis=sweep.axis,
            values=sweep.values,
            belief=config.belief,
            method=options.pop("name"),
            seed=config.seed,
            callback=meter.show,
            **options,
        )
    if out.overrode(swept):
        errors.note(f"sweep.axis={sweep.axis} replaces {swept}")
    rows = out.results(rows)
    labels = {each.name: each.label for each in specs}
    terminal.sweep(rows, sweep.column, labels, config.method)
    _draw(rows, sweep.column, labels, out)
    _log(rows, sweep.column, out)


def _constellations(config: Config, out: Run) -> dict[str, mlg.Constellation]:
    if config.constellations is None:
        points = components.constellation(config.constellation)
        return {points.name: points}
    if out.overrode("constellation"):
        raise InputError("constellations replaces constellation; give only one of the two")
    return components.constellations(config.constellations, config.constellation.order)


def _draw(rows: list[Row], axis: str, labels: dict[str, str], out: Run) -> None:
    series = lines.series_of(rows, axis, labels)
    frame = lines.Frame(axis, differences.shared_title(rows, labels, axis))
    for rate in ("sep", "ber"):
        if any(row[rate] is not None for row in rows):
            out.figure(rate, lines.error_rates(series, frame, rate))
    if lines.default_scale(rows, "sep") != "log":
        out.figure("sep_log", lines.error_rates(series, frame, "sep", "log"))
    if any(row["gap_to_ml"] is not None for row in rows):
        out.figure("gap", lines.gaps(series, frame))


def _log(rows: list[Row], axis: str, out: Run) -> None:
    several = len(grouped(rows, ["constellation"])) > 1
    for own in grouped(rows, ["constellation", "detector", "method"]):
        first = own[0]
        series = f"{first['constellation']}," * several + first["detector"]
        series += f"_{first['method']}" * (first["method"] != rows[0]["method"])
        out.tensorboard.curve(series, own, axis)
        logs = [math.log10(row["sep_high" if only_bounded(row) else "sep"]) for row in own]
        gaps = [100 * row["gap_to_ml"] for row in own if row["gap_to_ml"] is not None]
        metrics = {
            "mean_log10_sep": statistics.fmean(logs),
            "worst_gap_to_ml_percent": max(gaps, default=None),
        }
        moving = {"inr_db" if axis == "sir_db" else axis: None}
        out.tensorboard.hparams(series, first | moving, metrics)
