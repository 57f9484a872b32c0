"""Detectors side by side: leaderboards and the robustness map."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from mlg.plots import style
from mlg.studies.metrics import METRICS, QUANTITIES, only_bounded
from mlg.studies.rows import Row


def leaderboard(rows: list[Row], labels: dict[str, str], metric: str = "sep") -> Figure:
    """One panel a scenario. Bars span the seeds, or the value's own interval if that is wider."""
    scenarios = list(dict.fromkeys(row["scenario"] for row in rows))
    names = [name for name in labels if any(row["detector"] == name for row in rows)]
    looks = style.detector_lines(names)
    with style.figure(1.2 + 1.5 * max(len(scenarios), 1.5), 0.9 + 0.2 * len(names)) as figure:
        grid = figure.subplots(1, len(scenarios), sharey=True, squeeze=False)[0]
        for axes, scenario in zip(grid, scenarios, strict=True):
            for row in (row for row in rows if row["scenario"] == scenario):
                place = names.index(row["detector"])
                ends = [row[f"{metric}_{end}"] for end in ("min", "low", "max", "high")]
                _dot(axes, place, row, metric, (min(ends), max(ends)), looks)
            axes.set(title=style.literal(scenario), xlabel=METRICS[metric].axis_label)
            axes.margins(x=0.12)
            axes.locator_params(axis="x", nbins=3)
            axes.grid(True)
        grid[0].set_yticks(range(len(names)), [style.literal(labels[name]) for name in names])
        grid[0].invert_yaxis()
    return figure


def rate_against_cost(rows: list[Row], labels: dict[str, str]) -> Figure:
    """One panel a scenario. Learned detectors are hollow, and bars are the GMI's intervals."""
    scenarios = list(dict.fromkeys(row["scenario"] for row in rows))
    names = [name for name in labels if any(row["detector"] == name for row in rows)]
    columns = len(scenarios) if len(scenarios) <= 3 else math.ceil(math.sqrt(len(scenarios)))
    lines, handles = math.ceil(len(scenarios) / columns), {}
    looks = style.detector_lines(names)
    height = max(0.4 + 2 * lines, 0.3 + 0.19 * len(names))
    with style.figure(1.9 + 2.3 * columns, height) as figure:
        for place, scenario in enumerate(scenarios, 1):
            axes = figure.add_subplot(lines, columns, place, xscale="log")
            for row in (row for row in rows if row["scenario"] == scenario):
                look: dict[str, Any] = looks[name := row["detector"]] | {"linestyle": "none"}
                bar = np.array([[row["gmi"] - row["gmi_low"]], [row["gmi_high"] - row["gmi"]]])
                face = "white" if row["parameters"] else look["color"]
                cost = 1e6 / row["llr_symbols_per_s"]
                handles[name] = axes.errorbar(cost, row["gmi"], bar.clip(0), mfc=face, ms=5, **look)
            axes.set(title=style.literal(scenario), xlabel="LLR time (µs a symbol)")
            axes.set_ylabel(METRICS["gmi"].axis_label)
            axes.grid(True)
        shown = [style.literal(labels[name]) for name in names]
        figure.legend([handles[name][0] for name in names], shown, loc="outside right center")
    return figure


def heat_map(rows: list[Row], labels: dict[str, str], title: str) -> Figure:
    """Cells show the SEP, and are shaded by the gap to exact ML on the true channel."""
    truths = list(dict.fromkeys(row["mismatch"] for row in rows))
    names = [name for name in labels if any(row["detector"] == name for row in rows)]
    gaps = np.full((len(names), len(truths)), np.nan)
    with style.figure(7.2, 1.3 + 0.25 * len(names)) as figure:
        axes = figure.subplots()
        for row in rows:
            y, x = names.index(row["detector"]), truths.index(row["mismatch"])
            gaps[y, x] = np.nan if row["gap_to_ml"] is None else 100 * max(row["gap_to_ml"], 0)
            text = f"<{row['sep_high']:.0e}" if only_bounded(row) else f"{row['sep']:#.3g}"
            axes.text(x, y, text, ha="center", va="center", fontsize=7)
        image = axes.imshow(gaps, cmap="Oranges", norm=PowerNorm(0.5, 0), aspect="auto", alpha=0.75)
        figure.colorbar(image, label="SEP above exact ML (%)", pad=0.02)
        axes.set_xticks(range(len(truths)), truths, rotation=30, ha="right")
        axes.set_yticks(range(len(names)), [style.literal(labels[name]) for name in names])
        axes.set(xlabel="True channel", title=style.literal(title))
    return figure


def dots(
    entries: list[tuple[str, Row]], title: str, metric: str = "sep", scale: str | None = None
) -> Figure:
    """One value a line, with its interval."""
    looks = style.detector_lines(str(row.get("detector")) for _, row in entries)
    longest = max(len(label) for label, _ in entries)
    height = 1 + 0.2 * len(entries) + 0.3 * (len(title) // style.COLUMN)
    with style.figure(3.5 + 0.06 * longest, height) as figure:
        axes = figure.subplots()
        for place, (_, row) in enumerate(entries):
            _dot(axes, place, row, metric, (row[f"{metric}_low"], row[f"{metric}_high"]), looks)
        axes.set_yticks(range(len(entries)), [style.literal(label) for label, _ in entries])
        highs = [row[f"{metric}_high"] for _, row in entries]
        wide = not QUANTITIES[metric].more_is_better and max(highs) > 10 * min(highs)
        if QUANTITIES[metric].signed:
            axes.axvline(0, color="grey", lw=0.8)
        if scale == "log" or (scale is None and wide):
            axes.set_xscale("log")
        else:
            axes.locator_params(axis="x", nbins=4)
        axes.set_xlabel(QUANTITIES[metric].axis_label)
        axes.set(title=style.literal(title, style.COLUMN), ylim=(len(entries) - 0.5, -0.5))
        axes.grid(True)
    return figure


def _dot(
    axes: Axes, place: int, row: Row, metric: str, span: tuple[float, float], looks: dict[str, Row]
) -> None:
    """An upper bound is an arrowhead, and a learned detector is hollow."""
    value, colour = row[metric], looks[str(row.get("detector"))]["color"]
    low, high = span
    if not only_bounded(row, metric):
        style.intervals(axes, place, value, low, high, colour, across=True)
        face = "white" if row.get("parameters") else colour
        axes.plot(value, place, marker="o", color=colour, mfc=face)
    else:
        axes.plot(high, place, marker="<", color=colour)
