"""Detectors' error rates at one operating point, as the closing columns of ``results.csv``."""

from dataclasses import dataclass
from typing import Any

from mlg import limits
from mlg.channels.base import Channel
from mlg.constellations.labelling import has_bits
from mlg.detectors.analytic import MLDetector
from mlg.detectors.base import Detector
from mlg.evaluation.adaptive import TOLERANCE, tolerance
from mlg.evaluation.error_rates import rates
from mlg.evaluation.estimate import Estimate
from mlg.evaluation.monte_carlo import MAX_TRIALS, TARGET_ERRORS, simulate, stopping_rule
from mlg.studies.rows import Row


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


def score(
    detectors: dict[str, Detector],
    channel: Channel,
    method: Method | None = None,
    seed: int = 0,
) -> list[Row]:
    """One row for each method and detector, with its gap to exact ML."""
    method, integrable = method or Method(), channel.has_density
    parts = ["quadrature", "monte_carlo"] if method.name == "both" else [method.name]
    entered = list(detectors.values())
    exact = [type(each) is MLDetector and each.channel is channel for each in entered]
    if integrable and not any(exact):
        entered.append(MLDetector(entered[0].constellation, channel))
    rows = []
    for part in parts if integrable else ["monte_carlo"]:
        if part == "quadrature":
            results = [computed(each, channel, method.tol) for each in entered]
        else:
            results = _counted(entered, channel, method, seed)
        best = results[exact.index(True) if any(exact) else -1]
        for name, result in zip(detectors, results, strict=False):
            known = integrable and result["sep_low"] > 0 and best["sep_low"] > 0
            gap = result["sep"] / best["sep"] - 1 if known else None
            rows.append({"detector": name, **result, "gap_to_ml": gap})
    return rows


def computed(detector: Detector, channel: Channel, tol: float) -> Row:
    def span(rate: Estimate) -> tuple[float, float, float]:
        value = min(rate.value, 1.0)
        return value, max(value - rate.error, 0.0), min(value + rate.error, 1.0)

    sep, *ber = rates(detector, channel, tol, has_bits(detector.constellation.order))
    return _row("quadrature", *span(sep), None, None, *(span(ber[0]) if ber else [None] * 3))


def _counted(detectors: list[Detector], channel: Channel, method: Method, seed: int) -> list[Row]:
    runs = simulate(
        detectors,
        channel,
        seed=seed,
        target_errors=method.target_errors,
        max_trials=method.max_trials,
        confidence=method.confidence,
    )
    return [
        _row("monte_carlo", r.sep, r.low, r.high, r.errors, r.trials, r.ber, r.ber_low, r.ber_high)
        for r in runs
    ]


def _row(*values: Any) -> Row:
    names = (
        "method",
        "sep",
        "sep_low",
        "sep_high",
        "errors",
        "trials",
        "ber",
        "ber_low",
        "ber_high",
    )
    return dict(zip(names, values, strict=True))
