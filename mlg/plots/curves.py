"""Curves from rows of ``results.csv``."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter, LogLocator, NullFormatter, StrMethodFormatter

from mlg.arrays import Floats
from mlg.plots import style
from mlg.plots.rows import Row, only_bounded

Rows = list[Row]
Series = list[tuple[str, Rows]]
_LEGEND_ROOM = 110  # characters, in all, that fit beside the curves


class Frame(NamedTuple):
    """The column along the horizontal axis, its label, and the figure's title."""

    column: str
    label: str
    title: str


def error_rates(series: Series, frame: Frame, rate: str = "sep") -> Figure:
    with style.figure(height=_height(series)) as figure:
        _error_rates(figure.subplots(), series, frame, rate)
    return figure


def close_ups(panels: list[tuple[Series, Frame]], floor: float) -> Figure:
    """SEP curves two abreast, from 1 down to ``floor`` on a linear scale."""
    with style.figure(7, 1.25 * len(panels)) as figure:
        grid = figure.subplots(len(panels) // 2, 2, squeeze=False)
        for axes, (series, frame) in zip(grid.flat, panels, strict=True):
            _error_rates(axes, series, frame, "sep")
            axes.set(yscale="linear", ylim=(floor, 1))
    return figure


def _error_rates(axes: Axes, series: Series, frame: Frame, rate: str) -> None:
    """Quadrature as lines, Monte Carlo with error bars, and upper bounds as arrows."""
    keys: dict[str, Artist] = {}
    for index, (label, rows) in enumerate(series):
        look = style.line(index)
        keys[label] = Line2D([], [], markerfacecolor="none", **look)
        methods = sorted({row["method"] for row in rows}, reverse=True)
        for method in methods:
            own = [row for row in rows if row["method"] == method]
            x, y, low, high = _columns(own, frame.column, rate, f"{rate}_low", f"{rate}_high")
            bounded = np.array([only_bounded(row, rate) for row in own])
            y = np.where(bounded, np.nan, y)
            shown: dict[str, Any] = dict(look, mfc="none")
            if method == "monte_carlo":
                shown["linestyle"] = look["linestyle"] if len(methods) == 1 else "none"
                axes.errorbar(x, y, (y - low, high - y), elinewidth=0.7, capsize=1.5, **shown)
            else:
                shown["marker"] = look["marker"] if len(methods) == 1 else "none"
                axes.plot(x, y, markevery=_every(x, index), **shown)
            if bounded.any():
                arrow: dict[str, Any] = {"marker": r"$\downarrow$", "ls": "none", "ms": 7}
                axes.plot(x[bounded], high[bounded], color=look["color"], **arrow)
                keys["upper bound"] = Line2D([], [], color="grey", **arrow)
    if "upper bound" in keys:
        keys["upper bound"] = keys.pop("upper bound")
    axes.set_yscale("log")
    axes.set_ylim(top=min(axes.get_ylim()[1], 1.5))
    _legend(axes, keys, series)
    _dress(axes, frame, rate.upper())


def gaps(series: Series, frame: Frame) -> Figure:
    """Each detector's SEP over that of exact ML, which a plot across decades hides."""
    with style.figure(height=_height(series)) as figure:
        axes, keys = figure.subplots(), dict[str, Artist]()
        for index, (label, rows) in enumerate(series):
            own = [row for row in rows if row["method"] == rows[0]["method"]]
            x, gap, sep, low, high = _columns(
                own, frame.column, "gap_to_ml", "sep", "sep_low", "sep_high"
            )
            look = style.line(index)
            (keys[label],) = axes.plot(x, 1 + gap, markevery=_every(x, index), mfc="none", **look)
            ratio = (1 + gap) / np.where(low > 0, sep, np.nan)
            axes.fill_between(x, low * ratio, high * ratio, color=look["color"], alpha=0.2, lw=0)
        if axes.get_ylim()[1] > 5:
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter(LogFormatter())
            axes.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.4)))
        _legend(axes, keys, series)
        _dress(axes, frame, "SEP / SEP of exact ML")
    return figure


def bands(series: Series, frame: Frame, columns: tuple[str, str, str], quantity: str) -> Figure:
    """The first of ``columns`` as a line, in a band between the other two."""
    with style.figure(3.5, 3.1) as figure:
        axes = figure.subplots()
        for index, (label, rows) in enumerate(series):
            x, y, low, high = _columns(rows, frame.column, *columns)
            look = style.line(index)
            axes.plot(x, y, label=style.literal(label), mfc="none", **look)
            axes.fill_between(x, low, high, color=look["color"], alpha=0.15, lw=0)
        figure.legend(loc="outside lower center", ncols=4, columnspacing=1)
        _dress(axes, frame, quantity)
    return figure


def _lines_below(series: Series) -> int:
    """The lines of a legend that would hide the curves, and so goes below them; else none."""
    labels = [style.literal(label, style.COLUMN) for label, _ in series]
    crowded = len(labels) * max(map(len, labels)) > _LEGEND_ROOM
    return sum(1 + label.count("\n") for label in labels) if crowded else 0


def _height(series: Series) -> float:
    return 2.8 + 0.17 * _lines_below(series)


def _legend(axes: Axes, keys: dict[str, Artist], series: Series) -> None:
    entries = list(keys.values()), [style.literal(label, style.COLUMN) for label in keys]
    if _lines_below(series):
        axes.figure.legend(*entries, loc="outside lower center")
    else:
        axes.legend(*entries)


def _dress(axes: Axes, frame: Frame, quantity: str) -> None:
    least, most = axes.dataLim.intervalx
    if frame.column in ("m", "pilots", "order") and most >= 4 * least:
        axes.set_xscale("log", base=2 if frame.column == "order" else 10)
        if frame.column != "order" and most <= 200 * least:
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(
        xlabel=style.literal(frame.label),
        ylabel=quantity,
        title=style.literal(frame.title, style.COLUMN),
    )
    axes.grid(True)


def _every(x: Floats, index: int) -> tuple[int, int]:
    """On a dense curve, mark only some points, and other ones than the next curve does."""
    step = 1 + len(x) // 16 if len(x) > 24 else 1
    return index % step, step


def _columns(rows: Rows, *names: str) -> list[Floats]:
    """Empty cells become NaN, which leaves a gap in the line."""
    return [np.array([row[name] for row in rows], dtype=np.float64) for name in names]
