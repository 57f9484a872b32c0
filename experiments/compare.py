"""``experiment=compare``: detectors and constellations along one axis."""

import math
import statistics
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

import mlg
from mlg import validation
from mlg.arguments import short_name
from mlg.plots import lines
from mlg.studies import differences, targets
from mlg.studies.comparison import default_detectors
from mlg.studies.curves import POINT
from mlg.studies.learned import TrainedAtEachPoint
from mlg.studies.measuring import Method
from mlg.studies.metrics import METRICS, checked, only_bounded, present
from mlg.studies.rows import BELIEF, MOVED, Row, grouped
from mlg.studies.sweep import Sweep, stage_switch
from mlg.validation import InputError

from .building import components
from .building.config import DetectorsConfig, SweepConfig
from .reporting import printing
from .running import errors, terminal
from .running.run import Run

_GAINS = ("constellation", "order", "detector", *targets.COLUMNS)


@dataclass(kw_only=True)
class Config(DetectorsConfig):
    sweep: SweepConfig
    method: Method
    constellations: list[str] | None = None
    metrics: list[str] | None = None
    target: float | None = None
    code: dict[str, Any] = field(default_factory=dict)
    seeds: int = 1
    effort: float = 1.0


def run(config: Config, out: Run) -> None:
    settings = config.channel | stage_switch(config.channel, config.sweep.axis, config.sweep.values)
    channel, specs = components.channel(settings), _detectors(config, out)
    sweep = Sweep(channel, config.sweep.axis, config.sweep.values, config.belief)
    if components.has_default_detectors(config, out):
        specs = [components.named(short_name(kind)) for kind in default_detectors(sweep)]
    metrics = checked(config.metrics)
    options = asdict(config.method)
    swept = sweep.setting if sweep.setting.startswith(BELIEF) else f"channel.{sweep.setting}"
    out.progress.listed = POINT
    with terminal.Meter("Comparing") as meter:
        rows = mlg.compare(
            _constellations(config, out),
            channel,
            {each.name: each.build for each in specs},
            axis=sweep.axis,
            values=config.sweep.values,
            metrics=metrics,
            target=config.target,
            code=components.code(config.code, out),
            belief=config.belief,
            method=options.pop("name"),
            seed=config.seed,
            callback=meter.show,
            **options,
        )
    if out.overrode(swept):
        errors.note(f"sweep.axis={sweep.axis} replaces {swept}; to keep it, choose another axis")
    rows = out.results(rows)
    labels = out.labels = {each.name: each.full_label for each in specs}
    for metric in metrics:
        printing.sweep(rows, metric, sweep.column, labels, config.method)
    printing.differences_table(rows, labels, sweep.column, confidence=config.method.confidence)
    if config.target is not None:
        gains = [own[0] for own in grouped(rows, ["constellation", "detector"])]
        out.table([{key: row[key] for key in _GAINS} for row in gains], "gains")
        printing.gains(gains, metrics[0], sweep.column, labels)
    _draw(rows, sweep.column, labels, out)
    out.interference(sweep.points[len(sweep.points) // 2].truth)
    _log(rows, sweep.column, out)


def _detectors(config: Config, out: Run) -> list[components.DetectorSpec]:
    seeds = validation.integer("seeds", config.seeds, 1, 1000)
    effort = validation.real("effort", config.effort, 1e-3, 1e3)
    specs = components.detectors(config, out, seeds, effort)
    if not any(isinstance(each.build, TrainedAtEachPoint) for each in specs):
        for key in ("seeds", "effort"):
            out.unused(key, "unless detectors lists a model to train, such as metric")
    return specs


def _constellations(config: Config, out: Run) -> dict[str, mlg.Constellation]:
    if config.constellations is None:
        points = components.constellation(config.constellation)
        return {points.name: points}
    if out.overrode("constellation"):
        raise InputError("constellations replaces constellation; give only one of the two")
    found = components.constellations(config.constellations, config.constellation.order)
    if len({each.order for each in found.values()}) > 1:
        orders = ", ".join(f"{name} has {each.order} points" for name, each in found.items())
        errors.note(f"{orders}; constellation.order sets the size of the standard shapes")
    return found


def _draw(rows: list[Row], axis: str, labels: dict[str, str], out: Run) -> None:
    series = lines.series_of(rows, axis, labels)
    frame = lines.Frame(axis, differences.shared_title(rows, labels, axis))
    makers = {x: partial(lines.curves, rows, x, axis=axis, labels=labels) for x in present(rows)}
    if "sep" in rows[0] and lines.default_scale(rows, "sep") != "log":
        makers["sep_log"] = partial(lines.of_metric, series, frame, "sep", "log")
    if any(row.get("gap_to_ml") is not None for row in rows):
        makers["gap"] = partial(lines.gaps, series, frame)
    out.figures(makers)


def _log(rows: list[Row], axis: str, out: Run) -> None:
    several = len(grouped(rows, ["constellation"])) > 1
    for own in grouped(rows, ["constellation", "detector", "method"]):
        first = own[0]
        series = f"{first['constellation']}," * several + first["detector"]
        series += f"_{first['method']}" * (first["method"] != rows[0]["method"])
        out.tensorboard.curve(series, own, axis)
        gaps = [100 * row["gap_to_ml"] for row in own if row.get("gap_to_ml") is not None]
        metrics = {"worst_gap_to_ml_percent": max(gaps, default=None)}
        metrics |= {key: first.get(key) for key in ("required_db", "gain_db")}
        for name in present(own):
            values = [row[f"{name}_high" if only_bounded(row, name) else name] for row in own]
            if METRICS[name].more_is_better:
                metrics[f"mean_{name}"] = statistics.fmean(values)
            else:
                metrics[f"mean_log10_{name}"] = statistics.fmean(map(math.log10, values))
        moving = dict.fromkeys([MOVED.get(axis, axis), axis])
        out.tensorboard.hparams(series, first | moving, metrics)
