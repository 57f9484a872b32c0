"""The constants of the ML-G series: the phase variance and where to cut the sum."""

import itertools
import math

from scipy.special import hyp1f1, polygamma

from mlg import validation

_TAIL_TERMS = 19  # their weights fall as exp(−σ²k²/2), so later ones change no double


def phase_variance(m: float) -> float:
    """Variance of the Nakagami-m phase (Lemma 1): 5π²/16 + ψ′((m+1)/2)/8.

    Examples:
        >>> round(phase_variance(1), 6)  # uniform phase: π²/3
        3.289868
    """
    m = validation.real("m", m, *validation.M_RANGE)
    return 5 * math.pi**2 / 16 + float(polygamma(1, (m + 1) / 2)) / 8


def truncation_index(m: float, inr_db: float, r_max: float = 4.0, tol: float = 1e-3) -> int:
    """Proposition 3's K: the smallest K ≥ 1 with q_K < 1 and a tail bound of at most ``tol``.

    This reproduces the paper's Table I. For large m the proposition's bound is not a true
    bound, so ``MLGDetector`` does not rely on it.

    Examples:
        >>> truncation_index(m=2, inr_db=10, r_max=4, tol=1e-3)
        4
    """
    variance = phase_variance(m)
    beta = 1 + m / 10 ** (validation.real("inr_db", inr_db, *validation.DB_RANGE) / 10)
    log_r = math.log(validation.real("r_max", r_max, 1e-12, 1e6))
    log_tol = math.log(validation.real("tol", tol, 1e-300, 1))
    z = r_max**2 / beta
    # q_K < 1 needs σ²(K + ½) to outweigh z, give or take logarithms: skip the hopeless K.
    for k in itertools.count(max(1, int(z / variance) - 32)):
        shape = m + (k + 1) / 2
        log_q = log_r - variance * (k + 0.5) - math.log(k + 1) + math.log(shape / beta) / 2 + z
        if log_q >= 0:
            continue
        log_w = -variance * (k + 1) ** 2 / 2 + (k + 1) * log_r + z
        log_term = log_w + math.lgamma(shape) - shape * math.log(beta) - math.lgamma(k + 2)
        if log_term - math.log(-math.expm1(log_q)) <= log_tol:
            break
    return k


def tail(m: float, inr_db: float, index: int, r: float) -> float:
    """What the terms after ``index`` really add up to, at most, at a residual of size ``r``."""
    beta, total = 1 + m / 10 ** (inr_db / 10), 0.0
    for k in range(index + 1, index + 1 + _TAIL_TERMS):
        shape = m + k / 2
        weight = math.exp(math.lgamma(shape) - math.lgamma(k + 1) - phase_variance(m) * k * k / 2)
        total += weight * r**k * beta**-shape * float(hyp1f1(shape, k + 1, r * r / beta))
    return total
