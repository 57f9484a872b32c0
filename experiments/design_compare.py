"""``experiment=design_compare``: both methods at equal time budgets, beside standard shapes."""

import itertools
import statistics
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import mlg
from mlg import validation
from mlg.constellations.labelling import has_bits
from mlg.evaluation.adaptive import FLOOR
from mlg.execution import journal
from mlg.plots import searches
from mlg.search.search import Design
from mlg.studies.metrics import METRICS
from mlg.studies.rows import SHAPES, Row
from mlg.studies.sweep import Sweep

from .building import design_records, designing, receivers
from .building.config import SweepConfig
from .building.uplink_designing import designer_for
from .reporting import designs, sweeps
from .running import terminal
from .running.run import Run


@dataclass(kw_only=True)
class Config(designing.ProblemConfig):
    methods: dict[str, designing.MethodConfig]
    seconds: float
    seeds: int
    sweep: SweepConfig


class _Result(NamedTuple):
    """One search, with a row for each condition. An autoencoder's network adds a row."""

    design: Design
    rows: list[Row]
    network_rows: list[Row]


def run(config: Config, out: Run) -> None:
    designer = designer_for(config, out)
    order, channel = designer.problem.order, designer.problem.channels[0]
    sweep = designer.sweep(config.sweep)
    results = _searched(config, designer, out)
    rows = _in_order_of_search(results)

    loss = designer.problem.converted
    ranked = {k: sorted(own, key=lambda x: loss(x.design.value)) for k, own in results.items()}
    best = {label: own[0] for label, own in ranked.items()}
    winner = min(best.values(), key=lambda result: loss(result.design.value))
    winner.design.constellation.save(out.path("constellation.csv"))
    shown = {label: result.design.constellation for label, result in best.items()}
    values = {label: [x.design.value.value for x in own] for label, own in ranked.items()}
    standard = {}
    for shape in ("qam", "psk", "pam", "hexagonal")[0 if has_bits(order) else 1 :]:
        shown[SHAPES[shape]] = designer.standard(shape)
        rows += (measured := designer.rows(shape, shown[SHAPES[shape]]))
        means = {x: statistics.fmean(row[x] for row in measured) for x in ("sep", config.objective)}
        standard[SHAPES[shape]] = means[config.objective]
        _hparams(out, shape, designer, measured[0] | {"method": "standard shape"}, means)
    values |= {label: [value] for label, value in standard.items()}
    out.results(rows)
    receivers.note_if_not_standard(rows)

    _print(config, designer, ranked, values, [row for row in rows if row["constellation"] == "qam"])
    panels = [
        (
            f"{label}, {designer.metric.label} {_text(values[label][0])}",
            designer.problem.detector(each, channel),
        )
        for label, each in shown.items()
    ]
    out.figure("regions", designer.figure(panels))
    histories = {label: [x.design for x in own] for label, own in results.items()}
    out.figure("search", searches.progress(histories, standard, designer.title()))
    if sweep is not None:
        _sweep(designer, shown, sweep, out)


def _searched(config: Config, designer: designing.Designer, out: Run) -> dict[str, list[_Result]]:
    """By each method's label, its results in the order of the seeds."""
    methods = {name: designer.method(each) for name, each in config.methods.items()}
    seeds = range(config.seed, config.seed + validation.integer("seeds", config.seeds, 1, 1000))
    validation.real("seconds", config.seconds, 0.1, 1e7)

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
        network = getattr(design, "receiver", None)
        rates = None if network is None else designer.network_rates(network)
        return design_records.packed(design) | {"network_rates": rates}

    results: dict[str, list[_Result]] = {}
    out.progress.listed = "rows"
    cases = list(itertools.product(seeds, methods))
    for place, (seed, name) in enumerate(terminal.track(cases, "Designing")):
        record = journal.kept("design", [seed, name], partial(search, name, seed))
        design = design_records.unpacked(record)
        design.constellation.save(out.path(f"constellation_{name}_{seed}.csv"))
        measure = partial(designer.design_rows, name, design, seed=seed)
        rows = journal.kept("rows", [seed, name], measure, place=[place])
        network_rows = [rows[0] | rates] if (rates := record["network_rates"]) else []
        result = _Result(design, rows, network_rows)
        results.setdefault(designing.LABELS.get(name, name), []).append(result)
        _log(out, f"{name}_seed={seed}", designer, result, config.methods[name].name)
    return results


def _in_order_of_search(results: dict[str, list[_Result]]) -> list[Row]:
    by_seed = zip(*results.values(), strict=True)
    return [row for own in by_seed for x in own for row in x.rows + x.network_rows]


def _print(
    config: Config,
    designer: designing.Designer,
    ranked: dict[str, list[_Result]],
    values: dict[str, list[float]],
    qam: list[Row],
) -> None:
    """``ranked`` and ``values`` have the best first."""
    body = [
        [label, *map(_text, (x[0], statistics.median(x), x[-1]))] for label, x in values.items()
    ]
    note = f"Seeds: {config.seeds}, with {config.seconds:g} s each."
    error = max(x.design.value.error for own in ranked.values() for x in own)
    note += f" The designs' values are within {error:.2g}."
    entries = {}
    for label, (best, *_) in ranked.items():
        entries[label] = best.rows
        if best.network_rows:
            entries[f"{label}, with its network"] = best.network_rows
        if qam:
            note += f" {label}'s best minus QAM: {design_records.difference_text(best.design)}."
    heading = f"{designer.metric.axis_label}, {designer.title()}"
    terminal.table(heading, ["", "best", "median", "worst"], body, note)
    designs.beside_qam("The best of each method", entries, qam, "")
    for label in ranked if len(designer.conditions) > 1 else ():
        designs.by_condition(label, entries[label], qam, designer.conditions, config.objective)


def _sweep(
    designer: designing.Designer, shown: dict[str, mlg.Constellation], sweep: Sweep, out: Run
) -> None:
    """The designs and the standard shapes, away from the point that they were made for."""
    detector, objective = {designer.detector.name: designer.receiver}, designer.metric.name
    metrics = list(dict.fromkeys(["sep", objective]))
    with terminal.Meter("Sweeping") as meter:
        along: dict[str, Any] = {"axis": sweep.axis, "values": sweep.values, "callback": meter.show}
        away = mlg.compare(shown, designer.channel, detector, metrics=metrics, **along)
    heading = designer.title(designer.channel, sweep.column)
    sweeps.publish(out, away, sweep.column, heading, metric=objective)


def _text(value: float) -> str:
    return f"{value:.5g}" if value > FLOOR else f"<{FLOOR:g}"


def _log(out: Run, series: str, designer: designing.Designer, result: _Result, method: str) -> None:
    design = result.design
    for step in design.history:
        out.tensorboard.search_step(series, design.objective, step.value, round(1e3 * step.seconds))
    caption = f"{METRICS[design.objective].label} {_text(design.value.value)}"
    out.tensorboard.figure(
        "constellation", searches.snapshot(design.constellation, caption), series=series
    )
    values = {"sep": design.sep.value, design.objective: design.value.value}
    # In results.csv, the constellation names the design's method, and the method the evaluator.
    row = result.rows[0] | {"constellation": "design", "method": method}
    _hparams(out, series, designer, row, values | {"seconds": design.seconds})


def _hparams(
    out: Run, series: str, designer: designing.Designer, row: Row, means: dict[str, float]
) -> None:
    """The metrics are means over the conditions, so no one condition's settings are shown."""
    out.tensorboard.hparams(series, row | dict.fromkeys(designer.conditions[0]), means)
