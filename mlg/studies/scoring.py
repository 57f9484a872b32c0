"""Detectors' metrics at one operating point, as the closing columns of ``results.csv``."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field

from mlg import limits
from mlg.channels.base import Channel
from mlg.coding import ldpc
from mlg.coding.simulation import MAX_BLOCKS, simulate_coded
from mlg.coding.simulation import TARGET_ERRORS as TARGET_BLOCK_ERRORS
from mlg.constellations.labelling import has_bits
from mlg.detectors.analytic import AnalyticDetector, MLDetector
from mlg.detectors.base import Detector, evaluating
from mlg.evaluation import intervals
from mlg.evaluation.adaptive import TOLERANCE, tolerance
from mlg.evaluation.error_rates import rates
from mlg.evaluation.estimate import Estimate
from mlg.evaluation.information import gmi_and_scale, mutual_information
from mlg.evaluation.monte_carlo import MAX_TRIALS, TARGET_ERRORS, simulate, stopping_rule
from mlg.evaluation.sampled_gmi import TRIALS, simulate_gmi
from mlg.kernels.runtime import spread
from mlg.studies.rows import Row

_QUADRATURE_WORK = 1e6  # density evaluations


@dataclass
class Method:
    name: str = "quadrature"
    tol: float = TOLERANCE
    target_errors: int | None = TARGET_ERRORS
    max_trials: int = MAX_TRIALS
    confidence: float = 0.95

    def __post_init__(self) -> None:
        limits.choice("method", self.name, ("quadrature", "monte_carlo", "both"))
        tolerance(self.tol)
        stopping_rule(self.target_errors, self.max_trials, self.confidence)


@dataclass
class Code:
    """The arguments of ``simulate_coded``."""

    k: int = ldpc.K
    n: int = ldpc.N
    target_errors: int | None = TARGET_BLOCK_ERRORS
    max_blocks: int = MAX_BLOCKS
    scale: float | None = None
    iterations: int = ldpc.ITERATIONS
    bit_order: Sequence[int] | None = None

    def __post_init__(self) -> None:
        self.k, self.n = limits.integer("k", self.k, 1), limits.integer("n", self.n, self.k)
        stopping_rule(self.target_errors, limits.integer("max_blocks", self.max_blocks, 1), 0.95)
        limits.integer("iterations", self.iterations, 1, ldpc.MOST_ITERATIONS)
        limits.scale(self.scale or 0)


@dataclass(frozen=True)
class Scoring:
    """What to measure, and how."""

    metrics: Sequence[str] = ("sep",)
    method: Method = field(default_factory=Method)
    code: Code = field(default_factory=Code)

    def __call__(
        self, detectors: Mapping[str, Detector], channel: Channel, seed: int = 0
    ) -> list[Row]:
        """One row for each method and detector."""
        entered, rows = list(detectors.values()), []
        parts = self._methods(entered, channel)
        for part in parts:
            found: list[Row] = [{"detector": name, "method": part} for name in detectors]
            if {"sep", "ber"} & {*self.metrics}:
                _extend(found, self._error_rates(entered, channel, part, seed))
            if "mi" in self.metrics:
                rate = mutual_information(entered[0].constellation, channel, tol=self.method.tol)
                _extend(
                    found, [_limited("mi", rate, entered[0].constellation.capacity)] * len(found)
                )
            if "gmi" in self.metrics:
                _extend(found, [self._gmi(each, channel, part, seed) for each in entered])
            if "bler" in self.metrics and part == parts[-1]:
                _extend(found, [self._bler(each, channel, seed) for each in entered])
            rows += _paired(found, 1 - self.method.confidence)
        return rows

    def _methods(self, detectors: list[Detector], channel: Channel) -> list[str]:
        integrable = channel.has_density and not any(each.has_memory for each in detectors)
        if not integrable or list(self.metrics) == ["bler"]:
            return ["monte_carlo"]
        return ["quadrature", "monte_carlo"] if self.method.name == "both" else [self.method.name]

    def _error_rates(
        self, detectors: list[Detector], channel: Channel, part: str, seed: int
    ) -> list[Row]:
        """With each one's gap to exact, symbol-wise ML, if that is known."""
        exact = [type(each) is MLDetector and each.channel is channel for each in detectors]
        entered = list(detectors)
        if channel.has_density and not any(exact):
            entered.append(MLDetector(entered[0].constellation, channel))
            exact.append(True)
        if part == "quadrature":
            rows = _each_computed(entered, channel, self.method.tol)
        else:
            rows = self._counted(entered, channel, seed)
        best = rows[exact.index(True)] if any(exact) else {"sep_low": 0}
        for row in rows:
            known = row["sep_low"] > 0 and best["sep_low"] > 0
            row["gap_to_ml"] = row["sep"] / best["sep"] - 1 if known else None
        return rows[: len(detectors)]

    def _counted(self, detectors: list[Detector], channel: Channel, seed: int) -> list[Row]:
        how = self.method
        runs = simulate(
            detectors,
            channel,
            seed=seed,
            target_errors=how.target_errors,
            max_trials=how.max_trials,
            confidence=how.confidence,
        )
        return [
            _columns("sep", run.sep, run.low, run.high, run.by_stretch)
            | {"errors": run.errors, "trials": run.trials}
            | _columns("ber", run.ber, run.ber_low, run.ber_high, run.ber_by_stretch)
            for run in runs
        ]

    def _gmi(self, detector: Detector, channel: Channel, part: str, seed: int) -> Row:
        if part == "quadrature":
            rate, scale = gmi_and_scale(detector, channel, None, self.method.tol)
            return _limited("gmi", rate, detector.constellation.capacity) | {"gmi_scale": scale}
        trials, confidence = max(min(self.method.max_trials, TRIALS), 2), self.method.confidence
        run = simulate_gmi(detector, channel, seed=seed, trials=trials, confidence=confidence)
        return _columns("gmi", run.gmi, run.low, run.high, run.by_stretch) | {
            "gmi_scale": run.scale
        }

    def _bler(self, detector: Detector, channel: Channel, seed: int) -> Row:
        options = asdict(self.code)
        run = simulate_coded(
            detector, channel, seed=seed, confidence=self.method.confidence, **options
        )
        counts = {"block_errors": run.errors, "blocks": run.blocks, "llr_scale": run.scale}
        order = " ".join(map(str, run.bit_order))
        sizes = {"code_k": self.code.k, "code_n": self.code.n, "bit_order": order}
        return _columns("bler", run.bler, run.low, run.high, run.by_stretch) | counts | sizes


