"""``experiment=report``: merge run folders into one table, figures, Markdown and LaTeX."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mlg import validation
from mlg.studies import differences, targets
from mlg.studies.metrics import checked, present
from mlg.studies.rows import MOVED, Row, grouped
from mlg.studies.uplink import study
from mlg.validation import InputError

from .building.config import BaseConfig
from .reporting import figures, latex, printing, seeds, tables
from .reporting.merging import MergedRuns
from .running import errors, paths
from .running.run import Run


@dataclass
class Config(BaseConfig):
    runs: Any  # a folder, or a list of them
    metrics: list[str] | None = None
    labels: dict[str, Any] = field(default_factory=dict)
    scale: str | None = None
    title: str | None = None


def run(config: Config, out: Run) -> None:
    given = config.runs if isinstance(config.runs, list) else [config.runs]
    folders = [Path(paths.located(str(folder))).expanduser().resolve() for folder in given]
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder; check runs")
    merged = MergedRuns(folders)
    if not merged.rows:
        cause = "; ".join(merged.problems[:3]) or "check runs"
        raise InputError(f"no finished run with error rates was found; {cause}")
    if out.folder.resolve() in merged.records:
        raise InputError(
            f"the report would overwrite the run in {out.folder}; choose another folder"
        )
    publish(merged, out, config)
    for problem in merged.problems:
        errors.note(problem)


def publish(merged: MergedRuns, out: Run, config: Config) -> None:
    look = _look(merged, config)
    asked = [name for record in merged.records.values() for name in _metrics_of(record)]
    held = present(merged.rows)
    metrics = [x for x in dict.fromkeys(asked) if x in held]
    metrics = metrics if config.metrics is None else checked(config.metrics)
    for name in (name for name in metrics if name not in held):
        raise InputError(f"no run has measured {name}; choose metrics from {', '.join(held)}")
    out.table(merged.rows)
    rows = merged.distinct()
    keys = _keys(merged, rows)
    if aimed := [row for row in merged.rows if row.get("target") is not None]:
        out.table(_gains(aimed, [key for key in keys if key not in merged.swept.values()]), "gains")
    markdown = tables.markdown(rows, keys, metrics, merged.problems)
    if len(means := seeds.averaged(rows, keys, merged.confidence)) < len(rows):
        rows, keys = means, _keys(merged, means)
        out.table(seeds.summary(means, keys), "means")
        markdown = f"{tables.means(means, keys, metrics)}\nEach seed:\n\n{markdown}"
        printing.means(means, keys, metrics[0], look.labels)
    out.text("results.md", markdown)
    out.text("results.tex", _latex(merged, rows, metrics, look))
    for metric in metrics:
        for name, figure in figures.draw(rows, merged.varied, merged.swept, metric, look):
            out.figure(name, figure)


def _keys(merged: MergedRuns, rows: list[Row]) -> list[str]:
    """The columns that tell these rows apart."""
    along = next((axis for axis in merged.swept.values() if axis in MOVED), None)
    return differences.keys(rows, merged.varied, along) or ["detector"]


def _metrics_of(record: dict[str, Any]) -> list[str]:
    return checked(
        study.METRICS if record["experiment"] == "uplink" else record["config"].get("metrics")
    )


def _look(merged: MergedRuns, config: Config) -> figures.Look:
    """A key of ``labels`` is a name in the results, or the default label of a trained detector."""
    if config.scale is not None:
        validation.choice("scale", config.scale, ("log", "linear"))
    labels = merged.labels()
    named = ("detector", "receiver", "constellation", "channel", "scenario")
    names = {str(row[key]): str(row[key]) for row in merged.rows for key in named if row.get(key)}
    for name, label in labels.items():
        if name.endswith(".pt"):  # also without the conditions of its training, in brackets
            names = {label: name, label.partition(" (")[0]: name} | names
    for key, label in config.labels.items():
        if isinstance(label, dict | list) or label is None:
            raise InputError(
                f"labels.{key} must be text; for a name with dots, write 'labels={{a.b: A}}'"
            )
        labels[names[validation.choice("name in labels", key, names)]] = str(label)
    return figures.Look(labels, config.scale, config.title)


def _latex(merged: MergedRuns, rows: list[Row], metrics: list[str], look: figures.Look) -> str:
    rows = [row | {"confidence": merged.confidence(row)} for row in rows]
    found = [
        table
        for metric in metrics
        for _, axis, own in figures.kinds(rows, merged.varied, merged.swept, metric)
        for table in latex.tables(own, merged.varied, axis, metric, look.labels, look.title)
    ]
    return "\n\\bigskip\n".join(found)


def _gains(rows: list[Row], keys: list[str]) -> list[Row]:
    """One row for each curve."""
    columns = list(dict.fromkeys(["constellation", "order", "detector", *keys]))
    curves = grouped(rows, [key for key in columns if key != "method"])
    return [{key: own[0].get(key) for key in (*columns, *targets.COLUMNS)} for own in curves]
