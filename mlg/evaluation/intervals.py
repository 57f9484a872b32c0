"""Confidence intervals that hold when a run stops at a target error count."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaincinv, gammaincinv, rel_entr, stdtrit

from mlg.arrays import Array, Floats

_HILL_COUNTS = (8, 32, 128, 512, 2048)  # how many of the largest values estimate a tail
_HEAVIEST = 0.95  # 1/index; at 1 there is no mean at all


def error_rate(errors: int, trials: int, stopped: bool, risk: float) -> tuple[float, float]:
    """The exact interval that misses with probability at most ``risk``.

    At the trial cap it is Clopper–Pearson. A run ``stopped`` by its last error is negative
    binomial, and that trial says nothing about the upper limit.
    """
    correct = trials - errors
    low = betaincinv(errors, correct + 1, risk / 2) if errors else 0.0
    high = betaincinv(errors + (not stopped), correct, 1 - risk / 2) if correct else 1.0
    return float(low), float(high)


def bit_error_rate(
    wrong_bits: int, bits: int, errors: int, trials: int, stopped: bool, risk: float
) -> tuple[float, float]:
    """BER is SEP times the share of bits that a symbol error spoils; each takes half the risk.

    The bits of one symbol fail together, so a binomial interval on bits would be too narrow.
    """
    if bits == 1 or errors == 0:
        low, high = error_rate(errors, trials, stopped, risk)
        return low / bits, high
    rates = error_rate(errors, trials, stopped, risk / 2)
    extra = _bounded_mean((wrong_bits / errors - 1) / (bits - 1), errors, risk / 2)
    low, high = (rate * (1 + x * (bits - 1)) / bits for rate, x in zip(rates, extra, strict=True))
    return low, high


def allowing_for_capture(
    interval: tuple[float, float], hits: Floats, trials: Array, length: float, risk: float
) -> tuple[float, float]:
    """Widen an interval by how much a capture of ``length`` samples can tell of its source.

    Replaying samples adds no knowledge, and neighbouring samples are correlated.
    """
    if math.isinf(length):
        return interval
    rate, fresh = float(hits.sum() / trials.sum()), max(int(min(length, trials.sum())), 1)
    found = [interval, error_rate(round(rate * fresh), fresh, False, risk)]
    found += batch_means(hits, trials, risk)
    return max(min(low for low, _ in found), 0.0), min(max(high for _, high in found), 1.0)


def batch_means(sums: Floats, counts: Array, risk: float) -> list[tuple[float, float]]:
    """Intervals that take whole segments as the observations, at three lengths of segment."""
    mean, found = float(sums.sum() / counts.sum()), []
    for parts in (len(sums), len(sums) // 2, len(sums) // 4) if len(sums) > 1 else ():
        total, count = (x.reshape(parts, -1).sum(axis=1) for x in (sums, counts))
        if not count.all():
            return [(-math.inf, math.inf)]
        spread = stdtrit(parts - 1, 1 - risk / 2) * (total / count).std(ddof=1) / math.sqrt(parts)
        found.append((mean - float(spread), mean + float(spread)))
    return found


def stretch_rates(sums: Floats, counts: Array) -> tuple[float, ...]:
    """Nothing, unless there are segments and each was tried."""
    return tuple((sums / counts).tolist()) if len(sums) > 1 and counts.all() else ()


class RowSums:
    """The mean of independent rows' sums, which are not negative and may be mostly zero.

    The interval is Fay and Feuer's gamma interval. Its upper limit allows for one more row as bad
    as the worst seen, or as ``unseen``, so it holds even when bursts are few or absent.
    """

    def __init__(self) -> None:
        self.rows = self.hit = 0
        self.total, self._squares, self._worst = 0.0, 0.0, 0.0

    def add(self, sums: Array) -> None:
        self.rows, self.hit = self.rows + len(sums), self.hit + int(np.count_nonzero(sums))
        self.total += float(sums.sum())
        self._squares += float(np.square(sums, dtype=np.float64).sum())
        self._worst = max(self._worst, float(sums.max()))

    def interval(self, unseen: float, risk: float) -> tuple[float, float]:
        def quantile(mean: float, variance: float, level: float) -> float:
            return float(gammaincinv(mean**2 / variance, level)) * variance / mean / self.rows

        total, worst = self.total, max(self._worst, unseen)
        variance = max(self._squares - total**2 / self.rows, 0.0) + self._worst**2 + 1e-100
        low = quantile(total, variance, risk / 2) if total > 1e-100 else 0.0
        variance += worst**2 - self._worst**2
        return low, quantile(total + worst, variance, 1 - risk / 2)


@dataclass
class ClusteredRate:
    """Hits over trials, where only whole clusters of trials, such as frames, are independent.

    Each limit is that of a beta distribution with the rate's mean and variance, after one more
    cluster that is very bad, or very good. Where clusters are all or nothing, that is
    Clopper–Pearson, and it holds when few clusters or none have a hit.
    """

    clusters: int = 0
    hits: int = 0
    trials: int = 0
    _hits_squared: int = 0
    _products: int = 0
    _trials_squared: int = 0

    def add(self, hits: int, trials: int) -> None:
        self.clusters += 1
        self.hits += hits
        self.trials += trials
        self._hits_squared += hits * hits
        self._products += hits * trials
        self._trials_squared += trials * trials

    @property
    def rate(self) -> float:
        return self.hits / self.trials

    def interval(
        self, worst: tuple[int, int], best: tuple[int, int], risk: float
    ) -> tuple[float, float]:
        """``worst`` and ``best`` are the hits and the trials of clusters that it may miss."""
        worse, better = replace(self), replace(self)
        worse.add(*worst)
        better.add(*best)
        return worse._quantile(risk / 2), better._quantile(1 - risk / 2)

    def _quantile(self, level: float) -> float:
        rate = self.rate
        if rate in (0, 1):
            return rate
        scatter = self._hits_squared - 2 * rate * self._products + rate**2 * self._trials_squared
        variance = scatter / self.trials**2 * self.clusters / (self.clusters + 1)
        if variance <= 0:
            return rate
        weight = max(rate * (1 - rate) / variance - 1, 1)
        return float(betaincinv(weight * rate, weight * (1 - rate), level))


class Tail:
    """The largest of many values, and how much those that no run of this length meets may add.

    Under a power law, as of α-stable interference, much of a mean lies beyond the largest sample.
    """

    def __init__(self) -> None:
        self._largest = np.zeros(0)

    def add(self, values: Floats) -> None:
        pooled = np.append(self._largest, values)
        kept = min(len(pooled), _HILL_COUNTS[-1] + 1)
        self._largest = np.sort(np.partition(pooled, -kept)[-kept:])[::-1]

    def beyond(self, least: float, risk: float) -> float:
        """An upper limit on what they add to the total. Values under ``least`` are no tail."""
        logs = np.log(self._largest[self._largest > least])
        # Hill's estimate of 1/index, at its upper limit. Only a true power law is heavy at every
        # depth: rare pulses look so only at the depth where they end.
        heaviness = [
            (logs[:k] - logs[k]).sum() / gammaincinv(k, risk / 2)
            for k in _HILL_COUNTS
            if k < len(logs)
        ]
        if not heaviness:
            return 0.0
        gamma = min(*heaviness, _HEAVIEST)
        return float(-math.log(risk / 2) * self._largest[0] * gamma / (1 - gamma))


def as_text(rate: float, low: float, high: float) -> str:
    return f"{rate:.4g} [{low:.4g}, {high:.4g}]" if rate else f"< {high:.3g}"


def _bounded_mean(mean: float, count: int, risk: float) -> tuple[float, float]:
    """The Chernoff–Hoeffding interval for the mean of independent values in [0, 1]."""

    def excess(p: float) -> float:
        divergence = float(rel_entr(mean, p) + rel_entr(1 - mean, 1 - p))
        return count * divergence - math.log(2 / risk)

    tiny = 1e-15
    low = brentq(excess, tiny, mean) if mean > tiny and excess(tiny) > 0 else 0.0
    high = brentq(excess, mean, 1 - tiny) if mean < 1 - tiny and excess(1 - tiny) > 0 else 1.0
    return low, high
