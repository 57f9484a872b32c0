"""A circular density of any radial shape: a mixture of rings, by expectation–maximisation."""

import math

import numpy as np

from mlg import validation
from mlg.arrays import Complexes, Floats
from mlg.channels.circular import RING_SHARPNESS, CircularChannel
from mlg.densities.closed_forms import log_rice
from mlg.fitting.mixture import fit_mixture
from mlg.fitting.model import Model

_BIN, _RING_STEP = 0.25, 0.5  # of the amplitude, in units of a ring's width
_ROUNDS = 200  # more would only follow the samples' own roughness
_TAIL_SHARE = 1e-3  # kept for the Gaussian mixture, so that an amplitude never seen stays possible
_LEAST_WEIGHT = 1e-10


def fit_circular(samples: Complexes, weights: Floats | None = None) -> Model:
    """The noise has unit power. The components of a fitted Gaussian mixture join the rings."""
    weights = np.ones(len(samples)) if weights is None else weights
    radii = abs(samples)
    # This scale is even in widths of a ring, which grow with the radius.
    places = RING_SHARPNESS * np.arcsinh(radii / RING_SHARPNESS)
    bins = (places / _BIN).astype(np.int64)
    shares, sums = np.bincount(bins, weights), np.bincount(bins, weights * radii)
    shares, radii = shares[shares > 0] / shares.sum(), sums[shares > 0] / shares[shares > 0]

    steps = np.union1d(0, (places / _RING_STEP).round())
    rings = RING_SHARPNESS * np.sinh(steps * _RING_STEP / RING_SHARPNESS)
    mixture = fit_mixture(samples, 1.0, weights).channel
    tail, tail_powers = (np.array(mixture.settings[key]) for key in ("weights", "powers"))
    amplitudes = np.append(rings, np.zeros(len(tail)))
    ring_powers = np.maximum((rings / RING_SHARPNESS) ** 2 - 1, 0)
    powers = np.append(ring_powers, mixture.interference_power * tail_powers)

    logs = log_rice(radii, amplitudes, 1 + powers)
    likelihoods = np.exp((logs - logs.max(axis=1, keepdims=True)).clip(min=-100))
    found = np.append(np.full(len(rings), 1 / len(rings)), tail) / 2
    for _ in range(_ROUNDS):
        found = np.maximum(found * (shares / (likelihoods @ found) @ likelihoods), 1e-100)
    found[len(rings) :] += _TAIL_SHARE * tail

    kept = (found > _LEAST_WEIGHT) | (amplitudes == 0)
    found, amplitudes, powers = found[kept] / found[kept].sum(), amplitudes[kept], powers[kept]
    power = float(found @ (amplitudes**2 + powers))
    inr_db = float(np.clip(10 * math.log10(power), *validation.DB_RANGE))
    return Model(CircularChannel(0, inr_db, np.stack([found, amplitudes, powers])))
