"""What a design must meet: unit mean energy, a least distance and a highest peak."""

import math

import numpy as np
from scipy.spatial.distance import pdist

from mlg.arrays import Floats

_APART = 1e-6  # the least distance that a penalty can act on
_CROWDING, _PEAKING = 100, 30  # the stiffness of each penalty, on ln loss
_EASING = 1 / 12  # of the step that would undo a crowding at once
_ATTEMPTS = 2000


class Constraints:
    """``spacing`` is the distance that points of this order typically keep."""

    def __init__(self, min_distance: float, max_papr_db: float | None, spacing: float) -> None:
        self.min_distance, self._spacing = min_distance, spacing
        self.peak = math.inf if max_papr_db is None else 10 ** (max_papr_db / 10)

    def met_by(self, points: Floats) -> bool:
        low = (points**2).sum(axis=1).max() <= self.peak * (1 + 1e-12)
        return bool(low) and closest(points) >= self.min_distance

    def penalty(self, points: Floats) -> tuple[Floats, Floats]:
        """Its value and its gradient, for any batch."""
        value, slope = self._crowding(points)
        excess = np.maximum((points**2).sum(axis=-1) - self.peak, 0)
        stiffness = _PEAKING / points.shape[-2]
        push = 4 * stiffness * excess[..., None] * points
        return value + stiffness * (excess**2).sum(-1), slope + push

    def feasible(self, points: Floats) -> Floats | None:
        """The points, eased until they meet every constraint; None if they will not."""
        points = normalised(points)
        for attempt in range(_ATTEMPTS):
            if self.met_by(points):
                return points
            # A fixed jitter parts points that coincide exactly.
            points = points + 1e-9 * np.random.default_rng(attempt).normal(size=points.shape)
            points -= self._crowding(points)[1] * _EASING * self._spacing**2 / _CROWDING
            points = self._clipped(normalised(points))
        return None

    def _crowding(self, points: Floats) -> tuple[Floats, Floats]:
        if not self.min_distance:
            return np.zeros(points.shape[:-2]), np.zeros_like(points)
        floor = max(self.min_distance, _APART) * 1.001
        apart = points[..., :, None, :] - points[..., None, :, :]
        distance = np.sqrt(np.einsum("...k,...k", apart, apart)) + floor * np.eye(points.shape[-2])
        short, stiffness = np.maximum(floor - distance, 0), _CROWDING / self._spacing**2
        push = np.einsum("...ij,...ijk->...ik", short / np.maximum(distance, 1e-12), apart)
        return stiffness * (short**2).sum(axis=(-2, -1)), -4 * stiffness * push

    def _clipped(self, points: Floats) -> Floats:
        """Outer points come in to the peak, and the others grow to keep the energy."""
        energy = np.maximum((points**2).sum(axis=1), 1e-300)
        wanted, at_peak = energy.copy(), np.zeros(len(points), np.bool_)
        while (over := wanted > self.peak * (1 + 1e-13)).any():
            at_peak |= over
            left = len(points) - self.peak * at_peak.sum()
            wanted = np.where(
                at_peak, self.peak, energy * left / max(energy[~at_peak].sum(), 1e-300)
            )
        return np.asarray(points * np.sqrt(wanted / energy)[:, None])


def normalised(points: Floats) -> Floats:
    return np.asarray(points / np.sqrt(2 * np.mean(points**2, axis=(-2, -1), keepdims=True)))


def closest(points: Floats) -> float:
    return float(pdist(points).min())
