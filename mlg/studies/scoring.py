"""Detectors' metrics at one operating point, as the closing columns of ``results.csv``."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TypeGuard

from mlg.channels.base import Channel
from mlg.channels.faded import is_integrable
from mlg.channels.recorded import SEGMENTS
from mlg.constellations.constellation import Constellation
from mlg.detectors.base import Detector
from mlg.detectors.calling import uses_order
from mlg.evaluation import paired
from mlg.evaluation.paired import Ratio
from mlg.studies.measuring import Bench, Code, Measured, Method, Results
from mlg.studies.metrics import METRICS
from mlg.studies.rows import PARTS, Row


@dataclass(frozen=True)
class Scoring:
    """What to measure, and how. ``with_parts`` adds what pairing needs, for the first metric."""

    metrics: Sequence[str] = ("sep",)
    method: Method = field(default_factory=Method)
    code: Code = field(default_factory=Code)
    with_parts: bool = False

    def check(self, points: Constellation, channel: Channel) -> None:
        for name in self.metrics:
            METRICS[name].check(points, channel, self.code)

    def __call__(
        self, detectors: Mapping[str, Detector], channel: Channel, seed: int = 0
    ) -> list[Row]:
        """One row for each method and detector."""
        entered, rows = list(detectors.values()), []
        methods = self._methods(entered, channel)
        for method in methods:
            bench = Bench(channel, method == "monte_carlo", seed, self.method, self.code)
            found: list[Results] = [{} for _ in entered]
            for name, metric in METRICS.items():
                # One that is always simulated is not simulated twice.
                due = metric.method != "monte_carlo" or method == methods[-1]
                if name in self.metrics and name not in found[0] and due:
                    more = metric.measure_all(entered, bench)
                    found = [old | new for old, new in zip(found, more, strict=True)]
            for name, own in zip(detectors, found, strict=True):
                differences = self._differences(own, found[0]) if len(found) > 1 else {}
                row = {"detector": name, "method": method} | _columns(own | differences)
                if self.with_parts and (first := own[self.metrics[0]]) and first.parts:
                    row[PARTS] = asdict(first.parts)
                rows.append(row)
        return rows

    def _methods(self, detectors: list[Detector], channel: Channel) -> list[str]:
        integrable = is_integrable(channel) and not any(map(uses_order, detectors))
        if not integrable or all(METRICS[name].method == "monte_carlo" for name in self.metrics):
            return ["monte_carlo"]
        return ["quadrature", "monte_carlo"] if self.method.name == "both" else [self.method.name]

    def _differences(self, own: Results, first: Results) -> Results:
        """All detectors meet the same segments, so most of what widens their limits cancels."""
        found: Results = {}
        for name, mine in own.items():
            theirs = first[name]
            if mine and theirs and _on_all_segments(mine.parts) and _on_all_segments(theirs.parts):
                gap = paired.difference(mine.parts, theirs.parts, 1 - self.method.confidence)
                found[f"{name}_diff"] = None if own is first else Measured(*gap)
        return found


def _on_all_segments(parts: Ratio | None) -> TypeGuard[Ratio]:
    return parts is not None and parts.of_capture and parts.parts == SEGMENTS


def _columns(results: Results) -> Row:
    row: Row = {}
    for name, found in results.items():
        values = (found.value, found.low, found.high) if found else (None,) * 3
        row |= dict(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))
        row |= found.details if found else {}
    return row
