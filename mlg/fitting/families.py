"""The families of models, and their ranking by held-out likelihood."""

import math
import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlg.arrays import Complexes
from mlg.channels import replay
from mlg.channels.analytic import NakagamiChannel
from mlg.channels.base import Channel
from mlg.channels.faded import unfaded
from mlg.channels.ofdm import frame_of, in_whole_frames
from mlg.channels.rotated import rotation_of
from mlg.channels.stages import source_of, split_at_receiver, staged
from mlg.fitting.mixture import fit_mixture
from mlg.fitting.model import Model, turned
from mlg.fitting.nakagami import estimate_interference
from mlg.fitting.pulses import fit_pulses

_BURSTY_DRAWS = 2**18
_RUNS, _RUN = 128, 4096  # where one run would not show the whole law
_BLOCKS = 64  # alternate ones are held out, so that both halves span the whole capture
_CLEAR = 3  # standard errors by which a family must beat a simpler one
_MATTERS = 1e-4  # nats a sample
_MOST_NAKAGAMI = 2**16  # samples; that fit is the slow one


def _nakagami(samples: Complexes, noise_power: float | None, rotated: bool) -> Model:
    rotation_deg = None if rotated else 0.0
    found = estimate_interference(samples, noise_power=noise_power, rotation_deg=rotation_deg)
    channel = turned(NakagamiChannel(0, found.inr_db, found.m), found.rotation_deg)
    return Model(channel, found.noise_power, found.at_limit)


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


def model_of(capture: Channel, circular: bool = False) -> Channel:
    """The best model of a capture's training stretch, at its SNR. A circular one has no axes."""
    draws = bursty_draws(replay.in_order(replay.for_training(capture)))
    model = FAMILIES["mixture" if circular else ranked(draws, 1.0)[0].family](draws, 1.0, True)
    if model.at_limit:  # a mixture fits anything
        model = fit_mixture(draws, 1.0)
    return model.channel.replace(snr_db=capture.snr_db)


def fitted_belief(
    truth: Channel, family: str, pilots: Complexes | None = None, in_time: bool = False
) -> Channel:
    """The family's fit to the residuals ``pilots``, or else to the truth's training draws.

    Under OFDM it is a fit to what one subcarrier sees, and has no frames, unless it is ``in_time``.
    """
    seen, known = split_at_receiver(truth)
    if (frame := frame_of(truth)) > 1 and not in_time:
        seen, known = unfaded(truth), known[1:]
    elif pilots is not None and 1 < frame <= len(pilots):
        frames = pilots[: len(pilots) // frame * frame].reshape(-1, frame)
        pilots = np.fft.ifft(frames, norm="ortho").ravel()
    residuals = _training_draws(seen, family) if pilots is None else pilots
    # Only a channel that says that it is not turned is known not to be.
    model = _fitted(family, residuals.tobytes(), not seen.has_density or rotation_of(seen) != 0)
    if names := " and ".join(model.at_limit):
        message = f"the {family.capitalize()} model failed to fit: {names} ended on a limit"
        warnings.warn(message, stacklevel=1)
    return staged(model.channel.replace(snr_db=truth.snr_db), known)


def bursty_draws(channel: Channel) -> Complexes:
    """Enough I + N to hold many pulses, in order within long runs."""
    if not source_of(channel).rows_differ and frame_of(channel) == 1:
        return channel.draw_disturbance(_BURSTY_DRAWS, 0)
    return channel.draw_disturbance((_RUNS, in_whole_frames(_RUN, channel)), 0).ravel()


def _training_draws(truth: Channel, family: str) -> Complexes:
    source = replay.for_training(truth)
    if source is truth and not replay.is_model(truth):
        message = "beliefs are fitted to the samples that judge them; RecordedChannel.load splits"
        warnings.warn(f"{message} a capture in two", stacklevel=1)
    if family == "nakagami" and not source.memory_length:
        return source.draw_disturbance(_MOST_NAKAGAMI, 0)
    draws = bursty_draws(replay.in_order(source))
    # An odd step visits every subcarrier.
    step = len(draws) // _MOST_NAKAGAMI | (frame_of(source) > 1)
    return draws[::step] if family == "nakagami" else draws


@lru_cache(8)
def _fitted(family: str, residuals: bytes, rotated: bool) -> Model:
    """Along SNR the draws stay the same, and so one fit serves the whole sweep."""
    return FAMILIES[family](np.frombuffer(residuals, np.complex128), 1.0, rotated)
