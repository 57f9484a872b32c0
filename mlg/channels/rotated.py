"""Interference whose axes are not those of the constellation."""

import cmath
import math

import numpy as np

from mlg import validation
from mlg.arrays import Complexes
from mlg.channels.base import Channel
from mlg.channels.stages import Stage, stage_of
from mlg.densities.density import Density


class RotatedChannel(Stage, name="rotated", place=2):
    """I·exp(jθ): the interference is rotated counter-clockwise."""

    def __init__(self, inner: Channel, rotation_deg: float) -> None:
        super().__init__(inner)
        self._require_interference()
        self.rotation_deg = validation.real("rotation_deg", rotation_deg, -360, 360)

    def interference(self, rng: np.random.Generator, count: int) -> Complexes:
        return turn_of(self) * super().interference(rng, count)

    def _closed_form(self) -> Density:
        return super()._closed_form().turned(turn_of(self))


def rotation_of(channel: Channel) -> float:
    """In degrees."""
    stage = stage_of(channel, RotatedChannel)
    return stage.rotation_deg if stage else 0.0


def turn_of(channel: Channel) -> complex:
    return cmath.exp(1j * math.radians(rotation_of(channel)))
