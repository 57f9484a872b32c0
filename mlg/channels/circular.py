"""Interference with a uniform phase and any distribution of amplitudes."""

import numpy as np

from mlg.arrays import Complexes, Floats
from mlg.channels.base import Channel
from mlg.densities import closed_forms
from mlg.densities.density import Density

# A ring is at least its radius over this wide, or a density's table could not resolve it.
RING_SHARPNESS = 64.0


class CircularChannel(Channel):
    """I is a·exp(jΘ) + CN(0, p) with Θ uniform, and (a, p) picked from a list.

    The three rows of ``rings`` are each pair's probability, a and p. They are scaled to the INR.
    Only a fit makes this channel.
    """

    def __init__(self, snr_db: float, inr_db: float, rings: Floats) -> None:
        super().__init__(snr_db)
        self.inr_db = inr_db
        weights, amplitudes, powers = rings
        scale = self.interference_power / (weights @ (amplitudes**2 + powers))
        amplitudes = np.sqrt(scale) * amplitudes
        powers = np.maximum(scale * powers, (amplitudes / RING_SHARPNESS) ** 2 - 1)
        self._rings = np.stack([weights, amplitudes, powers])

    def interference(self, rng: np.random.Generator, count: int) -> Complexes:
        _, amplitude, power = rng.choice(self._rings, count, p=self._rings[0], axis=1)
        diffuse = np.sqrt(power / 2) * rng.standard_normal(2 * count).view(np.complex128)
        return np.asarray(amplitude * np.exp(2j * np.pi * rng.random(count)) + diffuse)

    def _closed_form(self) -> Density:
        return closed_forms.rice_mixture(self._rings.tobytes())
