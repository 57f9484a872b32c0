"""Confidence intervals that hold when a run stops at a target error count."""

import math

from scipy.optimize import brentq
from scipy.special import betaincinv, rel_entr, stdtrit

from mlg.arrays import Floats, Integers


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
    interval: tuple[float, float], hits: Floats, trials: Integers, length: float, risk: float
) -> tuple[float, float]:
    """Widen an interval by how much a capture of ``length`` samples can tell of its source.

    Replaying samples adds no knowledge, and neighbouring samples are correlated. So the rates of
    whole stretches are taken as the observations (batch means), at three lengths of stretch.
    """
    if math.isinf(length):
        return interval
    rate, fresh = float(hits.sum() / trials.sum()), int(min(length, trials.sum()))
    found = [interval, error_rate(round(rate * fresh), fresh, False, risk)]
    for count in (len(hits), len(hits) // 2, len(hits) // 4):
        hit, tried = (x.reshape(count, -1).sum(axis=1) for x in (hits, trials))
        if not tried.all():
            return 0.0, 1.0
        spread = stdtrit(count - 1, 1 - risk / 2) * (hit / tried).std(ddof=1) / math.sqrt(count)
        found.append((max(rate - spread, 0.0), min(rate + spread, 1.0)))
    return float(min(low for low, _ in found)), float(max(high for _, high in found))


def _bounded_mean(mean: float, count: int, risk: float) -> tuple[float, float]:
    """The Chernoff–Hoeffding interval for the mean of independent values in [0, 1]."""

    def excess(p: float) -> float:
        divergence = float(rel_entr(mean, p) + rel_entr(1 - mean, 1 - p))
        return count * divergence - math.log(2 / risk)

    tiny = 1e-15
    low = brentq(excess, tiny, mean) if mean > tiny and excess(tiny) > 0 else 0.0
    high = brentq(excess, mean, 1 - tiny) if mean < 1 - tiny and excess(1 - tiny) > 0 else 1.0
    return low, high
