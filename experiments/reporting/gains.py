"""Gains in dB for curves whose points, or whose detectors, came from several runs."""

import json
from typing import Any

from mlg.studies import targets
from mlg.studies.metrics import checked
from mlg.studies.rows import Row, grouped, grouped_by
from mlg.studies.uplink.study import Entry

# Runs that differ only in these keys are parts of one comparison.
_PARTS = ("sweep", "detector", "detectors", "receiver", "receivers")


def with_merged_gains(rows: list[Row], configs: dict[str, Any], swept: dict[str, str]) -> list[Row]:
    """``configs`` and ``swept`` have each run's config and axis, by its name."""

    def comparison(row: Row) -> str:
        shared = {key: x for key, x in configs[row["run"]].items() if key not in _PARTS}
        return json.dumps([shared, swept[row["run"]]], sort_keys=True)

    def curve(row: Row) -> str:
        return json.dumps([row["constellation"], row["detector"], configs[row["run"]]["detector"]])

    merged: dict[int, Row] = {}
    aimed = [row for row in rows if row.get("target") is not None and row["run"] in swept]
    for own in grouped_by(aimed, comparison):
        if len(grouped(own, ["run"])) == 1:
            continue
        if "receiver" in own[0]:
            merged |= _over_first_receiver(own, swept[own[0]["run"]])
            continue
        run, first = own[0]["run"], None
        metric, target = checked(configs[run].get("metrics"))[0], own[0]["target"]
        for points in grouped_by(own, curve):
            found = _crossing(points, swept[run], metric, target)
            first = first or found
            merged |= {id(row): row | targets.columns(found, first, target) for row in points}
    return [merged.get(id(row), row) for row in rows]


def _over_first_receiver(rows: list[Row], axis: str) -> dict[int, Row]:
    """For runs of one receiver each, by the ``id`` of a row. The others' gains are paired already.

    The uplink's search does not end with the sweep, so each run's own level stands.
    """
    alone = [run for run in grouped(rows, ["run"]) if len(grouped_by(run, Entry.of)) == 1]
    point = ["mcs"] if axis in targets.AXES else ["mcs", axis]
    merged = {}
    for compared in grouped([row for run in alone for row in run], point):
        first = targets.crossing_of(compared[0])
        for row in compared:
            if Entry.of(row) != Entry.of(compared[0]):
                gain = targets.columns(targets.crossing_of(row), first, row["target"])
                merged[id(row)] = row | gain
    return merged


def _crossing(rows: list[Row], axis: str, metric: str, target: float) -> targets.Crossing:
    """A run's own search is finer than the merged points, so it is kept where they agree."""
    measured = grouped([row for row in rows if row.get(metric) is not None], ["method"])[0]
    searched = [targets.crossing_of(own[0]) for own in grouped(rows, ["run"])]
    if len(searched) == 1:
        return searched[0]
    known = {row[axis]: row for row in measured}
    between = targets.crossing(known, max(known), None, metric, target)
    if between.low is not None and between.high is not None:
        for own in searched:
            if own.value is not None and between.low <= own.value <= between.high:
                return own
    return between
