"""The curves of one constellation: a row for each detector at each point of a sweep."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mlg.constellations.constellation import Constellation
from mlg.execution import journal
from mlg.execution.workers import in_workers
from mlg.studies import targets
from mlg.studies.beliefs import Receiver, build
from mlg.studies.learned import TrainedAtEachPoint
from mlg.studies.rows import PARTS, Row, grouped, point_columns
from mlg.studies.scoring import Scoring
from mlg.studies.seeds import mean_over_seeds
from mlg.studies.sweep import Sweep, seed_at

POINT = "point"  # the kind of piece in a journal that holds rows of results
_WATERFALL_STEP_DB = 0.25
_SHORT_RUN = 50  # times fewer blocks, to see whether errors return beyond a waterfall
_PAST_TARGET = 2  # times the blocks that would give the wanted errors at the target


@dataclass
class Curves:
    name: str
    points: Constellation
    receivers: Mapping[str, Receiver]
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

    def at(
        self, value: Any, receivers: Mapping[str, Receiver] | None = None, kind: str = POINT
    ) -> list[Row]:
        """The rows at one point. Only those of the kind ``POINT`` belong in the results."""
        truth = self.sweep.at(value).truth
        chosen = receivers or self.receivers

        def measure() -> list[Row]:
            return self._scores(chosen, value, self.scoring, seed_at(self.seed, truth))

        key = self._key(value, list(chosen), self.scoring)
        return journal.kept(kind, key, measure, place=[self.name, value])

    def _scores(
        self, receivers: Mapping[str, Receiver], value: Any, scoring: Scoring, seed: int
    ) -> list[Row]:
        """A row for each method and detector. For a model, it is the mean over its trainings."""
        truth, wrong = self.sweep.at(value)

        def once(training: int) -> list[Row]:
            field = build(receivers, self.points, truth, wrong, training=training)
            point = point_columns(self.name, self.points.order, truth) | field.wrong
            column = self.sweep.column
            point.setdefault(column, float(value) if column == "ebn0_db" else value)
            return [point | row | field.fitted for row in scoring(field.detectors, truth, seed)]

        trainings = [x.trainings for x in receivers.values() if isinstance(x, TrainedAtEachPoint)]
        if max(trainings, default=1) == 1:
            return once(0)
        # Every detector is measured beside each training, since on a capture they are paired.
        by_training = in_workers([partial(once, index) for index in range(max(trainings))])
        means = []
        for first, *others in zip(*by_training, strict=True):
            is_model = isinstance(receivers[first["detector"]], TrainedAtEachPoint)
            varies = is_model or any(row != first for row in others)
            confidence = scoring.method.confidence
            if varies:
                first.pop(PARTS, None)  # pairing would leave out the spread between trainings
            means.append(mean_over_seeds([first, *others], confidence) if varies else first)
        return means

    def _key(self, value: Any, receivers: list[str], scoring: Scoring) -> list[Any]:
        """All that tells one measurement from the others of a run."""
        points = [self.name, self.points.scaled(1.0), self.points.labels]
        return [points, self.sweep.column, self.sweep.at(value), receivers, scoring, self.seed]

    def rows(self, progress: Callable[[float], None]) -> list[Row]:
        found = in_workers([partial(self.at, value) for value in self.sweep.values], progress)
        return [row for own in found for row in own]

    def adaptively(self, progress: Callable[[float], None]) -> list[Row]:
        """For a default sweep of the BLER, which is dense on its waterfalls and stops past them."""
        rows: list[Row] = []
        for index, value in enumerate(self.sweep.values):
            progress(index / len(self.sweep.values))
            rows += self._unless_flawless(value, rows)
        return rows if self.sweep.coarse else self._with_waterfalls(rows)

    def _unless_flawless(self, value: Any, rows: list[Row]) -> list[Row]:
        """Less each detector that ``rows`` and a short run show to be past its waterfall."""
        if list(self.scoring.metrics) != ["bler"] or self.sweep.column not in targets.AXES:
            return self.at(value)
        last = {row["detector"]: row["block_errors"] for row in rows}
        past = {name: x for name, x in self.receivers.items() if last.get(name) == 0}
        code = self.scoring.code
        short = replace(code, max_blocks=-(-code.max_blocks // _SHORT_RUN), target_errors=1)
        probe = replace(self, scoring=replace(self.scoring, code=short))
        probed = probe.at(value, past, "probe") if past else []
        clean = [row["detector"] for row in probed if not row["block_errors"]]
        # On a capture the others are paired with the first, so that is the last to go.
        kept = list(self.receivers)[:1] if any("bler_diff" in row for row in rows) else []
        due = {name: x for name, x in self.receivers.items() if name not in clean or name in kept}
        return self.at(value, due) if len(clean) < len(self.receivers) else []

    def _with_waterfalls(self, rows: list[Row]) -> list[Row]:
        """More points wherever a BLER halves or doubles, which default steps are too long for."""
        axis = self.sweep.column
        if not axis.endswith("_db"):
            return rows
        points = grouped(rows, [axis])
        filled = list(points[0])
        for left, right in itertools.pairwise(points):
            curves = grouped([row for row in left + right if "bler" in row], ["detector"])
            ends = [sorted(row["bler"] for row in own) for own in curves]
            if any(own[-1] > 2 * own[0] for own in ends):
                for value in np.arange(left[0][axis], right[0][axis], _WATERFALL_STEP_DB)[1:]:
                    filled += self._unless_flawless(float(value), filled)
            filled += right
        return filled

    def crossing(
        self, detector: str, rows: list[Row], start: float | None = None
    ) -> targets.Crossing:
        """Where one detector's curve, begun in ``rows``, reaches the target.

        With a ``start``, the search climbs from there, and not down from the top of the sweep.
        """
        assert self.target is not None
        metric = self.scoring.metrics[0]
        own = [row for row in rows if row["detector"] == detector and row.get(metric) is not None]
        own = [row for row in own if row["method"] == own[0]["method"]]
        method = replace(self.scoring.method, name=own[0]["method"]) if own else self.scoring.method
        scoring = replace(self.scoring, metrics=[metric], method=method, with_parts=True)
        rough = targets.roughly(scoring, self.target)

        def scored(value: float, how: Scoring) -> Row:
            alone = {detector: self.receivers[detector]}
            # The same samples at every level make a simulated curve smooth, and pair the curves.
            return self._scores(alone, value, how, self.seed)[0]

        def measure(value: float, roughly: bool) -> Row:
            how = rough if roughly else scoring
            key = self._key(value, [detector], how)
            return journal.kept("search", key, partial(scored, value, how))

        known = {row[self.sweep.column]: row for row in own}
        return targets.crossing(known, self.sweep.values[-1], measure, metric, self.target, start)
