"""The families of models, and their ranking by held-out likelihood."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlg.arrays import Complexes
from mlg.channels.analytic import NakagamiChannel
from mlg.channels.base import Channel
from mlg.fitting.mixture import fit_mixture
from mlg.fitting.model import Model
from mlg.fitting.nakagami import estimate_interference
from mlg.fitting.pulses import fit_pulses

BURSTY_DRAWS = 2**18  # for a fit to a channel; they must hold many pulses
_BLOCKS = 64  # alternate ones are held out, so that both halves span the whole capture
_CLEAR = 3  # standard errors by which a family must beat a simpler one
_MATTERS = 1e-4  # nats a sample
_MOST_NAKAGAMI = 2**16  # samples; that fit is the slow one


def _nakagami(samples: Complexes, noise_power: float | None, rotated: bool) -> Model:
    rotation_deg = None if rotated else 0.0
    found = estimate_interference(samples, noise_power=noise_power, rotation_deg=rotation_deg)
    channel = NakagamiChannel(0, found.inr_db, found.m)
    return Model(channel, found.rotation_deg, found.noise_power, found.at_limit)


# From samples, the noise power if known, and whether the axes may be rotated. Simplest first.
FAMILIES: dict[str, Callable[[Complexes, float | None, bool], Model]] = {
    "nakagami": _nakagami,
    "pulsed": fit_pulses,
    "mixture": lambda samples, noise_power, _: fit_mixture(samples, noise_power),
}


class Rank(NamedTuple):
    """The held-out log-likelihood in nats a sample, and the standard error of its lag."""

    family: str
    held_out: float
    error: float


def ranked(samples: Complexes, noise_power: float | None) -> list[Rank]:
    """Best first. A family goes ahead of a simpler one only if it is clearly better."""
    blocks = np.array_split(samples, max(min(_BLOCKS, len(samples) // 20) // 2 * 2, 2))
    training, held = np.concatenate(blocks[::2]), np.concatenate(blocks[1::2])
    training = training if len(training) >= 10 else samples
    scores = {}
    for name, fit in FAMILIES.items():
        stride = -(-len(training) // _MOST_NAKAGAMI) if name == "nakagami" else 1
        found = fit(training[::stride], noise_power, True).log_likelihoods(held)
        scores[name] = np.array([x.mean() for x in np.array_split(found, max(len(blocks) // 2, 2))])
    top = max(scores.values(), key=np.mean)
    errors = {name: (top - x).std(ddof=1) / math.sqrt(len(x)) for name, x in scores.items()}
    ranks = [Rank(name, float(x.mean()), float(errors[name])) for name, x in scores.items()]
    best = next(r for r in ranks if top.mean() - r.held_out <= _CLEAR * r.error + _MATTERS)
    return sorted(ranks, key=lambda rank: (rank is not best, -rank.held_out))


def model_of(capture: Channel, circular: bool = False) -> Model:
    """The best model of a capture's training stretch, at its SNR. A circular one has no axes."""
    draws = capture.training_source().in_order().draw_disturbance(BURSTY_DRAWS, 0)
    model = FAMILIES["mixture" if circular else ranked(draws, 1.0)[0].family](draws, 1.0, True)
    if model.at_limit:  # a mixture fits anything
        model = fit_mixture(draws, 1.0)
    return model._replace(channel=model.channel.replace(snr_db=capture.snr_db))
