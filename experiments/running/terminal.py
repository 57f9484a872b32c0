"""The terminal: progress on stderr, and tables on stdout."""

import codecs
import io
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Self, TypeVar

from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mlg.execution.workers import in_workers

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
            redirect_stdout=sys.stdout.isatty(),  # or tables meant for a file would follow the bar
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


def track_jobs(jobs: Sequence[Callable[[], T]], description: str) -> list[T]:
    """Their results, from workers side by side."""
    with Meter(description) as meter:
        return in_workers(jobs, meter.show)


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
