"""Curves from rows of ``results.csv``."""

import math
import statistics
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter, LogLocator, NullFormatter, StrMethodFormatter
from matplotlib.transforms import offset_copy

from mlg import validation
from mlg.arrays import Array
from mlg.plots import style
from mlg.studies import differences
from mlg.studies.metrics import QUANTITIES, differences_in, has_interval, only_bounded, present
from mlg.studies.rows import BELIEF, Row, as_shown, axis_label, grouped, text, with_baseline
from mlg.validation import InputError

Rows = list[Row]
Series = list[tuple[str, Rows]]
_HANDLE = 8  # characters, that a legend entry's line is as wide as
_BELOW_LABELS = 4.0  # font sizes, that the ticks and the label of an axis take
_MARGIN_POINTS = 2
_ARROW_GAP = 2.5  # typographic points
_CROWDED = 0.3  # on a log axis, rates above this share its top few per cent


class Frame(NamedTuple):
    """The column along the horizontal axis, and the figure's title."""

    column: str
    title: str


def curves(
    rows: Any,
    metric: str | None = None,
    *,
    axis: str | None = None,
    scale: str | None = None,
    labels: Mapping[str, str] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot the rows of ``mlg.compare``, as a list or a DataFrame: a curve for each detector.

    Args:
        metric: by default the first that the rows have, of sep, ber, mi, gmi and bler. It may also
            be a paired difference, such as ``"throughput_mbps_diff"``.
        axis: the column to plot against; by default the one that was swept.
        scale: ``"log"`` or ``"linear"``. The default is log, unless most rates lie near 1.
        labels: legend entries by detector name.
    """
    rows = _records(rows)
    offered = [*present(rows), *differences_in(rows, present(rows))]
    metric = validation.choice("metric", metric or offered[0], offered)
    if QUANTITIES[metric].signed:
        rows = [row for row in with_baseline(rows, labels or {}) if row.get(metric) is not None]
    axis = validation.choice("axis", axis or differences.axis(rows) or "snr_db", rows[0])
    if not QUANTITIES[metric].per_detector:
        first = grouped(rows, ["detector"])[0]
        rows = [row | {"detector": None} for row in first]
    frame = Frame(axis, differences.shared_title(rows, labels, axis))
    return of_metric(series_of(rows, axis, labels), frame, metric, scale, ax)


def series_of(rows: Rows, axis: str, labels: Mapping[str, str] | None = None) -> Series:
    """One for each combination of whatever else differs. Both methods share a curve."""
    apart = [key for key in differences.keys(rows, (), axis) if key not in (axis, "method")]
    return [
        (differences.legend_entry(own[0], apart, labels), sorted(own, key=lambda row: row[axis]))
        for own in grouped(rows, apart)
    ]


def default_scale(rows: Rows, rate: str) -> str:
    known = [row[rate] for row in rows if row.get(rate) is not None]
    crowded = not QUANTITIES[rate].waterfall and statistics.median(known) > _CROWDED
    return "linear" if crowded or QUANTITIES[rate].more_is_better else "log"


def of_metric(
    series: Series,
    frame: Frame,
    rate: str = "sep",
    scale: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    if QUANTITIES[rate].waterfall:
        series = _around_waterfalls(series, frame.column, rate)
    scale = scale or default_scale([row for _, rows in series for row in rows], rate)
    validation.choice("scale", scale, ("log", "linear"))
    with style.panel(ax, height=_height(series)) as axes:
        _draw(axes, series, frame, rate, scale)
        _legend(axes, series, ours=ax is None)
    return style.figure_of(axes)


def _around_waterfalls(series: Series, axis: str, rate: str) -> Series:
    """Without the points at either end where every block is lost, or none is."""
    rows = [row for _, own in series for row in own if row.get(rate) is not None]
    levels = sorted({row[axis] for row in rows})
    flat = [{round(r[rate], 9) for r in rows if r[axis] == x} in ({0}, {1}) for x in levels]
    if all(flat):
        return series
    first, last = flat.index(False), len(flat) - flat[::-1].index(False)
    kept = levels[max(first - _MARGIN_POINTS, 0) : last + _MARGIN_POINTS]
    return [
        (label, _to_first_bound([r for r in own if r[axis] in kept], rate)) for label, own in series
    ]


def _to_first_bound(rows: Rows, rate: str) -> Rows:
    """Past a waterfall's end, further bounds would only crowd the figure."""
    while len(rows) > 1 and all(row.get(rate) == 0 for row in rows[-2:]):
        rows = rows[:-1]
    return rows


def close_ups(panels: list[tuple[Series, Frame]], floor: float) -> Figure:
    """SEP curves two abreast, from 1 down to ``floor`` on a linear scale."""
    with style.figure(7, 1.25 * len(panels)) as figure:
        grid = figure.subplots(len(panels) // 2, 2, squeeze=False)
        for axes, (series, frame) in zip(grid.flat, panels, strict=True):
            _draw(axes, series, frame, "sep", "linear")
            axes.legend()
            axes.set_ylim(floor, 1)
    return figure


def side_by_side(
    panels: list[tuple[Series, Frame]], rate: str, title: str, level: tuple[str, float] | None
) -> Figure:
    """Panels that share a linear axis and a legend. ``level`` is a named line across them all."""
    columns = min(len(panels), 4)
    lines = math.ceil(len(panels) / columns)
    with style.figure(max(1.8 * columns, 4.5), 0.8 + 1.8 * lines) as figure:
        grid = figure.subplots(lines, columns, sharey=True, squeeze=False)
        for axes, (series, frame) in zip(grid.flat, panels, strict=False):
            _draw(axes, series, frame, rate, "linear")
            if level is not None:
                axes.axhline(level[1], color="grey", lw=0.8, label=level[0])
        for axes in grid.flat[len(panels) :]:
            axes.remove()
        for axes in grid[:, 1:].flat:
            axes.set_ylabel("")
        if not QUANTITIES[rate].signed:
            grid[0, 0].set_ylim(bottom=0)
        figure.suptitle(style.literal(title), size=9)
        entries = grid[0, 0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside lower center", ncols=max(columns + 1, 3))
    return figure


def _draw(axes: Axes, series: Series, frame: Frame, rate: str, scale: str) -> None:
    """Integrated values as lines, Monte Carlo with error bars, and upper bounds as arrows."""
    arrow: dict[str, Any] = {"marker": r"$\downarrow$", "ls": "none", "ms": 7}
    any_bounded = False
    for index, ((label, rows), look) in enumerate(zip(series, _looks(series), strict=True)):
        rows = [row for row in rows if row.get(rate) is not None]
        axes.add_line(Line2D([], [], label=_entry(label), mfc="none", **look))
        methods = sorted({row["method"] for row in rows}, reverse=True)
        for method in methods:
            own = [row for row in rows if row["method"] == method]
            x = _places(own, series, frame)
            y, low, high = _columns(own, rate, f"{rate}_low", f"{rate}_high")
            bounded = np.array([only_bounded(row, rate) for row in own])
            y = np.where(bounded, np.nan, y)
            shown: dict[str, Any] = dict(look, mfc="none")
            if any(has_interval(row, rate) for row in own):
                shown["linestyle"] = look["linestyle"] if len(methods) == 1 else "none"
                axes.plot(x, y, **shown)
                style.intervals(axes, x, y, low, high, look["color"])
            else:
                shown["marker"] = look["marker"] if len(methods) == 1 else "none"
                axes.plot(x, y, markevery=_every(x, index), **shown)
            if bounded.any():
                # Curves often share a bound, so each one's arrows stand a little to the side.
                side = _ARROW_GAP * (index - (len(series) - 1) / 2)
                beside = offset_copy(axes.transData, style.figure_of(axes), side, units="points")
                axes.plot(x[bounded], high[bounded], color=look["color"], **arrow)
                axes.lines[-1].set_transform(beside)
                any_bounded = True
    if any_bounded:
        axes.add_line(Line2D([], [], label="upper bound", color="grey", **arrow))
    axes.set_yscale(scale)
    if QUANTITIES[rate].signed:
        axes.axhline(0, color="grey", lw=0.8)
    if not QUANTITIES[rate].more_is_better:
        axes.set_ylim(top=min(axes.get_ylim()[1], 1.5 if scale == "log" else 1.02))
    _dress(axes, frame, QUANTITIES[rate].axis_label)


def gaps(series: Series, frame: Frame) -> Figure:
    """Each detector's SEP over that of exact ML, which a plot across decades hides."""
    with style.figure(height=_height(series)) as figure:
        axes = figure.subplots()
        for index, (label, rows) in enumerate(series):
            own = [row for row in rows if row["method"] == rows[0]["method"]]
            x = _places(own, series, frame)
            gap, sep, low, high = _columns(own, "gap_to_ml", "sep", "sep_low", "sep_high")
            look: dict[str, Any] = _looks(series)[index] | {"label": _entry(label), "mfc": "none"}
            axes.plot(x, 1 + gap, markevery=_every(x, index), **look)
            ratio = (1 + gap) / np.where(low > 0, sep, np.nan)
            axes.fill_between(x, low * ratio, high * ratio, color=look["color"], alpha=0.2, lw=0)
        if axes.get_ylim()[1] > 5:
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter(LogFormatter())
            axes.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.4)))
        _legend(axes, series)
        _dress(axes, frame, "SEP / SEP of exact ML")
    return figure


