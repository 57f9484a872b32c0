"""The confluent hypergeometric function, scaled so that it cannot overflow."""

import math

import numpy as np

from mlg.arrays import Floats

_SWITCH = 64.0  # from here the asymptotic series reaches double precision


def log_scaled_kummer(a: float, b: float, z: Floats) -> Floats:
    """ln(e⁻ᶻ·₁F₁(a; b; z)) for 0 < a ≤ 110, 0 < b ≤ 8 and z ≥ 0.

    SciPy's ``hyp1f1`` overflows for large a and z, even after Kummer's transformation.
    """
    out = np.empty_like(z)
    near = z < _SWITCH
    n = np.arange(300.0)
    out[near] = _log_series((a + n) / ((b + n) * (n + 1)), z[near]) - z[near]
    n, far = n[: int(a) + 40], z[~near]
    lead = math.lgamma(b) - math.lgamma(a) + (a - b) * np.log(far)
    out[~near] = lead + _log_series((b - a + n) * (1 - a + n) / (n + 1), 1 / far)
    return out


def _log_series(ratios: Floats, x: Floats) -> Floats:
    """ln(1 + r₀x(1 + r₁x(1 + …)))."""
    total = np.ones_like(x)
    for ratio in ratios[::-1]:
        total = 1 + ratio * x * total
    return np.log(total)
