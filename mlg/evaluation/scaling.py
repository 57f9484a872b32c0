"""The factor on a detector's LLRs that maximises its GMI."""

import math

import torch
from scipy.optimize import brentq

from mlg.arrays import Floats

_LOG_SCALES = (-25.0, 10.0)  # where it is looked for
_SURE = 500.0  # nats; further out, exponentials are slow subnormal numbers


def best_scale(against: Floats, weights: Floats | float = 1.0, tol: float = 5e-3) -> float:
    """The s that minimises Σ weights·softplus(s·against), to a relative ``tol``.

    ``against`` is how strongly each LLR speaks against the bit that was sent.
    """
    values, pull = (torch.from_numpy(x).flatten() for x in (against, weights * against))

    def slope(log_scale: float) -> float:
        return float(pull @ (math.exp(log_scale) * values).clamp_(min=-_SURE).sigmoid_())

    low, high = _LOG_SCALES
    if slope(low) >= 0:
        return math.exp(low)
    return math.exp(high if slope(high) <= 0 else brentq(slope, low, high, xtol=tol))
