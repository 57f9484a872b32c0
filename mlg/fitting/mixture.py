"""A zero-mean Gaussian mixture, by expectation–maximisation."""

import math

import numpy as np
from scipy.special import softmax

from mlg import validation
from mlg.arrays import Complexes, Floats
from mlg.channels.mixtures import GaussianMixtureChannel
from mlg.fitting.model import Model

COMPONENTS = 4  # a floor, and bursts at up to three levels
_BINS_PER_NEPER = 50  # of |z|², on which alone the likelihood depends
_ROUNDS = 1000
_LEAST_WEIGHT = 1e-7


def fit_mixture(
    samples: Complexes, noise_power: float | None, sample_weights: Floats | None = None
) -> Model:
    """No component is narrower than the noise. If that is not known, it is the narrowest."""
    energy = samples.real**2 + samples.imag**2
    mean = float(energy.mean())
    bins = (_BINS_PER_NEPER * np.log(np.maximum(energy / mean, 1e-12) * 1e12)).astype(np.int64)
    each = np.ones(len(samples)) if sample_weights is None else sample_weights
    counts, sums = np.bincount(bins, each), np.bincount(bins, each * energy)
    counts, levels = counts[counts > 0], sums[counts > 0] / counts[counts > 0]
    least = noise_power or mean * 10 ** (-validation.DB_RANGE[1] / 10)
    lowest = max(float(np.quantile(energy, 0.2)), least)
    variances = np.geomspace(lowest, max(levels[-1] / 4, 2 * lowest), COMPONENTS)
    weights = np.full(COMPONENTS, 1 / COMPONENTS)
    for _ in range(_ROUNDS):
        shares = counts[:, None] * softmax(
            np.log(weights / variances) - levels[:, None] / variances, 1
        )
        held = shares.sum(axis=0) + 1e-200
        weights, variances = held / held.sum(), np.maximum(levels @ shares / held, least)
    weights, variances = weights[weights > _LEAST_WEIGHT], variances[weights > _LEAST_WEIGHT]
    noise = noise_power or float(variances.min())
    powers = variances / noise - 1 + 1e-12
    power = float(weights @ powers)
    inr_db = float(np.clip(10 * math.log10(power), *validation.DB_RANGE))
    channel = GaussianMixtureChannel(
        0, inr_db, weights.tolist(), (powers / power).round(9).tolist()
    )
    return Model(channel, noise, ("inr_db",) * (inr_db in validation.DB_RANGE))
