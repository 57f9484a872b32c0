"""``experiment=report``: merge run folders into one table, figures, Markdown and LaTeX."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mlg.experiments.building.config import BaseConfig
from mlg.experiments.reporting import differences, figures, tables
from mlg.experiments.reporting.survey import Survey
from mlg.experiments.running import errors, paths
from mlg.experiments.running.run import Run
from mlg.limits import InputError


@dataclass
class Config(BaseConfig):
    runs: Any  # a folder, or a list of them


def run(config: Config, out: Run) -> None:
    given = config.runs if isinstance(config.runs, list) else [config.runs]
    folders = [Path(paths.located(str(folder))).expanduser().resolve() for folder in given]
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder; check runs")
    survey = Survey(folders)
    if not survey.rows:
        cause = "; ".join(survey.problems[:3]) or "check runs"
        raise InputError(f"no finished run with error rates was found; {cause}")
    if out.folder.resolve() in survey.records:
        raise InputError(
            f"the report would overwrite the run in {out.folder}; choose another folder"
        )
    publish(survey, out)
    for problem in survey.problems:
        errors.note(problem)


def publish(survey: Survey, out: Run) -> None:
    out.table(survey.rows)
    rows = differences.without_repeats(survey.rows, survey.varied)
    along = "sir_db" if "sir_db" in survey.swept.values() else None
    keys = differences.keys(rows, survey.varied, along) or ["detector"]
    out.text("results.md", tables.markdown(rows, keys, survey.problems))
    out.text("results.tex", tables.latex(rows, keys))
    for name, figure in figures.draw(rows, survey.varied, survey.swept):
        out.figure(name, figure)
