"""``experiment=compare``: error rates of detectors along one axis."""

import math
import statistics
from dataclasses import dataclass

from mlg.experiments.building import components, entrants, points
from mlg.experiments.building.points import SweepConfig
from mlg.experiments.building.scoring import MethodConfig, score
from mlg.experiments.running import errors, terminal
from mlg.experiments.running.run import Run
from mlg.plots import curves
from mlg.plots.rows import Row, only_bounded


@dataclass
class Config(entrants.FieldConfig):
    sweep: SweepConfig
    method: MethodConfig


def run(config: Config, out: Run) -> None:
    constellation = components.constellation(config.constellation)
    axis, links = points.along(config.sweep, config.channel)
    name = components.constellation_name(config.constellation)
    method = config.method.for_channel(links[0].truth)
    entered = entrants.listed(config, out, constellation, [links[0].belief, links[-1].belief])
    swept = "channel.inr_db" if axis == "sir_db" else f"channel.{axis}"
    if out.overrode(swept):
        errors.note(f"sweep.axis={axis} replaces {swept}")

    rows = []
    for link in terminal.track(links, "Comparing"):
        detectors = {each.name: link.believing(each.build, constellation) for each in entered}
        scores = score(detectors, link.truth, method, points.seed_at(config.seed, link.truth))
        point = points.columns(name, constellation.order, link.truth)
        rows += [point | row | link.fit_columns() for row in scores]
    out.table(rows)
    labels = {each.name: links[0].label(each.name, each.label) for each in entered}
    _print(rows, labels, axis, method)
    _draw(rows, labels, axis, out)
    _log(rows, labels, axis, method, out)


def _select(rows: list[Row], detector: str, method: str | None = None) -> list[Row]:
    return [row for row in rows if row["detector"] == detector and method in (None, row["method"])]


def _has_gaps(rows: list[Row]) -> bool:
    return any(row["gap_to_ml"] is not None for row in rows)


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
            if name != "ml" and _has_gaps(own):
                header.append("gap")
                columns.append([terminal.gap(row) for row in own])
        note = f"{notes[part]}. <: upper bound." + " gap: SEP above exact ML." * _has_gaps(rows)
        body = [list(line) for line in zip(*columns, strict=True)]
        terminal.table(f"SEP, {points.title(rows[0], axis)}", header, body, note)


def _draw(rows: list[Row], labels: dict[str, str], axis: str, out: Run) -> None:
    series = [(label, _select(rows, name)) for name, label in labels.items()]
    frame = curves.Frame(axis, points.AXES[axis], points.title(rows[0], axis))
    out.figure("sep", curves.error_rates(series, frame, "sep"))
    if _has_gaps(rows):
        out.figure("gap", curves.gaps(series, frame))
    if rows[0]["ber"] is not None:
        out.figure("ber", curves.error_rates(series, frame, "ber"))


def _log(
    rows: list[Row], labels: dict[str, str], axis: str, method: MethodConfig, out: Run
) -> None:
    for name in labels:
        for index, part in enumerate(method.parts):
            own, series = _select(rows, name, part), f"{name}_{part}" if index else name
            out.board.curve(series, own, axis)
            logs = [math.log10(row["sep_high" if only_bounded(row) else "sep"]) for row in own]
            gaps = [100 * row["gap_to_ml"] for row in own if row["gap_to_ml"] is not None]
            metrics = {
                "mean_log10_sep": statistics.fmean(logs),
                "worst_gap_to_ml_percent": max(gaps, default=None),
            }
            out.board.hparams(
                series, own[0] | {"inr_db" if axis == "sir_db" else axis: None}, metrics
            )
