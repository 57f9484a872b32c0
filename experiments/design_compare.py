"""``experiment=design_compare``: both methods at equal time budgets, beside standard shapes."""

import itertools
import math
import statistics
from dataclasses import dataclass
from typing import Any

import mlg
from mlg import limits
from mlg.constellations.labelling import has_bits
from mlg.plots import decision_regions, lines, searches
from mlg.search.search import REPORTED_TOLERANCE, Design
from mlg.studies.link import Link
from mlg.studies.rows import SHAPES, Row
from mlg.studies.sweep import Sweep

from .building import designing
from .building.config import SweepConfig
from .running import terminal
from .running.run import Run


@dataclass
class Config(designing.ProblemConfig):
    methods: dict[str, designing.MethodConfig]
    seconds: float
    seeds: int
    sweep: SweepConfig


def run(config: Config, out: Run) -> None:
    designer = designing.Designer(config)
    order, channel = designer.problem.order, designer.problem.channels[0]
    sweep = Sweep(Link(designer.channel), config.sweep.axis, config.sweep.values)
    methods = {name: designer.method(each) for name, each in config.methods.items()}
    seeds = range(config.seed, config.seed + limits.integer("seeds", config.seeds, 1, 1000))
    limits.real("seconds", config.seconds, 0.1, 1e7)
    for method in methods.values():
        method(effort=1e-4, seconds=0.1)  # or the first run would pay for compiling and imports

    rows, designs = [], {name: list[Design]() for name in methods}
    for seed, name in terminal.track(list(itertools.product(seeds, methods)), "Designing"):
        design = methods[name](seed=seed, seconds=config.seconds)
        design.constellation.save(out.path(f"constellation_{name}_{seed}.csv"))
        if design.interrupted:
            raise KeyboardInterrupt(f"the designs so far are in {out.folder}")
        designs[name].append(design)
        rows += designer.rows(name, design.constellation, seed=seed, **designing.outcome(design))
        _log(out, f"{name}_seed={seed}", design, rows[-1])

    best = {name: min(own, key=lambda design: design.sep.value) for name, own in designs.items()}
    min(best.values(), key=lambda d: d.sep.value).constellation.save(out.path("constellation.csv"))
    labels = {name: designing.LABELS.get(name, name) for name in designs}
    shown = {labels[name]: design.constellation for name, design in best.items()}
    rates = {labels[name]: [design.sep.value for design in own] for name, own in designs.items()}
    standard = {}
    for shape in ("qam", "psk", "pam", "hexagonal")[0 if has_bits(order) else 1 :]:
        label = SHAPES[shape]
        shown[label] = getattr(mlg.Constellation, shape)(order)
        rows += designer.rows(shape, shown[label])
        standard[label] = designer.problem.sep(shown[label], REPORTED_TOLERANCE).value
        rates[label] = [standard[label]]
    out.results(rows)

    picks = (min, statistics.median, max)
    body = [[label, *(_text(pick(own)) for pick in picks)] for label, own in rates.items()]
    note = f"{len(seeds)} seeds of {config.seconds:g} s each. Quadrature, each value within 0.01 %."
    terminal.table(f"SEP, {designer.title()}", ["", "best", "median", "worst"], body, note)
    panels = [
        (f"{label}, SEP {_text(min(rates[label]))}", designer.detector.build(each, channel))
        for label, each in shown.items()
    ]
    out.figure("regions", decision_regions.side_by_side(panels, designer.title(channel)))
    histories = {labels[name]: own for name, own in designs.items()}
    out.figure("search", searches.progress(histories, standard, designer.title()))
    detector = {designer.detector.name: designer.detector.build}
    with terminal.Meter("Sweeping") as meter:
        along: dict[str, Any] = {"axis": sweep.axis, "values": sweep.values, "callback": meter.show}
        away = mlg.compare(shown, designer.channel, detector, **along)
    publish_sweep(out, away, sweep.column, designer.title(designer.channel, sweep.column))


def publish_sweep(out: Run, rows: list[Row], axis: str, title: str, name: str = "sweep") -> None:
    """Each constellation's SEP away from the design point, as a table and a figure."""
    series = lines.series_of(out.results(rows, name), axis)
    for label, own in series:
        out.tensorboard.curve(f"{label},{own[0]['detector']}".replace(" ", "_"), own, axis)
    out.figure(name, lines.of_metric(series, lines.Frame(axis, title), scale="log"))


def _text(sep: float) -> str:
    return f"{sep:.5g}" if sep > 1e-280 else "<1e-280"


def _log(out: Run, series: str, design: Design, row: Row) -> None:
    for step in design.history:
        place = round(1e3 * step.seconds)
        out.tensorboard.scalar(
            series, "design/log10_sep_vs_ms", math.log10(max(step.sep, 1e-280)), place
        )
    picture = searches.snapshot(design.constellation, f"SEP {_text(design.sep.value)}")
    out.tensorboard.figure("constellation", picture, series=series)
    out.tensorboard.hparams(series, row, {"sep": design.sep.value, "seconds": design.seconds})
