"""Detectors side by side: leaderboards and the robustness map."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from mlg.plots import style
from mlg.studies.rows import Row, only_bounded


def leaderboard(rows: list[Row], labels: dict[str, str]) -> Figure:
    """One panel a scenario. Bars span the seeds, or the SEP's own interval if that is wider."""
    scenarios = list(dict.fromkeys(row["scenario"] for row in rows))
    names = [name for name in labels if any(row["detector"] == name for row in rows)]
    with style.figure(1.2 + 1.5 * max(len(scenarios), 1.5), 0.9 + 0.2 * len(names)) as figure:
        grid = figure.subplots(1, len(scenarios), sharey=True, squeeze=False)[0]
        for axes, scenario in zip(grid, scenarios, strict=True):
            for row in (row for row in rows if row["scenario"] == scenario):
                place = names.index(row["detector"])
                low, high = (
                    min(row["sep_min"], row["sep_low"]),
                    max(row["sep_max"], row["sep_high"]),
                )
                _dot(axes, place, row, low, high, int(row["parameters"] > 0))
            axes.set(title=style.literal(scenario), xlabel="SEP")
            axes.margins(x=0.12)
            axes.locator_params(axis="x", nbins=3)
            axes.grid(True)
        grid[0].set_yticks(range(len(names)), [style.literal(labels[name]) for name in names])
        grid[0].invert_yaxis()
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


def dots(entries: list[tuple[str, Row]], title: str) -> Figure:
    """One SEP a line, with its interval."""
    longest = max(len(label) for label, _ in entries)
    with style.figure(3.5 + 0.06 * longest, 1 + 0.2 * len(entries)) as figure:
        axes = figure.subplots()
        for place, (_, row) in enumerate(entries):
            _dot(axes, place, row, row["sep_low"], row["sep_high"], 0)
        axes.set_yticks(range(len(entries)), [style.literal(label) for label, _ in entries])
        highs = [row["sep_high"] for _, row in entries]
        if max(highs) > 10 * min(highs):
            axes.set_xscale("log")
        else:
            axes.locator_params(axis="x", nbins=4)
        axes.set_xlabel("SEP")
        axes.set(title=style.literal(title, style.COLUMN), ylim=(len(entries) - 0.5, -0.5))
        axes.grid(True)
    return figure


def _dot(axes: Axes, place: int, row: Row, low: float, high: float, kind: int) -> None:
    """An upper bound is an arrowhead."""
    sep, colour = row["sep"], style.line(kind)["color"]
    if not only_bounded(row):
        bar = [[max(sep - low, 0)], [max(high - sep, 0)]]
        axes.errorbar(sep, place, xerr=bar, marker="o", color=colour, capsize=2)
    else:
        axes.plot(high, place, marker="<", color=colour)
