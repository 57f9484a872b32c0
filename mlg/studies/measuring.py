"""What a metric is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from mlg import validation
from mlg.channels.base import Channel
from mlg.coding import ldpc, simulation
from mlg.evaluation.adaptive import TOLERANCE, tolerance
from mlg.evaluation.estimate import Estimate
from mlg.evaluation.monte_carlo import MAX_TRIALS, TARGET_ERRORS, stopping_rule
from mlg.evaluation.paired import Ratio
from mlg.evaluation.sampled_gmi import TRIALS


@dataclass
class Method:
    name: str = "quadrature"
    tol: float = TOLERANCE
    target_errors: int | None = TARGET_ERRORS
    max_trials: int = MAX_TRIALS
    confidence: float = 0.95

    def __post_init__(self) -> None:
        validation.choice("method", self.name, ("quadrature", "monte_carlo", "both"))
        tolerance(self.tol)
        stopping_rule(self.target_errors, self.max_trials, self.confidence)


@dataclass
class Code:
    """The arguments of ``simulate_coded``."""

    k: int = ldpc.K
    n: int = ldpc.N
    target_errors: int | None = simulation.TARGET_ERRORS
    max_blocks: int = simulation.MAX_BLOCKS
    scale: float | str | None = None
    iterations: int = ldpc.ITERATIONS
    bit_order: Sequence[int] | None = None

    def __post_init__(self) -> None:
        self.k, self.n = validation.integer("k", self.k, 1), validation.integer("n", self.n, self.k)
        stopping_rule(
            self.target_errors, validation.integer("max_blocks", self.max_blocks, 1), 0.95
        )
        validation.integer("iterations", self.iterations, 1, ldpc.MOST_ITERATIONS)
        simulation.checked_scale(self.scale)


class Bench(NamedTuple):
    """The truth, and how to measure on it: by Monte Carlo if ``sampled``, else by integration."""

    channel: Channel
    sampled: bool
    seed: int
    method: Method
    code: Code

    @property
    def trials(self) -> int:
        """For an information rate."""
        return max(min(self.method.max_trials, TRIALS), 2)

    @property
    def sampling(self) -> dict[str, Any]:
        return {"seed": self.seed, "confidence": self.method.confidence}


@dataclass(frozen=True)
class Measured:
    """A value, its limits, its sums over a simulation's independent parts, and more columns."""

    value: float
    low: float
    high: float
    parts: Ratio | None = None
    details: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def within(cls, found: Estimate, most: float, **details: Any) -> Self:
        value = min(max(found.value, 0.0), most)
        low, high = max(value - found.error, 0.0), min(value + found.error, most)
        return cls(value, low, high, details=details)


Results = dict[str, Measured | None]  # by metric; None where it does not apply
