"""Rows of results as tables on the terminal."""

import math
from collections.abc import Mapping, Sequence

from mlg.detectors.analytic import LABELS
from mlg.studies import differences
from mlg.studies.measuring import Method
from mlg.studies.metrics import (
    METRICS,
    QUANTITIES,
    differences_in,
    has_interval,
    is_sampled,
    only_bounded,
    present,
)
from mlg.studies.rows import Row, axis_label, detector_label, entry_label, grouped, text

from ..running.terminal import table

_LOPSIDED = 30  # per cent; a wider interval is shown by its ends
_LEAST_PERCENT = 0.1  # a margin that rounded to 0.0 would read as exact
_ENOUGH_FRAMES = 20  # with fewer, a paired interval misses too often under slow fading
UNEQUAL_FRAMES = "Where one of two stopped sooner, only the frames that both met count."
SPREAD = ("std", "min", "max")


def rate(row: Row, name: str = "sep") -> str:
    """A value with its uncertainty, or an upper bound where it cannot be told from zero."""
    if (value := row.get(name)) is None:
        return "–"
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    margin = max(high - value, value - low)
    if METRICS[name].more_is_better:
        if not has_interval(row, name):
            return f"{value:.3f}"
        # A throughput's interval is lopsided, so it is always shown by its ends.
        possible = "receiver" not in row and margin <= value <= math.log2(row["order"]) - margin
        return f"{value:.3f} " + (f"±{margin:.3f}" if possible else f"[{low:.3f}, {high:.3f}]")
    if only_bounded(row, name):
        return f"<{high:.2e}"
    shown = f"{value:.4f}" if value >= 0.1 else f"{value:.3e}"
    if not has_interval(row, name):
        return shown
    percent = max(100 * margin / value, _LEAST_PERCENT)
    if value + margin > 1:
        return f"{shown} [{low:.4g}, {high:.4g}]"
    if percent > _LOPSIDED:
        return f"{shown} [{low:.2g}, {high:.2g}]"
    return f"{shown} ±{percent:.{int(percent < 10)}f}%"


def gap(row: Row, digits: int = 1) -> str:
    excess = row["gap_to_ml"]
    if excess is None:
        return ""
    # Adding zero turns a rounded −0.0 into +0.0.
    return (
        f"{round(100 * excess, digits) + 0.0:+.{digits}f}%" if excess < 9 else f"×{1 + excess:.3g}"
    )


def detectors(title: str, labels: list[str], rows: list[Row], note: str = "") -> None:
    """Detectors at one operating point."""
    further = [name for name in METRICS if name in rows[0]][1:]
    body = [
        [label, rate(row), gap(row, 2), *(rate(row, name) for name in further)]
        for label, row in zip(labels, rows, strict=True)
    ]
    counted = rows[0]["method"] == "monte_carlo"
    how = "Monte Carlo, ± at 95 % confidence." if counted else "Integrated numerically, to 0.1 %."
    table(
        title,
        ["Detector", "SEP", "gap to ML", *(METRICS[name].label for name in further)],
        body,
        f"{how} {note}",
    )


def sweep(rows: list[Row], metric: str, axis: str, labels: dict[str, str], method: Method) -> None:
    """A table for each method: a line for each constellation and point, and detectors abreast."""
    kind = METRICS[metric]
    within = f"{method.tol:g} bit" if kind.more_is_better else f"{100 * method.tol:g} %"
    several = len(grouped(rows, ["constellation"])) > 1
    confidence = f"{100 * method.confidence:g} %"
    for part in grouped([row for row in rows if metric in row], ["method"]):
        lines = grouped(part, ["constellation", axis])
        columns = [["", *(line[0]["constellation"] for line in lines)]] * several
        columns.append([axis_label(axis), *(text(line[0][axis]) for line in lines)])
        for first, *_ in grouped(part, ["detector"])[: None if kind.per_detector else 1]:
            # A default waterfall has no rows past its end.
            own = [next((r for r in x if r["detector"] == first["detector"]), {}) for x in lines]
            label = detector_label(first, labels) if kind.per_detector else kind.label
            columns.append([label, *(rate(row, metric) for row in own)])
            gaps = metric == "sep" and any(row["gap_to_ml"] is not None for row in own)
            if gaps and label != LABELS["ml"]:
                columns.append(["gap", *map(gap, own)])
        note = f"Integrated numerically, to {within}."
        if is_sampled(part[0], metric):
            note = f"Monte Carlo, ± or [ ] at {confidence} confidence."
        if seeds := max(row.get("seeds") or 0 for row in part):
            note += f" Models: the mean of {seeds} trainings, and its {confidence} interval."
        if metric == "throughput" and len(grouped(part, ["peak_mbps"])) == 1:
            note += f" These are shares of the peak, which is {part[0]['peak_mbps']:.3g} Mbit/s."
        cells = [cell for column in columns for cell in column[1:]]
        note += " ±%: a share of the value." * any("±" in x and "%" in x for x in cells)
        note += " <: upper bound." * any(cell.startswith("<") for cell in cells)
        note += " gap: SEP above exact ML." * any(column[0] == "gap" for column in columns)
        header, *body = map(list, zip(*columns, strict=True))
        heading = f"{kind.axis_label}, {differences.shared_title(part, labels, axis)}"
        table(heading, header, body, note)


