"""Rows of results as tables on the terminal."""

import math
import statistics
from collections.abc import Mapping

from mlg.detectors.analytic import LABELS
from mlg.studies import differences
from mlg.studies.measuring import Method
from mlg.studies.metrics import METRICS, has_interval, is_sampled, only_bounded, present
from mlg.studies.rows import Row, axis_label, detector_label, grouped, phrase, text

from ..running.terminal import table

_LOPSIDED = 30  # per cent; a wider interval is shown by its ends
_LEAST_PERCENT = 0.1  # a margin that rounded to 0.0 would read as exact
SPREAD = ("std", "min", "max")
_AT_BEST = "Each MCS was chosen first, and then simulated again on fresh samples."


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
            note += f" The peak is {part[0]['peak_mbps']:.3g} Mbit/s."
        note += " <: upper bound." * (not kind.more_is_better)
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


def differences_table(rows: list[Row], labels: dict[str, str], axis: str | None = None) -> None:
    """On a capture: each detector less the first, with the paired interval."""
    metrics = [m for m in present(rows) if any(row.get(f"{m}_diff") is not None for row in rows)]
    if not metrics:
        return
    first = next(row for row in rows if row.get(f"{metrics[0]}_diff") is None)
    apart = differences.keys(rows, (), axis) if axis else ["detector"]
    body = [
        [differences.legend_entry(row, apart, labels)]
        + [_span(row, f"{m}_diff", "+.4f") for m in metrics]
        for row in rows
        if row["detector"] != first["detector"]
    ]
    note = "Paired over the segments of the capture. An interval that excludes 0 ranks the two."
    header = ["", *(METRICS[name].label for name in metrics)]
    table(f"Difference from {detector_label(first, labels)}", header, body, note)


def gains(rows: list[Row], metric: str, axis: str, labels: dict[str, str]) -> None:
    """One row for each curve."""
    apart = [key for key in ("constellation", "detector") if len(grouped(rows, [key])) > 1]
    body = [
        [
            differences.legend_entry(row, apart, labels),
            _span(row, "required_db", ".2f") or row["target_status"],
            "" if row is rows[0] else _span(row, "gain_db", "+.2f"),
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
            _span(row, "required_db", ".2f") or row["target_status"],
            "baseline" if row["detector"] == row["over"] else _span(row, "gain_db", "+.2f"),
        ]
        for row in rows
    ]
    first = rows[0]
    heading = first["title"] + f", m = {text(first['m'])}" * (first["m"] is not None)
    heading += f", k = {first['code_k']}"
    table(heading, ["", f"SNR for a BLER of {first['target']:g} (dB)", "gain (dB)"], body)


def best_mcs(rows: list[Row], axis: str, labels: dict[str, str]) -> None:
    names = [own[0]["receiver"] for own in grouped(rows, ["receiver"])]
    body = [[text(own[0][axis]), *map(_at_mcs, own)] for own in grouped(rows, [axis])]
    header = [axis_label(axis), *(labels[name] for name in names)]
    table("Throughput (Mbit/s) at the best of the listed MCSs", header, body, _AT_BEST)


def conformance(rows: list[Row], labels: dict[str, str]) -> None:
    body = [
        [
            f"{row['fading']}, {row['doppler_hz']} Hz",
            *(str(row[key]) for key in ("mcs", "prbs", "antennas")),
            labels[row["receiver"]],
            _span(row, "required_db", ".1f") or "not reached",
            f"{row['standard_db']:.1f}",
            "" if row["margin_db"] is None else f"{row['margin_db']:.1f}",
            "passes" if row["passed"] else "undecided" if _may_pass(row) else "FAILS",
        ]
        for row in rows
    ]
    header = ["Fading", "MCS", "PRBs", "Antennas", "Receiver", "Needs", "Standard", "Margin", ""]
    note = "Simulated, with 95 % intervals. If a case is undecided or has a ?, raise max_frames."
    table("SNR (dB) for 70 % of the peak throughput, TS 38.104", header, body, note)


def _may_pass(row: Row) -> bool:
    least = row["required_db_low"]
    return row["required_db"] is not None and (least is None or least <= row["standard_db"])


def radar_benchmark(rows: list[Row], labels: dict[str, str]) -> None:
    """For one number of antennas."""
    body = [
        [own[0]["scenario"], text(own[0]["pulse_inr_db"]), *map(_at_mcs, own)]
        for own in grouped(rows, ["scenario", "pulse_inr_db"])
    ]
    costs = [statistics.fmean(x["ms_per_slot"] for x in own) for own in grouped(rows, ["receiver"])]
    body.append(["CPU ms for a slot", "", *(f"{cost:.1f}" for cost in costs)])
    heading = f"Throughput (Mbit/s) with HARQ, {phrase('antennas', rows[0]['antennas'])}"
    table(heading, ["Scenario", "Pulse INR (dB)", *labels.values()], body, _AT_BEST)


def scenarios(rows: list[Row], labels: dict[str, str], note: str) -> None:
    """Uplink receivers at one SNR, without HARQ."""
    body = [
        [own[0]["scenario"], *(_span(row, "bler", ".3f") for row in own)]
        for own in grouped(rows, ["scenario"])
    ]
    point = ", ".join(phrase(key, rows[0][key]) for key in ("snr_db", "mcs", "antennas"))
    table(f"BLER of first transmissions, {point}", ["Scenario", *labels.values()], body, note)


def _at_mcs(row: Row) -> str:
    return f"{_span(row, 'throughput_mbps', '.1f')} at MCS {row['mcs']}"


def _span(row: Row, column: str, form: str) -> str:
    value, low, high = (row.get(column + end) for end in ("", "_low", "_high"))
    ends = ", ".join("?" if end is None else format(end, form) for end in (low, high))
    return "" if value is None else f"{value:{form}} [{ends}]"
