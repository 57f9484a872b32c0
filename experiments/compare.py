"""``experiment=compare``: error rates of detectors along one axis."""

import math
import statistics
import sys
from dataclasses import dataclass

from mlg.experiments import components, entrants, points, terminal
from mlg.experiments.config import BaseConfig, ConstellationConfig
from mlg.experiments.points import SweepConfig
from mlg.experiments.run import Run
from mlg.experiments.scoring import MethodConfig, Row, score
from mlg.plots import curves


@dataclass
class Config(BaseConfig):
    constellation: ConstellationConfig
    detectors: list[str]
    sweep: SweepConfig
    method: MethodConfig


def run(config: Config, out: Run) -> None:
    constellation = components.constellation(config.constellation)
    axis, channels = points.along(config.sweep, config.channel)
    name = components.constellation_name(config.constellation)
    entered = entrants.listed(config.detectors, constellation, channels)
    config.method.check()
    swept = "channel.inr_db" if axis == "sir_db" else f"channel.{axis}"
    if any(override.startswith(f"{swept}=") for override in out.overrides):
        print(f"note: sweep.axis={axis} replaces {swept}", file=sys.stderr)

    rows = []
    for channel in terminal.track(channels, "Comparing"):
        detectors = {each.name: each.build(constellation, channel) for each in entered}
        scores = score(detectors, channel, config.method, points.seed_at(config.seed, channel))
        rows += [points.columns(name, constellation.order, channel) | row for row in scores]
    out.table(rows)
    labels = {each.name: each.label for each in entered}
    _print(rows, labels, axis, config.method)
    _draw(rows, labels, axis, out)
    _log(rows, axis, config, out)


def _select(rows: list[Row], detector: str, method: str | None = None) -> list[Row]:
    return [row for row in rows if row["detector"] == detector and method in (None, row["method"])]


def _print(rows: list[Row], labels: dict[str, str], axis: str, method: MethodConfig) -> None:
    notes = {
        "quadrature": f"Quadrature, each value within {100 * method.tol:g} %",
        "monte_carlo": f"Monte Carlo, ± at {100 * method.confidence:g} % confidence",
    }
    for part in method.parts:
        series = {name: _select(rows, name, part) for name in labels}
        header = [points.AXES[axis]]
        columns = [[f"{row[axis]:g}" for row in next(iter(series.values()))]]
        for name, own in series.items():
            header.append(labels[name])
            columns.append([terminal.rate(row) for row in own])
            if name != "ml":
                header.append("gap")
                columns.append([terminal.gap(row) for row in own])
        note = f"{notes[part]}. gap: SEP above exact ML. <: upper bound."
        body = [list(line) for line in zip(*columns, strict=True)]
        terminal.table(f"SEP, {points.title(rows[0], axis)}", header, body, note)


def _draw(rows: list[Row], labels: dict[str, str], axis: str, out: Run) -> None:
    series = [(label, _select(rows, name)) for name, label in labels.items()]
    frame = curves.Frame(axis, points.AXES[axis], points.title(rows[0], axis))
    out.figure("sep", curves.error_rates(series, frame, "sep"))
    out.figure("gap", curves.gaps(series, frame))
    if rows[0]["ber"] is not None:
        out.figure("ber", curves.error_rates(series, frame, "ber"))


def _log(rows: list[Row], axis: str, config: Config, out: Run) -> None:
    for name in config.detectors:
        for index, part in enumerate(config.method.parts):
            own, series = _select(rows, name, part), f"{name}_{part}" if index else name
            out.board.curve(series, own, axis)
            logs = [math.log10(row["sep"] if row["sep_low"] else row["sep_high"]) for row in own]
            gaps = [100 * row["gap_to_ml"] for row in own if row["gap_to_ml"] is not None]
            metrics = {
                "mean_log10_sep": statistics.fmean(logs),
                "worst_gap_to_ml_percent": max(gaps, default=None),
            }
            out.board.hparams(
                series, own[0] | {"inr_db" if axis == "sir_db" else axis: None}, metrics
            )
