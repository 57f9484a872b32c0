"""Figures of merged results. A title holds what its rows share, and a legend what they do not."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeVar

from matplotlib.figure import Figure

from mlg.files.storage import plain_name
from mlg.plots import lines, rankings
from mlg.studies import differences
from mlg.studies.metrics import METRICS, QUANTITIES, is_sampled
from mlg.studies.rows import Row, grouped, phrase

T = TypeVar("T")
_MOST_CURVES, _MOST_DOTS = 8, 40
_LEAST_ON_LINEAR = 0.01  # a smaller error rate cannot be told from zero there


class Look(NamedTuple):
    """The user's choices. A ``scale`` or a ``title`` of None is chosen to suit the rows."""

    labels: Mapping[str, str] = {}
    scale: str | None = None
    title: str | None = None


def kinds(
    rows: list[Row], settings: list[str], swept: dict[str, str], metric: str
) -> Iterator[tuple[list[str], str | None, list[Row]]]:
    """The rows of each experiment and swept axis, after the parts of their name and their axis.

    ``swept`` has the axis of each run that has one.
    """
    found: dict[tuple[str, str], list[Row]] = {}
    for row in (row for row in rows if row.get(metric) is not None):
        # A BLER is simulated, whichever method gave the other metrics of its row.
        own_method = {"method": "monte_carlo"} if is_sampled(row, metric) else {}
        kind = row["experiment"], swept.get(row["run"], "")
        found.setdefault(kind, []).append(row | own_method)
    for (experiment, axis), own in found.items():
        several_axes = sum(other == experiment for other, _ in found) > 1
        stem = [metric, experiment * (len(found) > 1), axis * several_axes]
        yield stem, differences.axis(own, settings, axis), own


def draw(
    rows: list[Row],
    settings: list[str],
    swept: dict[str, str],
    metric: str = "sep",
    look: Look = Look(),  # noqa: B008
) -> Iterator[tuple[str, Figure]]:
    """Figures with their names."""
    if metric not in METRICS:  # a difference or a level may be negative
        look = look._replace(scale="linear")
    for stem, axis, own in kinds(rows, settings, swept, metric):
        for parts, figure in _of_one_kind(own, settings, axis, metric, look):
            yield plain_name("_".join(filter(None, [*stem, *parts]))), figure


def _of_one_kind(
    rows: list[Row], settings: list[str], axis: str | None, metric: str, look: Look
) -> Iterator[tuple[list[str], Figure]]:
    def title(shown: list[Row]) -> str:
        if look.title is None:
            return differences.shared_title(shown, look.labels)
        return title_with_baseline(look.title, shown)

    curves = grouped(rows, _apart(rows, settings, axis))
    if axis is None or all(len({row[axis] for row in curve}) == 1 for curve in curves):
        keys = differences.keys(rows, settings, axis)
        # Seeds stand together, and so do the rows of one operating point.
        alike = grouped(rows, [key for key in keys if key != "seed"])
        ordered = grouped([row for own in alike for row in own], differences.point(rows))
        for page, shown in _pages([row for own in ordered for row in own], _MOST_DOTS):
            entries = [(differences.legend_entry(row, keys, look.labels), row) for row in shown]
            yield [page], rankings.dots(entries, title(rows), metric, look.scale)
        return
    several_each = len(curves) >= 2 * len(grouped(rows, ["detector"]))
    split = ["detector"] if len(curves) > _MOST_CURVES and several_each else []
    for own in grouped(rows, split):
        keys = _apart(own, settings, axis)
        series = [
            (
                differences.legend_entry(line[0], keys, look.labels),
                sorted(line, key=lambda row: row[axis]),
            )
            for line in grouped(own, keys)
        ]
        frame, scale = lines.Frame(axis, title(own)), look.scale or _scale(own, metric)
        for page, some in _pages(series, _MOST_CURVES):
            figure = lines.of_metric(some, frame, metric, scale)
            yield [*(own[0][key] for key in split), page], figure


def title_with_baseline(title: str, rows: list[Row]) -> str:
    """A difference means nothing without its baseline, so any title is followed by that."""
    (baseline, *others) = {row.get("versus") for row in rows}
    named = None if others or baseline is None else phrase("versus", baseline)
    return ", ".join(filter(None, [title, named]))


def _scale(rows: list[Row], metric: str) -> str:
    """A run draws both scales where rates crowd near 1. A report's one figure must show all."""
    invisible = any(row[f"{metric}_high"] < _LEAST_ON_LINEAR for row in rows)
    return (
        "log"
        if invisible and not QUANTITIES[metric].more_is_better
        else lines.default_scale(rows, metric)
    )


def _apart(rows: list[Row], settings: list[str], axis: str | None) -> list[str]:
    return [key for key in differences.keys(rows, settings, axis) if key != axis]


def _pages(items: list[T], size: int) -> Iterator[tuple[str, list[T]]]:
    """Of nearly equal lengths, so that none is left alone on the last."""
    count = -(-len(items) // size)
    for page in range(count):
        first, last = (-(-len(items) * edge // count) for edge in (page, page + 1))
        yield str(page + 1) if page else "", items[first:last]
