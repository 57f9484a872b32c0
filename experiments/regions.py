"""``experiment=regions``: decision regions side by side, each with its SEP."""

from dataclasses import dataclass

from mlg import validation
from mlg.plots import decision_regions
from mlg.studies.beliefs import build
from mlg.studies.comparison import try_out
from mlg.studies.rows import detector_label, point_columns, title
from mlg.studies.scoring import Scoring
from mlg.studies.sweep import Point

from .building import components
from .building.config import DetectorsConfig
from .reporting import printing
from .running import terminal
from .running.run import Run


@dataclass(kw_only=True)
class Config(DetectorsConfig):
    pixels: int
    extent: float | None
    labels: bool = False


def run(config: Config, out: Run) -> None:
    points = components.constellation(config.constellation)
    truth = components.channel(config.channel)
    specs = components.detectors(config, out)
    receivers = {each.name: each.build for each in specs}
    try_out(receivers, points, Point(truth, config.belief))
    validation.integer("pixels", config.pixels, 16, 4000)
    if config.extent is not None:
        validation.real("extent", config.extent, 1e-3, 1e6)

    detectors, wrong, fitted = build(receivers, points, truth, config.belief)
    for detector in detectors.values():
        decision_regions.require_regions(detector)
    point = point_columns(points.name, points.order, truth) | wrong
    with terminal.Meter("Mapping") as meter:
        meter.show(0)
        scores = Scoring()(detectors, truth, config.seed)
        meter.show(0.5)
        rows = [point | row | fitted for row in scores]
        out.labels = {each.name: each.full_label for each in specs}
        labels = [detector_label(row, out.labels) for row in rows]
        panels = [
            (f"{label}, SEP {printing.rate(row)}", detectors[row["detector"]])
            for label, row in zip(labels, rows, strict=True)
        ]
        figure = decision_regions.side_by_side(
            panels, title(point), config.extent, config.pixels, labels=config.labels
        )
        rows = out.results(rows)
        out.figure("regions", figure)
        out.interference(truth)
    printing.detectors(title(point), labels, rows)
    for row in rows:
        metrics = {key: row[key] for key in ("sep_low", "sep_high", "gap_to_ml")}
        out.tensorboard.hparams(row["detector"], row, metrics)
