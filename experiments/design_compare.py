"""``experiment=design_compare``: both methods at equal time budgets, beside standard shapes."""

import itertools
import statistics
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import mlg
from mlg import journal, limits
from mlg.constellations.labelling import has_bits
from mlg.evaluation.adaptive import FLOOR
from mlg.plots import searches
from mlg.search.search import Design
from mlg.studies.metrics import METRICS
from mlg.studies.rows import SHAPES, Row
from mlg.studies.sweep import Sweep

from .building import designing
from .building.config import SweepConfig
from .reporting import printing, sweeps
from .running import terminal
from .running.run import Run


@dataclass(kw_only=True)
class Config(designing.ProblemConfig):
    methods: dict[str, designing.MethodConfig]
    seconds: float
    seeds: int
    sweep: SweepConfig


def run(config: Config, out: Run) -> None:
    designer = designing.Designer(config, out)
    order, channel = designer.problem.order, designer.problem.channels[0]
    sweep = Sweep(designer.channel, config.sweep.axis, config.sweep.values)
    methods = {name: designer.method(each) for name, each in config.methods.items()}
    seeds = range(config.seed, config.seed + limits.integer("seeds", config.seeds, 1, 1000))
    limits.real("seconds", config.seconds, 0.1, 1e7)

    @cache
    def warm_up() -> None:
        """A bad setting is refused before any search, and no search pays for compiling."""
        for method in methods.values():
            method(effort=1e-4, seconds=0.1)

    def search(name: str, seed: int) -> dict[str, Any]:
        warm_up()
        design = methods[name](seed=seed, seconds=config.seconds)
        if design.interrupted:
            design.constellation.save(out.path(f"constellation_{name}_{seed}.csv"))
            raise KeyboardInterrupt(f"the designs so far are in {out.folder}")
        return designing.packed(design)

    rows, designs = list[Row](), {name: list[Design]() for name in methods}
    out.progress.listed = "rows"
    for case in terminal.track(list(itertools.product(seeds, methods)), "Designing"):
        seed, name = case
        design = designing.unpacked(journal.kept("design", case, partial(search, name, seed)))
        design.constellation.save(out.path(f"constellation_{name}_{seed}.csv"))
        designs[name].append(design)
        outcome = {"seed": seed} | designing.outcome(design)
        measure = partial(designer.rows, name, design.constellation, **outcome)
        rows += journal.kept("rows", case, measure, place=[len(rows)])
        _log(out, f"{name}_seed={seed}", design, rows[-1])

    objective, loss = config.objective, designer.problem.converted
    labels = {name: designing.LABELS.get(name, name) for name in designs}
    ranked = {labels[n]: sorted(own, key=lambda d: loss(d.value)) for n, own in designs.items()}
    winner = min((own[0] for own in ranked.values()), key=lambda design: loss(design.value))
    winner.constellation.save(out.path("constellation.csv"))
    shown = {label: own[0].constellation for label, own in ranked.items()}
    values = {label: [design.value.value for design in own] for label, own in ranked.items()}
    leaders = {}
    for name, own in designs.items():
        seed = next(s for s, d in zip(seeds, own, strict=True) if d is ranked[labels[name]][0])
        leaders[labels[name]] = [r for r in rows if (r["constellation"], r["seed"]) == (name, seed)]
    standard = {}
    for shape in ("qam", "psk", "pam", "hexagonal")[0 if has_bits(order) else 1 :]:
        shown[SHAPES[shape]] = designer.standard(shape)
        rows += (measured := designer.rows(shape, shown[SHAPES[shape]]))
        standard[SHAPES[shape]] = statistics.fmean(row[objective] for row in measured)
    values |= {label: [value] for label, value in standard.items()}
    out.results(rows)

    body = [
        [label, *map(_text, (x[0], statistics.median(x), x[-1]))] for label, x in values.items()
    ]
    note = f"Seeds: {len(seeds)}, with {config.seconds:g} s each."
    error = max(design.value.error for own in designs.values() for design in own)
    note += f" The designs' values are within {error:.2g}."
    for label, own in ranked.items() if has_bits(order) else ():
        note += f" {label}'s best minus QAM: {designing.difference_text(own[0])}."
    heading = f"{designer.metric.axis_label}, {designer.title()}"
    terminal.table(heading, ["", "best", "median", "worst"], body, note)
    qam = [row for row in rows if row["constellation"] == "qam"]
    printing.beside_qam("The best of each method", leaders, qam, "")
    panels = [
        (
            f"{label}, {designer.metric.label} {_text(values[label][0])}",
            designer.problem.detector(each, channel),
        )
        for label, each in shown.items()
    ]
    out.figure("regions", designer.figure(panels))
    histories = {labels[name]: own for name, own in designs.items()}
    out.figure("search", searches.progress(histories, standard, designer.title()))
    if config.sweep.axis is not None or config.sweep.values is not None:
        _sweep(designer, shown, sweep, out)


def _sweep(
    designer: designing.Designer, shown: dict[str, mlg.Constellation], sweep: Sweep, out: Run
) -> None:
    """The designs and the standard shapes, away from the point that they were made for."""
    detector, objective = {designer.detector.name: designer.detector.build}, designer.metric.name
    metrics = list(dict.fromkeys(["sep", objective]))
    with terminal.Meter("Sweeping") as meter:
        along: dict[str, Any] = {"axis": sweep.axis, "values": sweep.values, "callback": meter.show}
        away = mlg.compare(shown, designer.channel, detector, metrics=metrics, **along)
    heading = designer.title(designer.channel, sweep.column)
    sweeps.publish(out, away, sweep.column, heading, metric=objective)


def _text(value: float) -> str:
    return f"{value:.5g}" if value > FLOOR else f"<{FLOOR:g}"


def _log(out: Run, series: str, design: Design, row: Row) -> None:
    for step in design.history:
        out.tensorboard.search_step(series, design.objective, step.value, round(1e3 * step.seconds))
    caption = f"{METRICS[design.objective].label} {_text(design.value.value)}"
    out.tensorboard.figure(
        "constellation", searches.snapshot(design.constellation, caption), series=series
    )
    values = {"sep": design.sep.value, design.objective: design.value.value}
    out.tensorboard.hparams(series, row, values | {"seconds": design.seconds})
