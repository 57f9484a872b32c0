"""The families of models, and their ranking by held-out likelihood."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from mlg.arrays import Complexes, Floats
from mlg.channels.analytic import NakagamiChannel
from mlg.fitting.circular import fit_circular
from mlg.fitting.mixture import fit_mixture
from mlg.fitting.model import Model, turned
from mlg.fitting.nakagami import estimate_interference
from mlg.fitting.pulses import fit_impulses, fit_pulses

_BLOCKS = 64  # alternate ones are held out, so that both halves span the whole capture
_CLEAR = 3  # standard errors by which a family must beat a simpler one
_MATTERS = 1e-4  # nats a sample
_MOST_NAKAGAMI = 2**16  # samples; that fit is the slow one

# From samples, the noise power if known, whether the axes may be rotated, and any weights.
Family = Callable[[Complexes, float | None, bool, Floats | None], Model]


def _nakagami(
    samples: Complexes, noise_power: float | None, rotated: bool, weights: Floats | None
) -> Model:
    rotation_deg = None if rotated else 0.0
    few = _thinned(samples, weights, _MOST_NAKAGAMI)
    found = estimate_interference(few, noise_power=noise_power, rotation_deg=rotation_deg)
    channel = turned(NakagamiChannel(0, found.inr_db, found.m), found.rotation_deg)
    return Model(channel, found.noise_power, found.at_limit)


# In each list, the simplest comes first. These have config keys, and so can be typed in.
FAMILIES: dict[str, Family] = {
    "nakagami": _nakagami,
    "pulsed": fit_pulses,
    "mixture": lambda samples, noise_power, _, weights: fit_mixture(samples, noise_power, weights),
}
# These describe one sample alone, for a detector without memory. The noise has unit power.
MEMORYLESS: dict[str, Family] = FAMILIES | {
    "pulsed": fit_impulses,
    "circular": lambda samples, _, rotated, weights: fit_circular(samples, weights),
}
CIRCULAR = ("mixture", "circular")


class Rank(NamedTuple):
    """The held-out log-likelihood in nats a sample, and the standard error of its lag."""

    family: str
    held_out: float
    error: float


def ranked(
    samples: Complexes,
    noise_power: float | None,
    weights: Floats | None = None,
    families: Mapping[str, Family] = FAMILIES,
    rotated: bool = True,
) -> list[Rank]:
    """Best first. A family goes ahead of a simpler one only if it is clearly better."""
    places = np.arange(len(samples))
    blocks = np.array_split(places, max(min(_BLOCKS, len(samples) // 20) // 2 * 2, 2))
    training, held = np.concatenate(blocks[::2]), np.concatenate(blocks[1::2])
    training = training if len(training) >= 10 else places
    own = None if weights is None else weights[training]
    shares = 1.0 if weights is None else weights[held] / weights[held].mean()
    scores = {}
    for name, fit in families.items():
        model = fit(samples[training], noise_power, rotated, own)
        parts = np.array_split(
            shares * model.log_likelihoods(samples[held]), max(len(blocks) // 2, 2)
        )
        scores[name] = np.array([part.mean() for part in parts])
    top = max(scores.values(), key=np.mean)
    errors = {name: (top - x).std(ddof=1) / math.sqrt(len(x)) for name, x in scores.items()}
    ranks = [Rank(name, float(x.mean()), float(errors[name])) for name, x in scores.items()]
    best = next(r for r in ranks if top.mean() - r.held_out <= _CLEAR * r.error + _MATTERS)
    return sorted(ranks, key=lambda rank: (rank is not best, -rank.held_out))


def _thinned(samples: Complexes, weights: Floats | None, most: int) -> Complexes:
    """Samples of equal weight, at evenly spaced quantiles of the amplitude."""
    if weights is None and len(samples) <= most:
        return samples
    by_size = np.argsort(abs(samples))
    totals = np.cumsum(np.ones(len(samples)) if weights is None else weights[by_size])
    marks = (np.arange(most) + 0.5) / most * totals[-1]
    return np.asarray(samples[by_size[totals.searchsorted(marks)]])
