"""Figures of merged results. A title holds what its rows share, and a legend what they do not."""

from collections.abc import Iterator
from typing import TypeVar

from matplotlib.figure import Figure

from mlg.experiments.building import points
from mlg.experiments.reporting import differences
from mlg.files.storage import plain_name
from mlg.plots import boards, curves
from mlg.plots.rows import Row, grouped

T = TypeVar("T")
_MOST_CURVES, _MOST_DOTS = 8, 40


def draw(
    rows: list[Row], settings: list[str], swept: dict[str, str]
) -> Iterator[tuple[str, Figure]]:
    """Figures with their names. ``swept`` has the axis of each run that has one."""
    kinds: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        kinds.setdefault((row["experiment"], swept.get(row["run"], "")), []).append(row)
    for (experiment, axis), own in kinds.items():
        several_axes = sum(other == experiment for other, _ in kinds) > 1
        stem = ["sep", experiment * (len(kinds) > 1), axis * several_axes]
        for parts, figure in _of_one_kind(own, settings, differences.axis(own, settings, axis)):
            yield plain_name("_".join(filter(None, [*stem, *parts]))), figure


def _of_one_kind(
    rows: list[Row], settings: list[str], axis: str | None
) -> Iterator[tuple[list[str], Figure]]:
    lines = grouped(rows, _apart(rows, settings, axis))
    if axis is None or all(len({row[axis] for row in line}) == 1 for line in lines):
        keys = differences.keys(rows, settings, axis)
        # Seeds stand together, and so do the rows of one operating point.
        alike = grouped(rows, [key for key in keys if key != "seed"])
        ordered = grouped([row for own in alike for row in own], differences.POINT)
        for page, shown in _pages([row for own in ordered for row in own], _MOST_DOTS):
            entries = [(_label(row, keys), row) for row in shown]
            yield [page], boards.dots(entries, _title(rows))
        return
    split = ["detector"] if len(lines) > _MOST_CURVES else []
    for own in grouped(rows, split):
        keys = _apart(own, settings, axis)
        series = [
            (_label(line[0], keys), sorted(line, key=lambda row: row[axis]))
            for line in grouped(own, keys)
        ]
        frame = curves.Frame(axis, differences.AXES.get(axis, axis), _title(own))
        for page, some in _pages(series, _MOST_CURVES):
            yield [*(own[0][key] for key in split), page], curves.error_rates(some, frame)


def _apart(rows: list[Row], settings: list[str], axis: str | None) -> list[str]:
    return [key for key in differences.keys(rows, settings, axis) if key != axis]


def _pages(items: list[T], size: int) -> Iterator[tuple[str, list[T]]]:
    for page, start in enumerate(range(0, len(items), size)):
        yield str(page + 1) if page else "", items[start : start + size]


def _title(rows: list[Row]) -> str:
    shared = {
        key: rows[0][key] if len({row[key] for row in rows}) == 1 else None
        for key in (*differences.POINT, "detector")
    }
    return ", ".join(filter(None, [shared["detector"], points.title(shared)]))


def _label(row: Row, keys: list[str]) -> str:
    if "scenario" in keys:  # it stands for its operating point
        keys = [key for key in keys if key not in differences.POINT]
    parts = []
    for key in keys:
        if (value := row.get(key)) is None:
            continue
        if key in points.FORMS:
            parts.append(points.FORMS[key].format(value))
        else:
            parts.append(value if isinstance(value, str) else f"{key} = {differences.cell(value)}")
    return ", ".join(parts) or str(row["detector"])
