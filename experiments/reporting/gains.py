"""Gains in dB for curves whose points, or whose detectors, came from several runs."""

import json
from typing import Any

from mlg.studies import targets
from mlg.studies.metrics import checked
from mlg.studies.rows import Row, grouped, grouped_by

# Runs that differ only in these keys are parts of one comparison.
_PARTS = ("sweep", "detector", "detectors")


def with_merged_gains(rows: list[Row], configs: dict[str, Any], swept: dict[str, str]) -> list[Row]:
    """``configs`` and ``swept`` have each run's config and axis, by its name."""

    def comparison(row: Row) -> str:
        shared = {key: x for key, x in configs[row["run"]].items() if key not in _PARTS}
        return json.dumps([shared, swept[row["run"]]], sort_keys=True)

    def curve(row: Row) -> str:
        return json.dumps([row["constellation"], row["detector"], configs[row["run"]]["detector"]])

    merged: dict[int, Row] = {}
    aimed = [row for row in rows if row.get("target") is not None and row["run"] in swept]
    aimed = [row for row in aimed if "detector" in row]  # the uplink's search needs no sweep
    for own in grouped_by(aimed, comparison):
        if len(grouped(own, ["run"])) == 1:
            continue
        run, first = own[0]["run"], None
        metric, target = checked(configs[run].get("metrics"))[0], own[0]["target"]
        for points in grouped_by(own, curve):
            found = _crossing(points, swept[run], metric, target)
            first = first or found
            merged |= {id(row): row | targets.columns(found, first, target) for row in points}
    return [merged.get(id(row), row) for row in rows]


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
