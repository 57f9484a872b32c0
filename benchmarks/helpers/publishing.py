"""How the scripts run the command, and write their tables and figures into the manual."""

import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from benchmarks.helpers.measuring import markdown
from mlg.experiments.running import records

ROOT = Path(__file__).parents[2]
RUNS = ROOT / "build/results"  # `make benchmark` empties it, and its scripts then share their runs
IMAGES = ROOT / "docs/images"
Row = dict[str, Any]


def run(folder: str | Path, *words: str) -> None:
    program = Path(sys.executable).with_name("mlg")
    subprocess.run([program, *words, f"hydra.run.dir={folder}"], check=True, cwd=ROOT)


def run_once(name: str, *words: str) -> Path:
    """Run ``mlg`` with these words into the folder ``name``, unless that run is there already."""
    folder = RUNS / name
    if not (folder / records.RUN).exists():
        run(folder, *words)
    return folder


def ran(name: str, *words: str) -> list[Row]:
    """The results of such a run."""
    folder = run_once(name, *words)
    return records.read_results(folder, records.read(folder / records.RUN))


def publish(name: str, header: list[str], rows: list[list[str]]) -> None:
    """Print a table, and put it between the comments ``measured: name`` and ``end`` of a page."""
    print(text := markdown(header, rows), flush=True)
    place = re.compile(rf"(<!-- measured: {name} -->\n).*?(<!-- end -->)", re.S)
    pages = [page for page in (ROOT / "docs").glob("*.md") if place.search(page.read_text())]
    if not pages:
        raise LookupError(f"no page of the manual has a place for the table {name}")
    for page in pages:
        page.write_text(place.sub(lambda old: f"{old[1]}\n{text}\n{old[2]}", page.read_text()))


def publish_image(run: str, file: str, name: str | None = None) -> None:
    shutil.copyfile(RUNS / run / file, IMAGES / (name or file))


def span(row: Row, column: str, form: str = ".1f") -> str:
    """A column of results with its interval."""
    return interval(*(row.get(column + end) for end in ("", "_low", "_high")), form=form)


def interval(*numbers: float | None, form: str = ".1f") -> str:
    value, low, high = ("?" if x is None else format(x, form).replace("-", "−") for x in numbers)
    return "none" if value == "?" else f"{value} [{low}, {high}]"
