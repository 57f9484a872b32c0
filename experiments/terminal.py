"""What the user sees while a run goes on: progress on stderr, tables on stdout."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

T = TypeVar("T")


def bar() -> progress.Progress:
    columns = progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn()
    text = progress.TextColumn("{task.description}", markup=False)
    return progress.Progress(text, *columns, console=Console(stderr=True))


def track(items: Sequence[T], description: str) -> Iterable[T]:
    with bar() as shown:
        yield from shown.track(items, description=description)


def rate(row: dict[str, Any], name: str = "sep") -> str:
    """A rate with its uncertainty, or an upper bound where it cannot be told from zero."""
    value, low, high = row[name], row[f"{name}_low"], row[f"{name}_high"]
    if value is None:
        return "–"
    if low <= 0:
        return f"<{high:.2e}"
    text = f"{value:.4f}" if value >= 0.1 else f"{value:.3e}"
    if row["method"] == "quadrature":
        return text
    spread = 100 * max(high - value, value - low) / value
    return f"{text} ±{spread:.{int(spread < 10)}f}%"


def gap(row: dict[str, Any]) -> str:
    excess = row["gap_to_ml"]
    if excess is None:
        return ""
    # Adding zero turns a rounded −0.0 into +0.0.
    return f"{round(100 * excess, 1) + 0.0:+.1f}%" if excess < 9 else f"×{1 + excess:.3g}"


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
