"""A design problem on channels with a fixed density, which numerical integration evaluates."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import torch

from mlg.arrays import Floats, to_numpy
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.densities.density import Density
from mlg.detectors.base import Detector
from mlg.detectors.likelihood import has_fixed_density
from mlg.evaluation.adaptive import TOLERANCE
from mlg.evaluation.error_rates import ber, confusion, sep
from mlg.evaluation.estimate import Estimate
from mlg.evaluation.gradient import differentiable_sep
from mlg.evaluation.information import gmi, mutual_information
from mlg.search.grid import Grid
from mlg.search.problem import Loss, Problem, mean_of
from mlg.studies.measuring import Method

_PRECISE_TOLERANCE = 1e-4
# The SNR is lowered wherever the SEP would fall far below e to the minus these powers.
_SCORED_EXPONENT = 400  # an SEP and its gradient still fit a double
_GRID_EXPONENT = 20  # deeper tails would need a finer grid, and lose 1 − p to rounding
_LABEL_EXPONENT = 40
_FINENESS = 2.5
_RATE_FINENESS = 1.5  # a rate's integrand is smooth, so its sum converges fast


class IntegratedProblem(Problem):
    @property
    def polish_fineness(self) -> float:
        return _RATE_FINENESS if self.more_is_better else _FINENESS

    @property
    def exact_loss(self) -> Loss | None:
        return self._sep_and_gradient if self.objective == "sep" else None

    def detector(self, points: Constellation, channel: Channel) -> Detector:
        make = self.receiver.retarget if isinstance(self.receiver, Detector) else self.receiver
        return make(points, channel)

    def method(self, precise: bool) -> Method:
        return Method("quadrature", _PRECISE_TOLERANCE if precise else TOLERANCE)

    def nodes(self, fineness: float) -> list[Grid]:
        return [
            Grid(channel, self._assumed(channel), self.spacing, self.more_is_better, fineness)
            for channel in self._backed_off(_GRID_EXPONENT)
        ]

    def score(self, points: Floats) -> float:
        return self._loss(points, precise=False).value

    def improves(self, points: Floats, other: Floats, precise: bool) -> bool:
        new, old = self._loss(points, precise), self._loss(other, precise)
        return new.value + new.error < old.value - old.error

    def measure(self, metric: str, points: Constellation, precise: bool) -> Estimate:
        return self._mean(metric, points, precise, self.channels)

    def differences(
        self, points: Constellation, other: Constellation, precise: bool
    ) -> list[Estimate]:
        found = []
        for channel in self.channels:
            new, old = (self._mean(self.objective, x, precise, [channel]) for x in (points, other))
            found.append(Estimate(new.value - old.value, new.error + old.error))
        return found

    def confusions(self, points: Constellation) -> Floats:
        channels = self._backed_off(_LABEL_EXPONENT)
        found = [confusion(self.detector(points, each), each, tol=1e-2) for each in channels]
        return np.asarray(sum(to_numpy(each.matrix) for each in found))

    @cached_property
    def _scored(self) -> list[Channel]:
        return self._backed_off(_SCORED_EXPONENT)

    def _assumed(self, channel: Channel) -> Density:
        detector = self.detector(self.lattice, channel)
        assert has_fixed_density(detector)
        return (channel if self.objective == "mi" else detector).residual_density()

    def _backed_off(self, exponent: float) -> list[Channel]:
        """The channels, with less SNR wherever the SEP would fall far below exp(−exponent)."""
        lowered = []
        for channel in self.channels:
            extent = channel.residual_density().extent
            gain = 2 * (math.sqrt(extent.power) + extent.width * math.sqrt(exponent)) / self.spacing
            snr_db = 20 * math.log10(gain)
            lowered.append(channel.replace(snr_db=snr_db) if snr_db < channel.snr_db else channel)
        return lowered

    def _loss(self, points: Floats, precise: bool) -> Estimate:
        """Where a double cannot hold it, this is the loss at an SNR where it can."""
        found = self._mean(self.objective, Constellation(points), precise, self._scored)
        return Estimate(self.converted(found.value), found.error)

    def _mean(
        self, metric: str, points: Constellation, precise: bool, channels: Sequence[Channel]
    ) -> Estimate:
        tol = self.method(precise).tol
        if metric == "mi":
            return mean_of([mutual_information(points, each, tol=tol) for each in channels])
        evaluate = {"sep": sep, "ber": ber, "gmi": gmi}[metric]
        return mean_of([evaluate(self.detector(points, x), x, tol=tol) for x in channels])

    def _sep_and_gradient(self, points: Floats) -> tuple[float, Floats]:
        leaf = torch.tensor(points, requires_grad=True)
        rates = [differentiable_sep(self.detector(Constellation(leaf), c), c) for c in self._scored]
        mean = torch.stack(rates).mean()
        return mean.item(), torch.autograd.grad(mean, leaf)[0].numpy()
