"""A fitted model of the interference."""

import math
from typing import NamedTuple

import numpy as np

from mlg.arrays import Complexes, Floats
from mlg.channels.base import Channel
from mlg.channels.pulsed import PulsedChannel
from mlg.channels.rotated import rotation_of, turn_of
from mlg.channels.stages import stage_of
from mlg.densities import closed_forms
from mlg.kernels import markov
from mlg.kernels.density import evaluate


class Model(NamedTuple):
    """``noise_power`` is in the samples' units. ``at_limit`` names estimates that ended on one."""

    channel: Channel
    noise_power: float = 1.0
    at_limit: tuple[str, ...] = ()

    @property
    def rotation_deg(self) -> float:
        return rotation_of(self.channel)

    def log_likelihoods(self, samples: Complexes) -> Floats:
        """Of each of some consecutive samples, given those before it."""
        z = samples / math.sqrt(self.noise_power)
        if (pulses := stage_of(self.channel, PulsedChannel)) and pulses.memory_length:
            terms = pulse_terms(pulses.in_pulse, z / turn_of(self.channel))
            found = chain_likelihoods(*terms, *pulses.transitions)
        else:
            density = self.channel.residual_density()
            found = evaluate(density.compiled, z / density.turn)
        return found - math.log(self.noise_power)


def turned(channel: Channel, degrees: float) -> Channel:
    """A fit that found no rotation has no such stage."""
    return channel.rotated(degrees) if degrees else channel


def pulse_terms(in_pulse: Channel, z: Complexes) -> tuple[Floats, Floats]:
    """ln f of each residual in a pulse, and between pulses."""
    return evaluate(in_pulse.residual_density().compiled, z), evaluate(
        closed_forms.gaussian(0.0).compiled, z
    )


def chain_likelihoods(pulse: Floats, quiet: Floats, start: float, end: float) -> Floats:
    odds, _ = markov.pulse_odds(pulse - quiet, start, end)
    top = np.maximum(pulse, quiet)
    return np.asarray(top + np.log((odds * np.exp(pulse - top) + np.exp(quiet - top)) / (1 + odds)))
