"""``experiment=regions``: decision regions side by side, each with its SEP."""

from dataclasses import dataclass

from mlg import limits
from mlg.experiments import components, points, terminal
from mlg.experiments.config import BaseConfig
from mlg.experiments.run import Run
from mlg.experiments.scoring import MethodConfig, score
from mlg.plots import regions


@dataclass
class Config(BaseConfig):
    detectors: list[str]
    pixels: int
    extent: float | None


def run(config: Config, out: Run) -> None:
    constellation = components.constellation(config.constellation)
    channel = components.channel(config.channel)
    entrants = components.entrants(config.detectors, constellation, channel)
    limits.integer("pixels", config.pixels, 16, 4000)
    if config.extent is not None:
        limits.real("extent", config.extent, 1e-3, 1e6)

    detectors = {each.name: each.build(constellation, channel) for each in entrants}
    point = points.columns(config, constellation.order, channel)
    with terminal.bar() as bar:
        task = bar.add_task("Mapping", total=2)
        rows = [point | row for row in score(detectors, channel, MethodConfig("quadrature"))]
        bar.advance(task)
        panels = [
            (f"{each.label}, SEP {terminal.rate(row)}", detectors[each.name])
            for each, row in zip(entrants, rows, strict=True)
        ]
        figure = regions.side_by_side(panels, points.title(point), config.extent, config.pixels)
        out.table(rows)
        out.figure("regions", figure)
        bar.advance(task)
    body = [
        [each.label, terminal.rate(row), terminal.gap(row), terminal.rate(row, "ber")]
        for each, row in zip(entrants, rows, strict=True)
    ]
    header = ["Detector", "SEP", "gap to ML", "BER"]
    terminal.table(points.title(point), header, body, "Quadrature, each value within 0.1 %.")
    for row in rows:
        metrics = {key: row[key] for key in ("sep_low", "sep_high", "gap_to_ml")}
        out.board.hparams(row["detector"], point | {"detector": row["detector"]}, metrics)
