"""A fitted model of the interference."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from mlg.arrays import Complexes, Floats
from mlg.channels.base import Channel
from mlg.channels.pulsed import PulsedChannel
from mlg.kernels import markov
from mlg.kernels.density import evaluate


class Model(NamedTuple):
    """A channel to believe in, and the angle of its axes.

    ``noise_power`` is in the samples' units. ``at_limit`` names estimates that ended on a limit.
    """

    channel: Channel
    rotation_deg: float = 0.0
    noise_power: float = 1.0
    at_limit: tuple[str, ...] = ()

    @property
    def unit(self) -> complex:
        """What turns the channel's residuals into samples."""
        return cmath.rect(math.sqrt(self.noise_power), math.radians(self.rotation_deg))

    def log_likelihoods(self, samples: Complexes) -> Floats:
        """Of each of some consecutive samples, given those before it."""
        z, channel = samples / self.unit, self.channel
        if isinstance(channel, PulsedChannel) and channel.memory_length:
            found = chain_likelihoods(*pulse_terms(channel.in_pulse, z), *channel.transitions)
        else:
            found = evaluate(channel.residual_density().law, z)
        return found - math.log(self.noise_power)


def pulse_terms(in_pulse: Channel, z: Complexes) -> tuple[Floats, Floats]:
    """ln f of each residual in a pulse, and between pulses."""
    quiet = -(z.real**2) - z.imag**2 - math.log(math.pi)
    return evaluate(in_pulse.residual_density().law, z), quiet


def chain_likelihoods(loud: Floats, quiet: Floats, start: float, end: float) -> Floats:
    hit = markov.predicted(loud - quiet, start, end).clip(1e-300, 1 - 1e-16)
    top = np.maximum(loud, quiet)
    return np.asarray(top + np.log(hit * np.exp(loud - top) + (1 - hit) * np.exp(quiet - top)))
