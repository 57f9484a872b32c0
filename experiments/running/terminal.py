"""What the user sees while a run goes on: progress on stderr, tables on stdout."""

import codecs
import io
import sys
from collections.abc import Iterable, Sequence
from typing import Self, TypeVar

from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mlg.detectors.analytic import LABELS
from mlg.studies import differences
from mlg.studies.rows import Row, axis_label, detector_label, grouped, only_bounded, text
from mlg.studies.scoring import Method

T = TypeVar("T")
_ASCII = {"–": "-", "−": "-", "±": "+/-", "×": "x", "…": "...", "≤": "<=", "≥": ">="}


def tolerate_encodings() -> None:
    """Spell out what the terminal's encoding lacks, in place of failing to print it."""

    def spelled(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        lacking = error.object[error.start : error.end]
        return "".join(_ASCII.get(mark, ascii(mark)[1:-1]) for mark in lacking), error.end

    codecs.register_error("mlg.spelled", spelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="mlg.spelled")


class Meter:
    """A progress bar. It opens at the first ``show``, so input refused earlier gets one line."""

    def __init__(self, description: str) -> None:
        self._bar = progress.Progress(
            progress.TextColumn(description),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.description}", markup=False),
            console=Console(stderr=True),
        )
        self._task = self._bar.add_task("", total=1)

    def show(self, share: float, status: str = "") -> None:
        self._bar.start()
        self._bar.update(self._task, completed=min(share, 0.99), description=status)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *details: object) -> None:
        if self._bar.live.is_started:
            self._bar.update(self._task, completed=None if failure else 1)
            self._bar.stop()


def track(items: Sequence[T], description: str) -> Iterable[T]:
    with Meter(description) as meter:
        for index, item in enumerate(items):
            meter.show(index / len(items))
            yield item


def rate(row: Row, name: str = "sep") -> str:
    """A rate with its uncertainty, or an upper bound where it cannot be told from zero."""
    value, low, high = row[name], row[f"{name}_low"], row[f"{name}_high"]
    if value is None:
        return "–"
    if only_bounded(row, name):
        return f"<{high:.2e}"
    shown = f"{value:.4f}" if value >= 0.1 else f"{value:.3e}"
    if row["method"] != "monte_carlo":
        return shown
    spread = 100 * max(high - value, value - low) / value
    if spread > 30:  # such intervals are lopsided
        return f"{shown} [{low:.2g}, {high:.2g}]"
    return f"{shown} ±{spread:.{int(spread < 10)}f}%"


def gap(row: Row, digits: int = 1) -> str:
    excess = row["gap_to_ml"]
    if excess is None:
        return ""
    # Adding zero turns a rounded −0.0 into +0.0.
    return (
        f"{round(100 * excess, digits) + 0.0:+.{digits}f}%" if excess < 9 else f"×{1 + excess:.3g}"
    )


def detectors(title: str, labels: list[str], rows: list[Row], note: str = "") -> None:
    """Detectors at one operating point."""
    body = [[n, rate(r), gap(r, 2), rate(r, "ber")] for n, r in zip(labels, rows, strict=True)]
    counted = rows[0]["method"] == "monte_carlo"
    how = (
        "Monte Carlo, ± at 95 % confidence." if counted else "Quadrature, each value within 0.1 %."
    )
    table(title, ["Detector", "SEP", "gap to ML", "BER"], body, f"{how} {note}")


def sweep(rows: list[Row], axis: str, labels: dict[str, str], method: Method) -> None:
    """A table for each method: a line for each constellation and point, and detectors abreast."""
    notes = {
        "quadrature": f"Quadrature, each value within {100 * method.tol:g} %",
        "monte_carlo": f"Monte Carlo, ± at {100 * method.confidence:g} % confidence",
    }
    several = len(grouped(rows, ["constellation"])) > 1
    for part in grouped(rows, ["method"]):
        series = grouped(part, ["detector"])
        columns = [["", *(row["constellation"] for row in series[0])]] * several
        columns.append([axis_label(axis), *(text(row[axis]) for row in series[0])])
        note = f"{notes[part[0]['method']]}. <: upper bound."
        for own in series:
            columns.append([label := detector_label(own[0], labels), *map(rate, own)])
            if label != LABELS["ml"] and any(row["gap_to_ml"] is not None for row in own):
                columns.append(["gap", *map(gap, own)])
        note += " gap: SEP above exact ML." * any(column[0] == "gap" for column in columns)
        header, *body = map(list, zip(*columns, strict=True))
        table(f"SEP, {differences.shared_title(part, labels, axis)}", header, body, note)


def table(title: str, header: list[str], rows: list[list[str]], note: str = "") -> None:
    """Print cells as plain text, never as markup, and never cut short."""
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for name in header:
        grid.add_column(Text(name), justify="right", overflow="fold")
    for row in rows:
        grid.add_row(*map(Text, row))
    console = Console()
    if not console.is_terminal:
        console.width = 200
    console.print(Text(f"\n{title}", style="bold"), grid, Text(note, style="dim"), sep="\n")
