"""The best local minima so far, and new starts drawn from them."""

import numpy as np

from mlg.arrays import Floats
from mlg.search.problem import Problem, normalised

_SIZE = 12
_SAME = 2e-4  # in ln SEP. Mirror images and relabellings differ in their points, not in this.


class Archive:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.entries: list[tuple[float, Floats]] = []

    def add(self, value: float, points: Floats) -> bool:
        """Returns whether these points are now the best by a clear margin."""
        if any(old <= value < old + _SAME for old, _ in self.entries):
            return False
        leads = not self.entries or value < self.entries[0][0] - _SAME
        others = [entry for entry in self.entries if not value < entry[0] < value + _SAME]
        self.entries = sorted([*others, (value, points)], key=lambda entry: entry[0])[:_SIZE]
        return leads

    def propose(self, rng: np.random.Generator) -> Floats:
        """A fresh start, or one of the best with a point or two moved, shaken, or turned."""
        order, move = self.problem.order, rng.random()
        if not self.entries or move < 0.15:
            return scattered(order, rng)
        points = self.entries[int(len(self.entries) * rng.random() ** 2)][1].copy()
        if move < 0.65:
            for index in rng.choice(order, rng.integers(1, 3), replace=False):
                # The roomiest of a few places is likely to be a hole in the pattern.
                places = rng.normal(0, 0.8, (rng.integers(1, 8), 2))
                room = np.linalg.norm(places[:, None] - points, axis=2).min(axis=1)
                points[index] = places[np.argmax(room - 0.3 * np.linalg.norm(places, axis=1))]
        elif move < 0.85:
            points += rng.normal(0, self.problem.spacing * rng.uniform(0.1, 0.4), points.shape)
        else:
            points = turned(points * [1, rng.choice([-1, 1])], rng)
        return normalised(points)


def scattered(order: int, rng: np.random.Generator) -> Floats:
    """Random points in a cloud of random shape: good designs are often far from round."""
    return normalised(turned(rng.normal(size=(order, 2)) * [1, rng.uniform(0.2, 1)], rng))


def turned(points: Floats, rng: np.random.Generator) -> Floats:
    angle = rng.uniform(0, 2 * np.pi)
    cos, sin = np.cos(angle), np.sin(angle)
    return np.asarray(points @ np.array([[cos, sin], [-sin, cos]]))
