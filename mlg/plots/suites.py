"""The figures of the uplink's two fixed suites: the radar benchmark, and the conformance tests."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mlg.plots import lines, style
from mlg.studies.metrics import QUANTITIES
from mlg.studies.rows import Row, as_shown, detector_label, grouped, grouped_by
from mlg.studies.uplink import conformance, suite

Figures = dict[str, Callable[[], Figure]]
_FILE_NAMES = {
    "throughput_mbps": ("throughput", "gain"),
    "throughput": ("share_of_peak", "share_of_peak_diff"),
}
_GROUP = 0.8  # of the distance between two groups, that one group's bars take
_TITLE = 88  # characters in a line, in a figure that is a page wide


def benchmark_figures(
    rows: list[Row],
    labels: Mapping[str, str],
    title: str | None = None,
    metric: str = "throughput_mbps",
) -> Figures:
    """A metric and its paired difference by name, for rows that share their conditions."""
    shown = list(map(as_shown, rows))
    along_levels = any(len(grouped(x, ["pulse_inr_db"])) > 1 for x in grouped(shown, ["scenario"]))
    draw = partial(_along_levels if along_levels else _by_scenario, labels=labels)
    conditions = f"Simulated: {suite.conditions(shown)}" if title is None else title
    names = _FILE_NAMES.get(metric, (metric, f"{metric}_diff"))
    figures: Figures = {names[0]: partial(draw, shown, metric, conditions)}
    if paired := [row for row in shown if row.get(f"{metric}_diff") is not None]:
        baseline = f"Paired, versus {detector_label(shown[0], labels)}"
        heading = ". ".join(filter(None, [baseline, conditions]))
        figures[names[1]] = partial(draw, paired, f"{metric}_diff", heading)
    return figures


def conformance_figures(
    rows: list[Row], labels: Mapping[str, str], title: str | None = None
) -> Figures:
    """The margin to the standard's limit, and the paired gain over the first receiver."""
    shown = list(map(as_shown, rows))
    margins = [row | _margin_limits(row) for row in shown]
    quantity = "Margin to the limit of TS 38.104 (dB)"
    draw = partial(_bars, name_of=conformance.name_of, labels=labels, title=title or "")
    figures: Figures = {"conformance": partial(draw, margins, "margin_db", quantity)}
    if others := [row for row in shown if row["receiver"] != shown[0]["receiver"]]:
        quantity = f"Paired gain over {detector_label(shown[0], labels)} (dB)"
        if "gain_db" in others[0]:  # version 0.4 did not measure it
            figures["conformance_gain"] = partial(draw, others, "gain_db", quantity)
    return figures


def _margin_limits(row: Row) -> Row:
    ends = {"margin_db_low": row["required_db_high"], "margin_db_high": row["required_db_low"]}
    return {key: None if x is None else row["standard_db"] - x for key, x in ends.items()}


def _along_levels(rows: list[Row], metric: str, title: str, labels: Mapping[str, str]) -> Figure:
    """A panel for each scenario, with the first receiver's rate without interference across it."""
    panels, clear = [], None
    for own in grouped(rows, ["scenario"]):
        if own[0]["scenario"] == "none":
            clear = None if QUANTITIES[metric].signed else ("no interference", own[0][metric])
            continue
        scenario = suite.SCENARIOS[own[0]["scenario"]]
        axis = "pulse_inr_db" if scenario.radar else "inr_db"
        series = [
            (detector_label(line[0], labels), sorted(line, key=lambda row: row["pulse_inr_db"]))
            for line in grouped(own, ["receiver"])
        ]
        panels.append((series, lines.Frame(axis, labels.get(own[0]["scenario"], scenario.title))))
    return lines.side_by_side(panels, metric, title, clear)


def _by_scenario(rows: list[Row], metric: str, title: str, labels: Mapping[str, str]) -> Figure:
    name_of = suite.namer(rows, labels)
    return _bars(rows, metric, QUANTITIES[metric].axis_label, name_of, labels, title)


def _bars(
    rows: list[Row],
    column: str,
    quantity: str,
    name_of: Callable[[Row], str],
    labels: Mapping[str, str],
    title: str,
) -> Figure:
    """A group for each name, with a bar and its interval for each receiver."""
    groups = [name_of(own[0]) for own in grouped_by(rows, name_of)]
    by_receiver = grouped(rows, ["receiver"])
    looks = style.detector_lines(own[0]["receiver"] for own in by_receiver)
    step = _GROUP / len(by_receiver)
    with style.figure(6, 1.4 + len(groups) * (0.12 + 0.07 * len(by_receiver))) as figure:
        axes = figure.subplots()
        for index, own in enumerate(by_receiver):
            offset = step * (index - (len(by_receiver) - 1) / 2)
            places = [groups.index(name_of(row)) + offset for row in own]
            # An empty cell becomes NaN, which draws nothing.
            value, low, high = (
                np.array([row[column + end] for row in own], float) for end in ("", "_low", "_high")
            )
            look: dict[str, Any] = {"color": looks[own[0]["receiver"]]["color"], "alpha": 0.65}
            label = style.literal(detector_label(own[0], labels))
            axes.barh(places, value, 0.9 * step, label=label, **look)
            style.intervals(axes, places, value, low, high, "black", across=True)
        axes.axvline(0, color="black", lw=0.6)
        axes.set_yticks(range(len(groups)), groups)
        axes.set(xlabel=style.literal(quantity), ylim=(len(groups) - 0.5, -0.5), axisbelow=True)
        axes.grid(True, axis="x")
        figure.suptitle(style.literal(title, _TITLE), size=9)
        figure.legend(loc="outside lower center", ncols=3)
    return figure
