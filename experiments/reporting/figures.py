"""Figures of merged results. A title holds what its rows share, and a legend what they do not."""

from collections.abc import Iterator
from typing import TypeVar

from matplotlib.figure import Figure

from mlg.files.storage import plain_name
from mlg.plots import lines, rankings
from mlg.studies import differences
from mlg.studies.rows import Row, grouped

T = TypeVar("T")
_MOST_CURVES, _MOST_DOTS = 8, 40


def draw(
    rows: list[Row], settings: list[str], swept: dict[str, str], metric: str = "sep"
) -> Iterator[tuple[str, Figure]]:
    """Figures with their names. ``swept`` has the axis of each run that has one."""
    kinds: dict[tuple[str, str], list[Row]] = {}
    for row in (row for row in rows if row.get(metric) is not None):
        kinds.setdefault((row["experiment"], swept.get(row["run"], "")), []).append(row)
    for (experiment, axis), own in kinds.items():
        several_axes = sum(other == experiment for other, _ in kinds) > 1
        stem = [metric, experiment * (len(kinds) > 1), axis * several_axes]
        along = differences.axis(own, settings, axis)
        for parts, figure in _of_one_kind(own, settings, along, metric):
            yield plain_name("_".join(filter(None, [*stem, *parts]))), figure


def _of_one_kind(
    rows: list[Row], settings: list[str], axis: str | None, metric: str
) -> Iterator[tuple[list[str], Figure]]:
    curves = grouped(rows, _apart(rows, settings, axis))
    if axis is None or all(len({row[axis] for row in curve}) == 1 for curve in curves):
        keys = differences.keys(rows, settings, axis)
        # Seeds stand together, and so do the rows of one operating point.
        alike = grouped(rows, [key for key in keys if key != "seed"])
        ordered = grouped([row for own in alike for row in own], differences.point(rows))
        for page, shown in _pages([row for own in ordered for row in own], _MOST_DOTS):
            entries = [(differences.legend_entry(row, keys), row) for row in shown]
            yield [page], rankings.dots(entries, differences.shared_title(rows), metric)
        return
    several_each = len(curves) >= 2 * len(grouped(rows, ["detector"]))
    split = ["detector"] if len(curves) > _MOST_CURVES and several_each else []
    for own in grouped(rows, split):
        keys = _apart(own, settings, axis)
        series = [
            (differences.legend_entry(line[0], keys), sorted(line, key=lambda row: row[axis]))
            for line in grouped(own, keys)
        ]
        frame = lines.Frame(axis, differences.shared_title(own))
        for page, some in _pages(series, _MOST_CURVES):
            yield [*(own[0][key] for key in split), page], lines.of_metric(some, frame, metric)


def _apart(rows: list[Row], settings: list[str], axis: str | None) -> list[str]:
    return [key for key in differences.keys(rows, settings, axis) if key != axis]


def _pages(items: list[T], size: int) -> Iterator[tuple[str, list[T]]]:
    """Of nearly equal lengths, so that none is left alone on the last."""
    count = -(-len(items) // size)
    for page in range(count):
        first, last = (-(-len(items) * edge // count) for edge in (page, page + 1))
        yield str(page + 1) if page else "", items[first:last]
