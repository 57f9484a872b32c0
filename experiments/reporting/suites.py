"""The parts of a report for experiments whose rows are named cases, and not points of a curve."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from mlg.coding import ldpc
from mlg.plots import gains, suites
from mlg.studies.metrics import QUANTITIES, differences_in
from mlg.studies.rows import Row, as_shown, grouped, phrase, text
from mlg.studies.uplink import conformance, suite

from . import figures, seeds, tables
from .document import Document

_ENDINGS = ("", "_low", "_high", "_std")


def radar_benchmark(rows: list[Row], metrics: list[str], document: Document) -> None:
    """Each metric and its paired difference, for each set of conditions."""
    configs, look = document.merged.configs, document.look
    # Version 0.4 had neither setting.
    usual = {"echo_doppler_hz": 0, "burst_duty": suite.BURST_DUTY}
    rows = [x | {key: configs[x["run"]].get(key, usual[key]) for key in usual} for x in rows]
    conditions = ["antennas", "fixed_mcs", *usual]
    for group in _groups(rows, conditions, ["scenario", "pulse_inr_db"], document):
        name_of = suite.namer(group.rows, look.labels)
        title = f"simulated, {suite.conditions(group.rows)}"
        for metric in metrics:
            for column in (metric, *differences_in(group.rows, [metric])):
                _add_tables(group, name_of, column, title, document)
            makers = suites.benchmark_figures(group.rows, look.labels, look.title, metric)
            document.add_figures(makers, "benchmark_", group.ending)


def conformance_tests(rows: list[Row], metrics: list[str], document: Document) -> None:
    def name_of(row: Row) -> str:
        return f"{conformance.name_of(row)}; limit {row['standard_db']:g} dB".replace("-", "−")

    look = document.look
    title = "SNR for 70 % of the peak throughput, in the simulated tests of TS 38.104"
    for group in _groups(rows, [], ["mcs", "prbs", "antennas"], document):
        _add_tables(group, name_of, "required_db", title, document)
        if len(grouped(group.rows, ["receiver"])) > 1 and "gain_db" in group.rows[0]:
            _add_tables(group, name_of, "gain_db", title, document)
        makers = suites.conformance_figures(group.rows, look.labels, look.title)
        document.add_figures(makers, "", group.ending)


def link_gains(rows: list[Row], metrics: list[str], document: Document) -> None:
    def name_of(row: Row) -> str:
        shape = "" if row["m"] is None else f", m = {text(row['m'])}"
        return f"{row['title']}{shape}, k = {row['code_k']}"

    rows = [{"code_k": ldpc.K} | row for row in rows]  # version 0.3 had only that length
    cases = ["link", "m", "code_k", "constellation"]
    for group in _groups(rows, ["inr_db", "target"], cases, document):
        first = group.rows[0]
        title = f"SNR for a BLER of {first['target']:g}, {phrase('inr_db', first['inr_db'])}"
        labelled = group._replace(rows=[row | {"detector": row["label"]} for row in group.rows])
        for column in ("required_db", "gain_db"):
            _add_tables(labelled, name_of, column, title, document)
        draw = partial(gains.by_link, group.rows, {row["over"] for row in group.rows})
        document.add_figures({"link_gains": draw}, "", group.ending)


SECTIONS = {
    "radar_benchmark": radar_benchmark,
    "conformance": conformance_tests,
    "link_gains": link_gains,
}


class _Group(NamedTuple):
    """The rows of one table. ``settings`` are the config keys in which it differs from others."""

    rows: list[Row]
    settings: list[str]
    ending: str  # of the names of its figures


def _groups(
    rows: list[Row], conditions: list[str], cases: list[str], document: Document
) -> Iterator[_Group]:
    """By their conditions, their other settings and their baseline, as means over the seeds."""
    named = []
    for run in grouped(list(map(as_shown, rows)), ["run"]):
        is_paired = len(grouped(run, ["receiver"])) > 1
        named += [row | {"versus": run[0]["receiver"] if is_paired else None} for row in run]
    settings = [key for key in document.merged.varied if key not in conditions]
    apart = [x for x in (*conditions, *settings, "versus") if len(grouped(named, [x])) > 1]
    for own in grouped(named, apart):
        differing = {key: own[0][key] for key in apart if own[0].get(key) is not None}
        # A run that was repeated with the same seed says nothing new.
        once = [same[0] for same in grouped(own, [*cases, "detector", "seed"])]
        yield _Group(
            seeds.averaged(once, [*cases, "detector"], document.merged.confidence),
            [phrase(key, value) for key, value in differing.items() if key in settings],
            "".join(f"_{key}={text(value)}" for key, value in differing.items()),
        )


def _add_tables(
    group: _Group, name_of: Callable[[Row], str], column: str, title: str, document: Document
) -> None:
    """A line for each case, and a column for each receiver."""
    rows, labels = group.rows, document.look.labels
    title = ", ".join([title, *group.settings])
    shared = {"method": "monte_carlo"}
    if QUANTITIES[column].signed and (baseline := rows[0]["versus"]):
        shared["versus"] = labels.get(baseline, baseline)
        rows = [row for row in rows if row["receiver"] != baseline]
    kept = ["run", "receiver", "detector", "seeds", "target_status", "required_db", "block_errors"]
    kept += [column + ending for ending in _ENDINGS]
    cells = [
        {key: row.get(key) for key in kept} | shared | {"scenario": name_of(row)} for row in rows
    ]
    document.add_latex(cells, None, column, title)
    document.add_markdown(
        tables.markdown(cells, ["scenario", "detector"], [column]),
        figures.title_with_baseline(title, cells),
    )
