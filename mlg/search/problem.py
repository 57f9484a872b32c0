"""What a design minimises, and under which constraints.

Throughout the search, a constellation is a real ``[M, 2]`` array at unit mean energy.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from scipy.spatial.distance import pdist

from mlg import limits
from mlg.arrays import Floats
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.detectors.base import DetectorMaker
from mlg.detectors.likelihood import LikelihoodDetector
from mlg.evaluation.error_rates import sep
from mlg.evaluation.estimate import Estimate
from mlg.evaluation.gradient import differentiable_sep
from mlg.limits import InputError

MAX_ORDER = 256
MIN_DISTANCE = 0.01
_SCORED_EXPONENT = 400  # an SEP and its gradient still fit a double


class Problem:
    """The mean SEP over ``channels``, each with a detector that knows it."""

    def __init__(
        self,
        order: int,
        channels: Channel | Sequence[Channel],
        detector: DetectorMaker,
        min_distance: float = MIN_DISTANCE,
    ) -> None:
        self.order = limits.integer("the order of a design", order, 2, MAX_ORDER)
        self.channels = [channels] if isinstance(channels, Channel) else list(channels)
        if not self.channels or not all(isinstance(each, Channel) for each in self.channels):
            raise InputError("a design needs a channel, or a list of them")
        self.detector = detector
        self.lattice = Constellation.hexagonal(self.order)
        probe = detector(self.lattice, self.channels[0])
        if (
            not isinstance(probe, LikelihoodDetector)
            or not probe.follows_density
            or probe.has_memory
        ):
            raise InputError("a design needs an analytic detector: mlg, ml, cai or euclidean")
        self.spacing = closest(as_array(self.lattice))
        # The lattice proves that a distance can be met, and hardly anything packs tighter.
        self.min_distance = limits.real("min_distance", min_distance, 0, self.spacing * (1 - 1e-9))
        self._scored = self.backed_off(_SCORED_EXPONENT)

    def backed_off(self, exponent: float) -> list[Channel]:
        """The channels, with less SNR wherever the SEP would fall far below exp(−exponent)."""
        lowered = []
        for channel in self.channels:
            extent = channel.residual_density().extent
            gain = 2 * (math.sqrt(extent.power) + extent.width * math.sqrt(exponent)) / self.spacing
            snr_db = 20 * math.log10(gain)
            lowered.append(channel.replace(snr_db=snr_db) if snr_db < channel.snr_db else channel)
        return lowered

    def sep(self, points: Constellation, tol: float, channels: Sequence[Channel] = ()) -> Estimate:
        channels = channels or self.channels
        found = [sep(self.detector(points, each), each, tol=tol) for each in channels]
        return Estimate(*np.mean([(each.value, each.error) for each in found], axis=0).tolist())

    def score(self, points: Floats, tol: float) -> Estimate:
        """The SEP; or, where a double cannot hold it, the SEP at an SNR where it can."""
        return self.sep(Constellation(points), tol, self._scored)

    def exact(self, points: Floats) -> tuple[float, Floats]:
        """``score`` and its gradient."""
        leaf = torch.tensor(points, requires_grad=True)
        rates = [differentiable_sep(self.detector(Constellation(leaf), c), c) for c in self._scored]
        mean = torch.stack(rates).mean()
        return mean.item(), torch.autograd.grad(mean, leaf)[0].numpy()

    def crowding(self, points: Floats) -> tuple[Floats, Floats]:
        """A penalty on pairs closer than the minimum distance, and its gradient, for any batch."""
        floor = max(self.min_distance, 1e-6) * 1.001
        apart = points[..., :, None, :] - points[..., None, :, :]
        distance = np.sqrt(np.einsum("...k,...k", apart, apart)) + floor * np.eye(self.order)
        short = np.maximum(floor - distance, 0)
        stiffness = 100 / self.spacing**2
        push = np.einsum("...ij,...ijk->...ik", short / np.maximum(distance, 1e-12), apart)
        return stiffness * (short**2).sum(axis=(-2, -1)), -4 * stiffness * push

    def feasible(self, points: Floats) -> Floats | None:
        """The points, eased apart until they meet both constraints; None if they will not."""
        points, floor = normalised(points), max(self.min_distance, 1e-6)
        for attempt in range(2000):
            if closest(points) >= floor:
                return points
            # A fixed jitter parts points that coincide exactly.
            jitter = 1e-9 * np.random.default_rng(attempt).normal(size=points.shape)
            points = normalised(points + jitter - self.crowding(points)[1] * self.spacing**2 / 1200)
        return None


def normalised(points: Floats) -> Floats:
    return np.asarray(points / np.sqrt(2 * np.mean(points**2, axis=(-2, -1), keepdims=True)))


def closest(points: Floats) -> float:
    return float(pdist(points).min())


def as_array(constellation: Constellation) -> Floats:
    return np.ascontiguousarray(constellation.scaled(1.0).T)
