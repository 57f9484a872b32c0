"""The factor on a detector's LLRs that maximises its GMI."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from mlg.arrays import Floats

_LOG_SCALES = (-25.0, 10.0)  # where it is looked for


def best_scale(against: Floats, weights: Floats | float = 1.0, tol: float = 5e-3) -> float:
    """The s that minimises Σ weights·softplus(s·against), to a relative ``tol``.

    ``against`` is how strongly each LLR speaks against the bit that was sent.
    """
    pull = weights * against

    def slope(log_scale: float) -> float:
        return float(np.sum(pull * expit(math.exp(log_scale) * against)))

    low, high = _LOG_SCALES
    if slope(low) >= 0:
        return math.exp(low)
    return math.exp(high if slope(high) <= 0 else brentq(slope, low, high, xtol=tol))
