"""The form of the conditioned detector that mlg ships trained."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mlg import validation
from mlg.arrays import to_numpy
from mlg.channels.base import Channel
from mlg.channels.stages import source_of
from mlg.constellations.constellation import Constellation
from mlg.densities import table
from mlg.densities.spline import SplineDensity
from mlg.densities.tabulated import SplinedDensity, TabulatedDensity
from mlg.validation import InputError

from .learned import network
from .residual import ConditionedDetector

_TAILS_WIDTH = 16  # ample for two smooth functions of m
_LARGEST_SQUARE = 1e37  # the sum of a few still fits single precision
_KNEES = (0.5, 4.0, 32.0)  # in units of the noise's power, around which the noise blurs the density


class SeparableDetector(ConditionedDetector):
    """A ``ConditionedDetector`` that learns one even density, and uses it for both I and Q.

    That suits the Nakagami phase, whose I and Q are independent. An SEP of 1e-12 depends on
    residuals that no training set holds, so there the form of the model decides. Its tails are a
    Gaussian times a power law, and it learns both. By default it covers every INR that mlg accepts.
    """

    name, steps, batch_size = "separable", 4000, 4096
    _features, _conditions = len(_KNEES), 3

    def __init__(
        self,
        constellation: Constellation,
        channel: Channel,
        inr_db: Sequence[float] = validation.DB_RANGE,
        m: Sequence[float] = (0.5, 8),
        width: int = 32,
        depth: int = 3,
    ) -> None:
        super().__init__(constellation, channel, inr_db, m, width, depth)
        self.tails = network(1, _TAILS_WIDTH, 1, 2)

    @classmethod
    def check_training(cls, channel: Channel, pilots: int | None) -> None:
        super().check_training(channel, pilots)
        if (phase := source_of(channel).settings["phase"]) != "nakagami":
            raise InputError(f"a {phase} phase does not separate I and Q; choose conditioned")

    def _encode(self, inr_db: Any, m: Any) -> tuple[Tensor, Tensor]:
        """Each input runs from about −1 to 1. The first stands for m."""
        power = 10 ** (inr_db / 10)
        share = power / (1 + power)  # of the residual's power
        conditions = np.stack([np.log(m / 2), np.log1p(power) / 5 - 1, 2 * share - 1], -1)
        return self.scale.new_tensor(np.sqrt(1 + power)), self.scale.new_tensor(conditions)

    def _score(self, residuals: Tensor, scale: Tensor, conditions: Tensor) -> Tensor:
        axes = self._inputs(residuals, scale, far=math.inf) * scale[..., None]
        squares = axes.square().clamp(max=_LARGEST_SQUARE)
        variance, exponent = self._tails(scale, conditions)
        by_axis = self._beyond_gaussian(squares, variance, exponent, conditions[..., None, :])
        return (by_axis - squares / variance).sum(-1)

    def _tails(self, scale: Tensor, conditions: Tensor) -> tuple[Tensor, Tensor]:
        """Far out, one axis has the density |u|^(2·exponent)·exp(−u²/variance).

        The interference's part in both depends only on m. So strong interference, whose tails show
        in the samples, teaches them for weak interference too.
        """
        log_width, exponent = self.tails(conditions[..., :1].to(self.scale)).split(1, -1)
        inr = scale[..., None].square() - 1
        return 1 + inr * log_width.exp(), exponent

    def _beyond_gaussian(
        self, squares: Tensor, variance: Tensor, exponent: Tensor, conditions: Tensor
    ) -> Tensor:
        """The log density of one axis, without its term −u²/variance."""
        due = squares * (1 - 1 / variance)  # to the interference, and not to the noise
        # These level off, so the network has no say in the far tails.
        features = torch.stack([2 * due / (knee + due) - 1 for knee in _KNEES], -1)
        inputs = torch.cat([features, conditions.expand(*squares.shape, self._conditions)], -1)
        correction: Tensor = self.network(inputs)[..., 0]
        power_law = exponent * (due.log1p() - variance.log())
        return correction + power_law - (math.pi * variance).log() / 2

    def _tabulated(self, *arguments: Any) -> TabulatedDensity:
        return SplinedDensity(self._spline, *arguments)

    @torch.no_grad()
    def _spline(self) -> SplineDensity:
        """In double precision, since a spline's curvature would magnify the rounding."""
        # Without the points, which cannot be copied while a design takes their gradient.
        exact = copy.deepcopy(self, {id(self.constellation): None}).cpu().double()
        scale, conditions = exact._context()
        variance, exponent = exact._tails(scale, conditions)
        squares = torch.from_numpy(table.KNOTS - 1)
        values = exact._beyond_gaussian(squares, variance, exponent, conditions)
        inr = float(scale) ** 2 - 1
        cubics = table.fit(to_numpy(values)[None])
        return SplineDensity(inr, True, 0.0, 1 / float(variance), 1.0, cubics)
