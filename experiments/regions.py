"""``experiment=regions``: decision regions side by side, each with its SEP."""

from dataclasses import dataclass

from mlg import limits
from mlg.experiments.building import components, entrants, points
from mlg.experiments.building.scoring import score
from mlg.experiments.running import terminal
from mlg.experiments.running.run import Run
from mlg.plots import regions


@dataclass
class Config(entrants.FieldConfig):
    pixels: int
    extent: float | None


def run(config: Config, out: Run) -> None:
    constellation = components.constellation(config.constellation)
    channel = components.channel(config.channel)
    entered = entrants.listed(config, out, constellation, [channel])
    limits.integer("pixels", config.pixels, 16, 4000)
    if config.extent is not None:
        limits.real("extent", config.extent, 1e-3, 1e6)

    detectors = {each.name: each.build(constellation, channel) for each in entered}
    name = components.constellation_name(config.constellation)
    point = points.columns(name, constellation.order, channel)
    with terminal.Meter("Mapping") as meter:
        meter.show(0)
        rows = [point | row for row in score(detectors, channel)]
        meter.show(0.5)
        panels = [
            (f"{each.label}, SEP {terminal.rate(row)}", detectors[each.name])
            for each, row in zip(entered, rows, strict=True)
        ]
        figure = regions.side_by_side(panels, points.title(point), config.extent, config.pixels)
        out.table(rows)
        out.figure("regions", figure)
    terminal.detectors(points.title(point), [each.label for each in entered], rows)
    for row in rows:
        metrics = {key: row[key] for key in ("sep_low", "sep_high", "gap_to_ml")}
        out.board.hparams(row["detector"], row, metrics)
