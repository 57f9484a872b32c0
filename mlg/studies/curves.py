"""The curves of one constellation: a row for each detector at each point of a sweep."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlg.constellations.constellation import Constellation
from mlg.detectors.base import DetectorMaker
from mlg.studies import targets
from mlg.studies.rows import Row, grouped
from mlg.studies.scoring import Scoring
from mlg.studies.sweep import Sweep, seed_at

_WATERFALL_STEP_DB = 0.25
_SHORT_RUN = 50  # times fewer blocks, to see whether errors return beyond a waterfall
_PAST_TARGET = 2  # times the blocks that would give the wanted errors at the target


@dataclass
class Curves:
    name: str
    points: Constellation
    makers: Mapping[str, DetectorMaker]
    sweep: Sweep
    scoring: Scoring
    seed: int
    target: float | None = None

    def __post_init__(self) -> None:
        code = self.scoring.code
        if self.target and self.scoring.metrics[0] == "bler" and code.target_errors:
            enough = math.ceil(_PAST_TARGET * code.target_errors / self.target)
            code = replace(code, max_blocks=min(code.max_blocks, enough))
            self.scoring = replace(self.scoring, code=code)

    def at(self, value: Any) -> list[Row]:
        """The rows at one point."""
        link = self.sweep.at(value)
        built = {name: link.build(maker, self.points) for name, maker in self.makers.items()}
        scores = self.scoring(built, link.truth, seed_at(self.seed, link.truth))
        point = link.columns(self.name, self.points.order)
        point.setdefault(
            self.sweep.column, float(value) if self.sweep.column == "ebn0_db" else value
        )
        return [point | row | link.fit_columns() for row in scores]

    def is_past_waterfalls(self, value: Any, rows: list[Row]) -> bool:
        """Whether the last of ``rows`` lost no block, and a short run at this point loses none."""
        last = rows[-len(self.makers) :]
        only_blocks = list(self.scoring.metrics) == ["bler"] and self.sweep.column in targets.AXES
        if not only_blocks or not last or any(row["block_errors"] for row in last):
            return False
        code = self.scoring.code
        short = replace(code, max_blocks=-(-code.max_blocks // _SHORT_RUN), target_errors=1)
        probe = replace(self, scoring=replace(self.scoring, code=short))
        return not any(row["block_errors"] for row in probe.at(value))

    def with_waterfalls(self, rows: list[Row]) -> list[Row]:
        """More points wherever a BLER halves or doubles, which default steps are too long for."""
        axis = self.sweep.column
        if not axis.endswith("_db"):
            return rows
        points = grouped(rows, [axis])
        filled = list(points[0])
        for left, right in itertools.pairwise(points):
            pairs = [
                (a["bler"], b["bler"]) for a, b in zip(left, right, strict=True) if "bler" in a
            ]
            if any(max(pair) > 2 * min(pair) for pair in pairs):
                for value in np.arange(left[0][axis], right[0][axis], _WATERFALL_STEP_DB)[1:]:
                    filled += self.at(float(value))
            filled += right
        return filled

    def crossing(self, detector: str, rows: list[Row]) -> targets.Crossing:
        """Where one detector's curve, begun in ``rows``, reaches the target."""
        assert self.target is not None
        metric = self.scoring.metrics[0]
        own = [row for row in rows if row["detector"] == detector and row.get(metric) is not None]
        own = grouped(own, ["method"])[0]
        method = replace(self.scoring.method, name=own[0]["method"])
        scoring = replace(self.scoring, metrics=[metric], method=method)
        rough = targets.roughly(scoring, self.target)

        def measure(value: float, roughly: bool) -> Row:
            link = self.sweep.at(value)
            built = {detector: link.build(self.makers[detector], self.points)}
            # The same draws at every level make a counted curve smooth.
            return (rough if roughly else scoring)(built, link.truth, self.seed)[0]

        known = {row[self.sweep.column]: row for row in own}
        return targets.crossing(known, self.sweep.values[-1], measure, metric, self.target)
