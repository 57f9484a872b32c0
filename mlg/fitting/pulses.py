"""Pulsed Nakagami interference, by maximum likelihood.

The marginal distribution gives m, the pulses' INR, the noise and the rotation. With those fixed,
the order of the samples gives the duty and the mean length. A uniform phase, as of a chirp, is
tried too.
"""

import cmath
import math
from typing import Any

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit

from mlg import validation
from mlg.arrays import Complexes, Floats
from mlg.channels.analytic import NakagamiChannel
from mlg.channels.pulsed import DUTY_RANGE, MOST_LENGTH
from mlg.densities import closed_forms
from mlg.densities.pulsed import PulsedDensity
from mlg.fitting.model import Model, chain_likelihoods, pulse_terms, turned
from mlg.fitting.nakagami import LOG_RANGES, NEAR_LIMIT, TO_DB
from mlg.kernels import markov
from mlg.kernels.density import evaluate

_STRONG, _REST = 2**13, 2**14  # samples in the marginal fit
_MEMORY_NATS = 12  # by which a chain must beat independent hits: five standard deviations
_UNIFORM_NATS = 12  # likewise for a uniform phase, which at m = 1 is the same model
_MOST_DUTY = 1 - 1e-4


def fit_pulses(
    samples: Complexes,
    noise_power: float | None,
    rotated: bool = True,
    weights: Floats | None = None,
) -> Model:
    """``samples`` are consecutive. A ``noise_power`` of None is estimated too."""
    weights = _relative(weights, samples)
    axial = _fit(samples, weights, noise_power, rotated, "nakagami")
    circular = _fit(samples, weights, noise_power, False, "uniform")
    lead = weights @ (circular.log_likelihoods(samples) - axial.log_likelihoods(samples))
    return circular if lead > _UNIFORM_NATS else axial


def fit_impulses(
    samples: Complexes, noise_power: float | None, rotated: bool, weights: Floats | None
) -> Model:
    """Pulses that hit each sample independently, so the samples may come in any order."""
    weights = _relative(weights, samples)
    return _fit(samples, weights, noise_power, rotated, "nakagami", ordered=False)


def _relative(weights: Floats | None, samples: Complexes) -> Floats:
    """With a mean of 1, so that a sum of nats is that of as many samples."""
    return np.ones(len(samples)) if weights is None else weights / weights.mean()


def _fit(
    samples: Complexes,
    weights: Floats,
    noise_power: float | None,
    rotated: bool,
    phase: str,
    ordered: bool = True,
) -> Model:
    found, at_limit = _marginal(samples, weights, noise_power, rotated, phase == "uniform")
    log_m, log_power, log_duty, log_noise, angle = found
    m = np.clip(math.exp(log_m), *validation.M_RANGE)
    level = np.clip(TO_DB * log_power, *validation.DB_RANGE)
    in_pulse = NakagamiChannel(0, level, m, phase)
    degrees, noise = (math.degrees(angle) + 45) % 90 - 45, math.exp(log_noise)
    duty, length = float(np.clip(math.exp(log_duty), DUTY_RANGE[0], _MOST_DUTY)), None
    if ordered:
        z = samples / cmath.rect(math.sqrt(noise), math.radians(degrees))
        duty, length = _chain(*pulse_terms(in_pulse, z), weights, duty)
    inr_db = max(level + TO_DB * math.log(duty) - 1e-9, validation.DB_RANGE[0])
    channel = in_pulse.replace(inr_db=inr_db).pulsed(duty, length)
    return Model(turned(channel, degrees), noise, at_limit)


def _marginal(
    samples: Complexes, weights: Floats, noise_power: float | None, rotated: bool, uniform: bool
) -> tuple[Floats, tuple[str, ...]]:
    # All the strongest samples count, so that rare pulses are not thinned away.
    by_size = np.argsort(abs(samples))[::-1]
    ranked, stride = samples[by_size], max((len(samples) - _STRONG) // _REST, 1)
    kept = np.append(by_size[:_STRONG], by_size[_STRONG + stride // 2 :: stride])
    z, stands_for = samples[kept], np.where(np.arange(len(kept)) < _STRONG, 1, stride)
    weights = weights[kept] * stands_for / len(samples)
    energy = abs(z) ** 2
    power = float(weights @ energy)

    def cost(x: Floats) -> float:
        m, level = math.exp(x[0]), math.exp(x[1])
        in_pulse = (
            closed_forms.gaussian_phase(m, level, 0) if uniform else closed_forms.nakagami(m, level)
        )
        pdf = PulsedDensity(in_pulse, math.exp(x[2])).compiled
        return float(x[3] - weights @ evaluate(pdf, z * np.exp(-x[3] / 2 - 1j * x[4])))

    # A twentieth of an exponential variable lies below a twentieth of its mean.
    floor = noise_power or max(20 * float(abs(ranked[-1 - len(ranked) // 20]) ** 2), 1e-6 * power)
    duty = float(np.clip(weights @ (energy > 6 * floor), 2 * DUTY_RANGE[0], 0.9))
    level = max((power / floor - 1) / duty, 1.0)
    noises = [math.log(floor)] * 2 if noise_power else [math.log(1e-7 * power), math.log(2 * power)]
    bounds = np.array(
        [*LOG_RANGES, np.log([DUTY_RANGE[0], _MOST_DUTY]), noises, np.multiply([-9, 9], rotated)]
    )
    axis = float(np.angle(weights @ z**4)) / 4
    options: Any = {"ftol": 1e-10, "eps": 1e-6, "maxiter": 60}
    found = []
    for m, turn in ((0.7, 0), (3, math.pi / 4)):
        start = np.clip([*np.log([m, level, duty, floor]), axis + turn], *bounds.T)
        found.append(
            minimize(cost, start, method="L-BFGS-B", bounds=bounds.tolist(), options=options)
        )
    x = min(found, key=lambda result: result.fun).x
    ends = abs(bounds[:3] - x[:3, None]) < NEAR_LIMIT
    # With a uniform phase, the highest m is a constant amplitude, and no failure.
    ended = {
        "m": ends[0, 0] or (ends[0, 1] and not uniform),
        "inr_db": ends[1].any(),
        "duty": ends[2, 0],
    }
    return x, tuple(name for name in ended if ended[name])


def _chain(
    pulse: Floats, quiet: Floats, weights: Floats, duty: float
) -> tuple[float, float | None]:
    """The duty, and the mean length if the samples show one."""

    def transitions(log_length: float) -> tuple[float, float]:
        end = math.exp(-log_length)
        return min(end * duty / (1 - duty), 1.0), end

    def cost(log_length: float) -> float:
        return -float(weights @ chain_likelihoods(pulse, quiet, *transitions(log_length)))

    def best_length() -> Any:
        bounds = math.log(max(1, duty / (1 - duty))), math.log(MOST_LENGTH) + 1e-9
        return minimize_scalar(cost, bounds=bounds, options={"xatol": 5e-3})

    found = best_length()
    if cost(-math.log(1 - duty)) - found.fun < _MEMORY_NATS:
        return duty, None
    # The chain tells weak pulses from noise better than the marginal distribution does.
    _, odds = markov.pulse_odds(pulse - quiet, *transitions(found.x))
    hit = np.average(expit(np.log(odds) + pulse - quiet), weights=weights)
    duty = float(np.clip(hit, DUTY_RANGE[0], _MOST_DUTY))
    return duty, min(math.exp(best_length().x), MOST_LENGTH)
