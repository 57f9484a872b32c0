"""The best local minima so far, and new starts drawn from them."""

import numpy as np

from mlg.arrays import Floats
from mlg.search import starts
from mlg.search.problem import Problem

_SIZE = 12
_FRESH = 0.15  # the share of starts that owe nothing to the archive
_SAME = 2e-4  # in ln loss. Mirror images and relabellings differ in their points, not in this.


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
        """A fresh start, or a change to one of the best."""
        problem = self.problem
        if not self.entries or rng.random() < _FRESH:
            return (starts.folded if problem.labelled else starts.scattered)(problem.order, rng)
        chosen = self.entries[int(len(self.entries) * rng.random() ** 2)]
        return starts.varied(chosen[1], problem, rng)
