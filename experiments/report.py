"""``experiment=report``: merge run folders into one table, figures, Markdown and LaTeX."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mlg.limits import InputError
from mlg.studies import differences

from .building.config import BaseConfig
from .reporting import figures, tables
from .reporting.merging import MergedRuns
from .running import errors, paths
from .running.run import Run


@dataclass
class Config(BaseConfig):
    runs: Any  # a folder, or a list of them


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
    publish(merged, out)
    for problem in merged.problems:
        errors.note(problem)


def publish(merged: MergedRuns, out: Run) -> None:
    out.table(merged.rows)
    rows = merged.distinct()
    along = "sir_db" if "sir_db" in merged.swept.values() else None
    keys = differences.keys(rows, merged.varied, along) or ["detector"]
    out.text("results.md", tables.markdown(rows, keys, merged.problems))
    out.text("results.tex", tables.latex(rows, keys))
    for name, figure in figures.draw(rows, merged.varied, merged.swept):
        out.figure(name, figure)
