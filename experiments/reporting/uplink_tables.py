"""The uplink's own tables on the terminal."""

import math
import statistics
from collections.abc import Callable, Mapping
from functools import partial

from mlg.studies import differences
from mlg.studies.rows import Row, as_shown, axis_label, entry_label, grouped, phrase, text
from mlg.studies.uplink import suite
from mlg.studies.uplink.study import Entry

from ..running.terminal import table
from .printing import paired_note, span

_AT_BEST = "Each MCS was chosen first, and then simulated again on fresh samples."
_FRAMES_TIMES_TARGET = 8  # half as many bound a BLER by the target only if no block is lost
_Lines = list[tuple[list[str], list[Row]]]  # each line's leading cells, and its row by receiver


def best_mcs(rows: list[Row], axis: str, labels: Mapping[str, str], confidence: float) -> None:
    lines = [([text(own[0][axis])], own) for own in grouped(rows, [axis])]
    header, body = _abreast([axis_label(axis)], lines, _at_mcs, labels)
    table("Throughput (Mbit/s) at the best of the listed MCSs", header, body, _AT_BEST)
    heading = "Gain in Mbit/s at the best MCSs"
    _differences(heading, [axis_label(axis)], lines, "throughput_mbps", "+.3f", labels, confidence)


def required(rows: list[Row], level: str, labels: Mapping[str, str], confidence: float) -> None:
    """One row for each receiver and link. ``level`` is the column that was searched."""
    apart = differences.keys(rows, (), None)
    body = [
        [
            differences.legend_entry(row, apart, labels),
            span(row, "required_db", ".2f") or row["target_status"],
            "" if Entry.of(row) == Entry.of(rows[0]) else span(row, "gain_db", "+.2f"),
        ]
        for row in rows
    ]
    note = f"Gain: dB less than the first needs. {paired_note(rows, confidence)}"
    if any("?" in line[1] or line[1] == "too few trials" for line in body):
        enough = math.ceil(_FRAMES_TIMES_TARGET / rows[0]["target"])
        note += f" Too few frames to give every limit; raise max_frames, to {enough} or more."
    heading = f"BLER of {rows[0]['target']:g} for first transmissions"
    table(heading, ["", axis_label(level), "gain (dB)"], body, note)


def conformance(rows: list[Row], labels: Mapping[str, str]) -> None:
    header = ["Fading", "MCS", "PRBs", "Antennas", "Receiver", "Needs", "Standard", "Margin", ""]
    body = [
        [
            f"{row['fading']}, {row['doppler_hz']} Hz",
            *(str(row[key]) for key in ("mcs", "prbs", "antennas")),
            labels[row["receiver"]],
            span(row, "required_db", ".1f") or "not reached",
            f"{row['standard_db']:.1f}",
            "" if row["margin_db"] is None else f"{row['margin_db']:.1f}",
            _verdict(row),
        ]
        for row in rows
    ]
    note = "Simulated, with 95 % intervals. If a case is undecided or has a ?, raise max_frames."
    if len(labels) > 1:
        header.append("Gain")
        note += " The gain is over the first receiver, and paired by frame."
        for row, line in zip(rows, body, strict=True):
            is_first = row["receiver"] == rows[0]["receiver"]
            line.append("" if is_first else span(row, "gain_db", "+.2f"))
    table("SNR (dB) for 70 % of the peak throughput, TS 38.104", header, body, note)


def _verdict(row: Row) -> str:
    """Of a conformance test."""
    if row["passed"]:
        return "passes"
    least = row["required_db_low"]
    may_pass = row["required_db"] is not None and (least is None or least <= row["standard_db"])
    return "undecided" if may_pass else "FAILS"


def radar_benchmark(rows: list[Row], labels: Mapping[str, str]) -> None:
    """For one number of antennas."""
    leading = ["Scenario", "INR (dB)"]
    lines = [
        ([own[0]["scenario"], text(own[0]["pulse_inr_db"])], own)
        for own in grouped(rows, ["scenario", "pulse_inr_db"])
    ]
    is_fixed = rows[0]["fixed_mcs"] is not None
    cell = partial(span, column="throughput_mbps", form=".1f") if is_fixed else _at_mcs
    header, body = _abreast(leading, lines, cell, labels)
    costs = ([x["ms_per_slot"] for x in own] for own in grouped(rows, ["receiver"]))
    means = ["" if None in own else f"{statistics.fmean(own):.1f}" for own in costs]
    body.append(["CPU ms for a slot", "", *means])
    note = "A radar's INR is that within a pulse." + ("" if is_fixed else f" {_AT_BEST}")
    table(f"Throughput (Mbit/s) with HARQ: {suite.conditions(rows)}", header, body, note)
    _differences("Gain in Mbit/s", leading, lines, "throughput_mbps", "+.1f", labels)


def scenarios(rows: list[Row], labels: Mapping[str, str], note: str) -> None:
    """Uplink receivers at one SNR, without HARQ."""
    lines = [([own[0]["scenario"]], own) for own in grouped(rows, ["scenario"])]
    header, body = _abreast(["Scenario"], lines, partial(span, column="bler", form=".3f"), labels)
    point = ", ".join(phrase(key, rows[0][key]) for key in ("snr_db", "mcs", "antennas"))
    table(f"BLER of first transmissions, {point}", header, body, note)
    _differences("Excess BLER", ["Scenario"], lines, "bler", "+.3f", labels)


def _abreast(
    leading: list[str], lines: _Lines, cell: Callable[[Row], str], labels: Mapping[str, str]
) -> tuple[list[str], list[list[str]]]:
    """The header and the body of a table with a column for each receiver."""
    header = [*leading, *_entry_labels(lines[0][1], labels)]
    return header, [[*cells, *map(cell, rows)] for cells, rows in lines]


def _entry_labels(rows: list[Row], labels: Mapping[str, str]) -> list[str]:
    return [entry_label(as_shown(row), rows, labels) for row in rows]


def _differences(
    heading: str,
    leading: list[str],
    lines: _Lines,
    metric: str,
    form: str,
    labels: Mapping[str, str],
    confidence: float = 0.95,
) -> None:
    first, *others = _entry_labels(lines[0][1], labels)
    if others:
        cell = partial(span, column=f"{metric}_diff", form=form)
        body = [[*cells, *map(cell, rows[1:])] for cells, rows in lines]
        note = paired_note([row for _, rows in lines for row in rows], confidence)
        table(f"{heading} over {first}", [*leading, *others], body, note)


def _at_mcs(row: Row) -> str:
    return f"{span(row, 'throughput_mbps', '.1f')} at MCS {row['mcs']}"