def bands(series: Series, frame: Frame, columns: tuple[str, str, str], quantity: str) -> Figure:
    """The first of ``columns`` as a line, in a band between the other two."""
    with style.figure(3.5, 3.1) as figure:
        axes = figure.subplots()
        for (label, rows), look in zip(series, _looks(series), strict=True):
            x, y, low, high = _columns(rows, frame.column, *columns)
            axes.plot(x, y, label=style.literal(label), mfc="none", **look)
            axes.fill_between(x, low, high, color=look["color"], alpha=0.15, lw=0)
        figure.legend(loc="outside lower center", ncols=4, columnspacing=1)
        _dress(axes, frame, quantity)
    return figure


def _looks(series: Series) -> list[dict[str, Any]]:
    """A detector keeps its colour. Its curves differ by their lines, unless it has them all."""
    names = [str(rows[0].get("detector")) if rows else "" for _, rows in series]
    if len(set(names)) == 1 < len(names):
        return [style.line(index) for index in range(len(series))]
    own = style.detector_lines(names)
    if len(own) == len(names):
        return [own[name] for name in names]
    turns = [names[:index].count(name) for index, name in enumerate(names)]
    return [style.line(k) | {"color": own[x]["color"]} for k, x in zip(turns, names, strict=True)]


def _legend_shape(series: Series) -> tuple[int, int]:
    """The lines and columns of a legend below the axes, where it hides no curve or bar."""
    labels = [_entry(label) for label, _ in series]
    most = max(style.COLUMN // (max(map(len, labels)) + _HANDLE), 1)
    lines = math.ceil(sum(1 + label.count("\n") for label in labels) / most)
    return lines, min(most, math.ceil(len(labels) / lines))


def _height(series: Series) -> float:
    return 2.8 + 0.17 * _legend_shape(series)[0]


def _entry(label: str) -> str:
    return style.literal(label, style.COLUMN)


def _legend(axes: Axes, series: Series, ours: bool = True) -> None:
    """The room below the axes is ours only in a figure that we made."""
    below = {"loc": "upper center", "bbox_to_anchor": (0.45, 0), "borderaxespad": _BELOW_LABELS}
    shape = {"ncols": _legend_shape(series)[1], "columnspacing": 1}
    axes.legend(**(below | shape if ours else {}))


def _dress(axes: Axes, frame: Frame, quantity: str) -> None:
    least, most = axes.dataLim.intervalx
    if (
        frame.column.removeprefix(BELIEF)
        in ("m", "pilots", "order", "duty", "length", "a", "coherence", "subcarriers")
        and most >= 4 * least > 0
    ):
        axes.set_xscale("log", base=2 if frame.column == "order" else 10)
        if frame.column != "order" and most <= 200 * least:
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(
        xlabel=style.literal(axis_label(frame.column)),
        ylabel=quantity,
        title=style.literal(frame.title, style.COLUMN),
    )
    axes.grid(True)


def _places(rows: Rows, series: Series, frame: Frame) -> Array:
    """An axis that reaches infinity, as the Rice factor's may, is one of names."""
    named = any(row[frame.column] == np.inf for _, own in series for row in own)
    return np.array([text(row[frame.column]) if named else row[frame.column] for row in rows])


def _every(x: Array, index: int) -> tuple[int, int]:
    """On a dense curve, mark only some points, and other ones than the next curve does."""
    step = 1 + len(x) // 16 if len(x) > 24 else 1
    return index % step, step


def _columns(rows: Rows, *names: str) -> list[Array]:
    """Empty cells become NaN, which leaves a gap in the line."""
    return [np.array([row[name] for row in rows], dtype=np.float64) for name in names]


def _records(rows: Any) -> Rows:
    """A DataFrame marks an empty cell as NaN, which is the only value unequal to itself."""
    listed = rows.to_dict("records") if hasattr(rows, "to_dict") else list(rows)
    if not listed or not all(isinstance(x, dict) and "detector" in as_shown(x) for x in listed):
        raise InputError("curves takes one or more rows, as mlg.compare returns them")
    return [as_shown({k: x if x == x else None for k, x in row.items()}) for row in listed]