def computed(detector: Detector, channel: Channel, tol: float) -> Row:
    sep, *ber = rates(detector, channel, tol, has_bits(detector.constellation.order))
    bits = _limited("ber", ber[0], 1.0) if ber else _columns("ber", None, None, None)
    return (
        {"method": "quadrature"}
        | _limited("sep", sep, 1.0)
        | {"errors": None, "trials": None}
        | bits
    )


def _each_computed(detectors: list[Detector], channel: Channel, tol: float) -> list[Row]:
    """Side by side, since much of a quadrature is serial; but users' code gets only one thread."""
    rows: list[Row] = [{} for _ in detectors]

    def fill(start: int, stop: int) -> None:
        rows[start:stop] = [computed(each, channel, tol) for each in detectors[start:stop]]

    densities = [channel.residual_density()]
    densities += [
        x.residual_density()
        for x in detectors
        if isinstance(x, AnalyticDetector) and x.follows_density
    ]
    closed_forms = len(densities) > len(detectors) and not any(each.set_up for each in densities)
    with evaluating(*detectors):
        spread(fill, len(detectors), _QUADRATURE_WORK * closed_forms)
    return rows


def _limited(metric: str, found: Estimate, most: float) -> Row:
    value = min(max(found.value, 0.0), most)
    return _columns(metric, value, max(value - found.error, 0.0), min(value + found.error, most))


def _columns(
    metric: str,
    value: float | None,
    low: float | None,
    high: float | None,
    parts: Sequence[float] = (),
) -> Row:
    """A value with ``parts`` was measured on the stretches of a capture."""
    row: Row = {metric: value, f"{metric}_low": low, f"{metric}_high": high}
    return row | ({f"{metric}_diff": parts} if parts else {})


def _paired(rows: list[Row], risk: float) -> list[Row]:
    """Turn the values by stretch into each detector's difference from the first.

    All detectors meet the same stretches, so most of what makes their own limits wide cancels.
    """
    first, paired = rows[0], []
    for row in rows:
        own = {key: value for key, value in row.items() if not key.endswith("_diff")}
        for key in (key for key in row if key.endswith("_diff") and key in first and len(rows) > 1):
            metric = key.removesuffix("_diff")
            difference = row[metric] - first[metric]
            margin = intervals.paired_margin(row[key], first[key], risk)
            span = (
                (None,) * 3
                if row is first
                else (difference, difference - margin, difference + margin)
            )
            own |= _columns(key, *span)
        paired.append(own)
    return paired


def _extend(rows: list[Row], more: list[Row]) -> None:
    for row, columns in zip(rows, more, strict=True):
        row |= columns
