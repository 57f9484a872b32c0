"""The difference between two results from the same samples, with its confidence interval.

The samples fall into independent parts, such as frames. Both results are computed again and again,
each time with the same random weight on each part, which is Rubin's Bayesian bootstrap. Whatever
luck they share then cancels in their difference.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from scipy.special import ndtri, stdtrit

from mlg.arrays import Floats

MOST_PARTS = 128  # more would cost time, and narrow an interval by only a few per cent
_WEIGHTINGS = 4000  # they give a 95 % limit to about 2 % of the interval's half-width
_LEAST_TAIL = 0.005  # of the weightings; a limit further out is extrapolated
# Differences are often skewed: most parts have none, and a few have a large one. So each limit also
# allows for this share of one more extreme part. For a count, Jeffreys's interval takes 1/2 and
# Clopper–Pearson takes 1. With 1/2, the limits under a rare radar missed 10 % of the time.
_UNSEEN_WEIGHT = 0.75
_USUAL_RISK = 0.05  # at another, that allowance grows or shrinks with the interval
_PARTS_PER_FREQUENCY = 8  # each balanced frequency costs two degrees of freedom
_LEAST_WEIGHT = 1e-3  # balancing may push a weight below 0, and an error rate must stay positive
_RUNS = (1, 2, 4)  # segments of a capture that share a weight, since neighbours may be alike


class Statistic(Protocol):
    """A number that is computed from ``parts`` independent sets of samples."""

    @property
    def parts(self) -> int: ...

    @property
    def unseen(self) -> float:
        """By how much a part that is unlike all those simulated may change it."""

    @property
    def of_capture(self) -> bool:
        """Whether the parts are consecutive segments of a recording."""

    @property
    def balanced(self) -> Sequence[float]:
        """Frequencies along the parts, at which stratified sampling leaves nothing to chance."""

    def weighted(self, weights: Floats) -> Floats:
        """Its value under each row of ``weights``, which has a column for each part, or more."""


@dataclass(frozen=True)
class Ratio:
    """A ``Statistic`` that divides one sum over the parts by another, as errors by trials."""

    numerators: Sequence[float]
    denominators: Sequence[float]
    unseen: float = 0.0
    of_capture: bool = False
    balanced: Sequence[float] = ()

    @classmethod
    def of(cls, numerators: Any, denominators: Any, unseen: float = 0.0, **layout: Any) -> Self:
        """Too many parts are merged, and those at the end that got no samples are dropped."""
        places = np.arange(len(numerators)) % MOST_PARTS
        above, below = (np.bincount(places, each) for each in (numerators, denominators))
        used = np.flatnonzero(below)[-1] + 1
        return cls(tuple(above[:used].tolist()), tuple(below[:used].tolist()), unseen, **layout)

    @property
    def value(self) -> float:
        return sum(self.numerators) / sum(self.denominators)

    @property
    def parts(self) -> int:
        return len(self.denominators)

    def weighted(self, weights: Floats) -> Floats:
        used = weights[:, : self.parts]
        return np.asarray((used @ self.numerators) / (used @ self.denominators))


def difference(first: Statistic, second: Statistic, risk: float) -> tuple[float, float, float]:
    """The first less the second, and limits that miss the truth with a probability of ``risk``.

    The limits are infinite if there is only one part. They also hold for results that share only
    some of their samples, or none, provided that what they share lies in the same part of both.
    """
    parts = max(first.parts, second.parts)

    def weighted(weights: Floats) -> Floats:
        return first.weighted(weights) - second.weighted(weights)

    value = float(weighted(np.ones((1, parts)))[0])
    unseen = min(first.unseen, second.unseen)
    below = above = 0.0
    for run in _RUNS if first.of_capture else _RUNS[:1]:
        if (count := math.ceil(parts / run)) < 2:
            return value, -math.inf, math.inf
        weights, shares, freedom = _weightings(count, first.balanced)
        changes = weighted(weights.repeat(run, axis=1)) - value
        effects = (weights - 1).T @ (changes - changes.mean()) / _WEIGHTINGS  # of each part
        changes *= math.sqrt((count + 1) / freedom)  # so that their variance is unbiased
        below = max(below, _margin(-changes, shares * max(-effects.min(), unseen), freedom, risk))
        above = max(above, _margin(changes, shares * max(effects.max(), unseen), freedom, risk))
    return value, value - below, value + above


def _weightings(count: int, balanced: Sequence[float]) -> tuple[Floats, Floats, int]:
    """The weights of the parts, those of a part not seen, and the degrees of freedom."""
    rng = np.random.default_rng(0)  # so that the same results always give the same limits
    weights = rng.standard_exponential((_WEIGHTINGS, count))
    shares = rng.gamma(_UNSEEN_WEIGHT, size=_WEIGHTINGS)
    phases = 2 * np.pi * np.outer(np.arange(count), balanced[: count // _PARTS_PER_FREQUENCY])
    sinusoids = np.hstack([np.cos(phases), np.sin(phases)])
    basis = np.linalg.qr(sinusoids - sinusoids.mean(axis=0)).Q
    # The weights then keep the balance that the samples have.
    weights = np.maximum(weights - weights @ basis @ basis.T, _LEAST_WEIGHT)
    return weights, shares, count - 1 - basis.shape[1]


def _margin(changes: Floats, unseen: Floats, freedom: int, risk: float) -> float:
    """The upper quantile. With few parts, it is widened to agree with Student's interval."""
    tail = max(risk / 2, _LEAST_TAIL)
    widening = stdtrit(freedom, risk / 2) / ndtri(tail)
    in_proportion = ndtri(risk / 2) / ndtri(_USUAL_RISK / 2)
    return float(np.quantile(widening * changes + in_proportion * unseen, 1 - tail))
