"""A report as it grows: its Markdown and LaTeX tables, and its figures."""

from collections.abc import Callable, Mapping, Sequence

from matplotlib.figure import Figure

from mlg.files.storage import plain_name
from mlg.studies import differences
from mlg.studies.rows import MOVED, Row

from ..running.run import Run
from . import figures, latex, seeds, tables
from .merging import MergedRuns


class Document:
    """``reported`` has the runs that it shows so far."""

    def __init__(self, merged: MergedRuns, look: figures.Look, out: Run) -> None:
        self.merged, self.look, self.out = merged, look, out
        self.reported: set[str] = set()
        self._markdown: list[str] = []
        self._latex: list[str] = []

    def keys(self, rows: list[Row]) -> list[str]:
        """The columns that tell these rows apart."""
        along = next((axis for axis in self.merged.swept.values() if axis in MOVED), None)
        return differences.keys(rows, self.merged.varied, along) or ["detector"]

    def over_seeds(self, rows: list[Row]) -> list[Row]:
        return seeds.averaged(rows, self.keys(rows), self.merged.confidence)

    def add_markdown(self, table: str, heading: str = "") -> None:
        self._markdown.append(f"{tables.escaped(heading)}:\n\n{table}" if heading else table)

    def add_latex(self, rows: list[Row], axis: str | None, metric: str, title: str | None) -> None:
        """The user's title, if there is one, replaces this one."""
        self.reported |= {row["run"] for row in rows}
        rows = [row | {"confidence": self.merged.confidence(row)} for row in rows]
        title = title if self.look.title is None else self.look.title
        title = None if title is None else figures.title_with_baseline(title, rows)
        self._latex += latex.tables(rows, self.merged.varied, axis, metric, self.look.labels, title)

    def add_figures(
        self, makers: Mapping[str, Callable[[], Figure]], prefix: str, ending: str
    ) -> None:
        self.out.figures({plain_name(prefix + name + ending): makers[name] for name in makers})

    def add_curves(self, rows: list[Row], metric: str, prefix: str = "") -> None:
        """The tables and figures of a metric, for each experiment and axis."""
        varied, swept = self.merged.varied, self.merged.swept
        for _, axis, own in figures.kinds(rows, varied, swept, metric):
            self.add_latex(own, axis, metric, None)
        for name, figure in figures.draw(rows, varied, swept, metric, self.look):
            self.out.figure(prefix + name, figure)

    def add_levels(self, rows: list[Row], column: str, title: str, ending: str) -> None:
        """Like ``add_curves``, for searches of one kind. A table also lists those that failed."""
        varied, swept = self.merged.varied, self.merged.swept
        axis = differences.axis(rows, varied, swept[rows[0]["run"]])
        self.add_latex(rows, axis, column, title)
        table = tables.markdown(rows, self.keys(rows), [column])
        self.add_markdown(table, figures.title_with_baseline(title, rows))
        look = self.look._replace(title=title) if self.look.title is None else self.look
        for name, figure in figures.draw(rows, varied, swept, column, look):
            self.out.figure(plain_name(name + ending), figure)

    def write(self, not_included: Sequence[str]) -> None:
        listed = "".join(f"- {tables.escaped(each)}\n" for each in not_included)
        ending = [f"Not included:\n\n{listed}"] if listed else []
        self.out.text("results.md", "\n".join([*self._markdown, *ending]))
        self.out.text("results.tex", "\n\\bigskip\n".join(self._latex))
