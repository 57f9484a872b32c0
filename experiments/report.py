"""``experiment=report``: merge run folders into one table, figures, Markdown and LaTeX."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mlg.limits import InputError
from mlg.studies import differences
from mlg.studies.metrics import checked, present
from mlg.studies.rows import MOVED

from .building.config import BaseConfig
from .reporting import figures, tables
from .reporting.merging import MergedRuns
from .running import errors, paths
from .running.run import Run


@dataclass
class Config(BaseConfig):
    runs: Any  # a folder, or a list of them
    metrics: list[str] | None = None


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
    publish(merged, out, config.metrics)
    for problem in merged.problems:
        errors.note(problem)


def publish(merged: MergedRuns, out: Run, metrics: list[str] | None = None) -> None:
    asked = [
        m for record in merged.records.values() for m in checked(record["config"].get("metrics"))
    ]
    held = present(merged.rows)
    metrics = checked(metrics) if metrics is not None else [name for name in held if name in asked]
    for name in (name for name in metrics if name not in held):
        raise InputError(f"no run has measured {name}; choose metrics from {', '.join(held)}")
    out.table(merged.rows)
    rows = merged.distinct()
    along = next((axis for axis in merged.swept.values() if axis in MOVED), None)
    keys = differences.keys(rows, merged.varied, along) or ["detector"]
    out.text("results.md", tables.markdown(rows, keys, metrics, merged.problems))
    out.text("results.tex", tables.latex(rows, keys, metrics))
    for metric in metrics:
        for name, figure in figures.draw(rows, merged.varied, merged.swept, metric):
            out.figure(name, figure)
