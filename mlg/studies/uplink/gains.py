"""The level that each receiver of an uplink sweep needs for a BLER, and its paired gain in dB."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from mlg.execution.workers import in_workers
from mlg.nr.uplink import Uplink
from mlg.studies import searches, targets
from mlg.studies.goals import Goal
from mlg.studies.rows import Row, grouped_by
from mlg.studies.uplink import study
from mlg.studies.uplink.study import Entry, ReceiverMaker, UplinkSweep

TARGET_RANGE = (1e-5, 0.99)


def with_gains(
    rows: list[Row],
    sweeps: list[UplinkSweep],
    receivers: Mapping[str, ReceiverMaker],
    options: Mapping[str, Any],
    target: float,
    progress: Callable[[float], None] | None = None,
    constellations: study.Constellations | None = None,
) -> list[Row]:
    """The rows of these sweeps, one for each MCS, with the columns of ``targets``.

    Along a level such as the SNR, each curve has one search, which may go beyond the sweep. Along
    any other axis, each point has a search of the SNR.
    """
    axis = sweeps[0].column
    along_level = axis in targets.AXES
    goal = Goal("bler", target)

    def comparison(row: Row) -> tuple[int, Any]:
        return row["mcs"], None if along_level else row[axis]

    def search(curve: list[Row]) -> targets.Crossing:
        first = curve[0]
        sweep = next(x for x in sweeps if x.at(first[axis]).slot.mcs == first["mcs"])

        def link_at(level: float) -> Uplink:
            link = sweep.at(level) if along_level else study.at_snr(sweep.at(first[axis]), level)
            return study.sending(link, Entry.of(first), constellations)

        levels = {row[searches.level_of(axis)]: row["bler"] for row in curve}
        start = min((x for x in levels if levels[x] <= target), default=max(levels))
        name = first["receiver"]
        return study.required_level(link_at, (name, receivers[name]), options, goal, start)

    curves = [x for own in grouped_by(rows, comparison) for x in grouped_by(own, Entry.of)]
    found = in_workers([partial(search, curve) for curve in curves], progress)
    columns, baselines = {}, dict[tuple[int, Any], targets.Crossing]()
    for (first, *_), crossing in zip(curves, found, strict=True):
        baseline = baselines.setdefault(comparison(first), crossing)
        gain = targets.columns(crossing, baseline, target, options["confidence"])
        columns[comparison(first), Entry.of(first)] = gain
    return [row | columns[comparison(row), Entry.of(row)] for row in rows]
