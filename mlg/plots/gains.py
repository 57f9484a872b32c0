"""Coded gains in dB, link by link."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlg.plots import style
from mlg.studies.rows import Row, grouped, text

_GROUP = 0.84  # of the distance between links, that one link's bars take
_BARS = 4  # for one link; fewer are not drawn thicker


def by_link(rows: list[Row], baselines: Collection[str]) -> Figure:
    """A panel for each m, and one for a radar. A design is hatched, in its detector's colour."""
    shown = [row for row in rows if row["detector"] not in baselines]
    panels = sorted(grouped(shown, ["m"]), key=lambda own: own[0]["m"] or math.inf)
    with style.figure(1.2 + 2.3 * len(panels), 3.7) as figure:
        grid, handles = figure.subplots(1, len(panels), squeeze=False)[0], dict[str, Any]()
        for axes, own in zip(grid, panels, strict=True):
            links = grouped(own, ["link", "code_k"])
            for place, entries in enumerate(links):
                handles |= _bars(axes, place, entries)
            if own[0]["m"] is None:
                names = [f"k = {each[0]['code_k']}" for each in links]
                heading = style.literal(own[0]["title"])
            else:
                names = [each[0]["title"] * (axes is grid[0]) for each in links]
                heading = f"m = {text(own[0]['m'])}, k = {own[0]['code_k']}"
                axes.sharex(grid[0])
            axes.set_yticks(range(len(links)), names)
            axes.set(title=heading, ylim=(len(links) - 0.5, -0.5))
            axes.axvline(0, color="black", lw=0.6)
            axes.set(xlabel="Gain (dB)", xmargin=0.22, axisbelow=True)
            axes.use_sticky_edges = False
            axes.grid(True, axis="x")
        figure.suptitle(
            f"Over the best simple receiver on 16-QAM, at a BLER of {rows[0]['target']:g} "
            f"and an INR of {rows[0]['inr_db']:g} dB",
            fontsize="medium",
        )
        columns = min(len(handles), 1 + len(panels) // 2 * 2)
        figure.legend(
            list(handles.values()), list(handles), loc="outside lower center", ncols=columns
        )
    return figure


def _bars(axes: Axes, place: int, rows: list[Row]) -> dict[str, Any]:
    looks, handles = style.detector_lines(row["detector"] for row in rows), {}
    step = _GROUP / max(len(rows), _BARS)
    for row, y in zip(
        rows, place + step * (np.arange(len(rows)) - (len(rows) - 1) / 2), strict=True
    ):
        colour, gain = looks[row["detector"]]["color"], row["gain_db"]
        hatched: dict[str, Any] = {"facecolor": "white", "hatch": "//////"}
        fill = {"facecolor": colour} if row["constellation"] == "qam" else hatched
        bar = axes.barh(y, gain or 0, 0.85 * step, edgecolor=colour, lw=0.5, **fill)
        handles[row["label"]] = bar
        ends = [row[f"gain_db_{end}"] for end in ("low", "high")]
        if None not in ends:
            axes.plot(ends, [y, y], color="#D55E00", lw=0.9, marker="|", ms=3)
        label = "none found" if gain is None else f"{round(gain, 1) + 0.0:+.1f}".replace("-", "−")
        label += " (open)" * (gain is not None and None in ends)
        right = max(x for x in (0, gain, *ends) if x is not None)
        axes.annotate(label, (right, y), (3, 0), textcoords="offset points", va="center", size=7)
    return handles