def spread(row: Row, metric: str) -> list[str]:
    """The cells under ``SPREAD``, for a mean over seeds."""
    if row.get(f"{metric}_std") is None:
        return [""] * len(SPREAD)
    return [f"{row[f'{metric}_std']:.2g}", *(f"{row[f'{metric}_{x}']:.5g}" for x in SPREAD[1:])]


def means(rows: list[Row], keys: list[str], metric: str, labels: Mapping[str, str]) -> None:
    """Means over seeds."""
    body = [
        [
            differences.legend_entry(row, keys, labels),
            str(row.get("seeds") or 1),
            rate(row, metric),
            *spread(row, metric),
        ]
        for row in rows
        if row.get(metric) is not None
    ]
    note = "± or [ ]: the confidence interval of the mean. std: the seeds' standard deviation."
    heading = (
        f"{METRICS[metric].axis_label} over the seeds, {differences.shared_title(rows, labels)}"
    )
    table(heading, ["", "seeds", "mean", *SPREAD], body, note)


def differences_table(
    rows: list[Row],
    labels: dict[str, str],
    axis: str | None = None,
    metrics: Sequence[str] | None = None,
    confidence: float = 0.95,
) -> None:
    """On the uplink or a capture: each receiver or detector less the first, paired."""
    if not (columns := differences_in(rows, metrics or present(rows))):
        return
    first = next(row for row in rows if row.get(columns[0]) is None)
    apart = differences.keys(rows, (), axis) if axis else ["detector"]
    body = [
        [differences.legend_entry(row, apart, labels)]
        + [span(row, name, f"+.{QUANTITIES[name].decimals_in(row)}f") for name in columns]
        for row in rows
        if any(row.get(key) != first.get(key) for key in ("detector", "constellation"))
    ]
    header = ["", *(QUANTITIES[name].axis_label for name in columns)]
    note = paired_note(rows, confidence)
    table(f"Difference from {entry_label(first, rows, labels)}", header, body, note)


def paired_note(rows: list[Row], confidence: float = 0.95) -> str:
    parts = "frame" if "receiver" in rows[0] else "segment of the capture"
    note = f"Paired by {parts}, at {100 * confidence:g} % confidence."
    if len({row.get("frames") for row in rows} - {None}) > 1:
        note += f" {UNEQUAL_FRAMES}"
    return f"{note} {few_frames_note(rows) or 'An interval that excludes 0 ranks the two.'}"


def few_frames_note(rows: list[Row]) -> str:
    if any((row.get("frames") or _ENOUGH_FRAMES) < _ENOUGH_FRAMES for row in rows):
        return f"With fewer than {_ENOUGH_FRAMES} frames, this is only a guide."
    return ""


def gains(rows: list[Row], metric: str, axis: str, labels: dict[str, str]) -> None:
    """One row for each curve."""
    apart = [key for key in ("constellation", "detector") if len(grouped(rows, [key])) > 1]
    body = [
        [
            differences.legend_entry(row, apart, labels),
            span(row, "required_db", ".2f") or row["target_status"],
            "" if row is rows[0] else span(row, "gain_db", "+.2f"),
        ]
        for row in rows
    ]
    note = (
        "The target holds from there to the end of the sweep. Gain: dB less than the first needs."
    )
    heading = f"{METRICS[metric].label} of {rows[0]['target']:g}"
    table(heading, ["", axis_label(axis), "gain (dB)"], body, note)


def link_gains(rows: list[Row]) -> None:
    """The receivers on one link."""
    body = [
        [
            row["label"],
            span(row, "required_db", ".2f") or row["target_status"],
            "baseline" if row["detector"] == row["over"] else span(row, "gain_db", "+.2f"),
        ]
        for row in rows
    ]
    first = rows[0]
    heading = first["title"] + f", m = {text(first['m'])}" * (first["m"] is not None)
    heading += f", k = {first['code_k']}"
    table(heading, ["", f"SNR for a BLER of {first['target']:g} (dB)", "gain (dB)"], body)


def span(row: Row, column: str, form: str) -> str:
    value, low, high = (row.get(column + end) for end in ("", "_low", "_high"))
    ends = ", ".join("?" if end is None else format(end, form) for end in (low, high))
    return "" if value is None else f"{value:{form}} [{ends}]"
