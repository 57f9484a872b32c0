"""Interference whose power moves between a few levels."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import Array, Floats, power, to_numpy
from mlg.execution.threads import spread
from mlg.kernels import markov


class Levels(NamedTuple):
    """I is CN(0, p), and p follows a Markov chain over ``powers``.

    ``weights`` are how often each holds, and ``moves[i, j]`` is the chance of level j after i.
    """

    powers: markov.Powers
    weights: Array
    moves: Array

    @classmethod
    def of(cls, powers: Floats, weights: Floats, moves: Floats) -> "Levels":
        """From odds, which need not add up to 1."""
        chances = (np.float32(x / x.sum(-1, keepdims=True)) for x in (weights, moves))
        return cls(tuple(powers.astype(np.float32)), *map(np.asarray, chances))

    def shares(self, r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        """The share of r in the posterior mean of I, and I's variance. They have no gradient."""
        given = [to_numpy(x.float().contiguous()) for x in (power(r), variance)]
        out = np.empty((2, *r.shape), np.float32)
        spread(markov.shares, len(r), r.shape[1] * len(self.powers), *self, *given, out)
        share, left = torch.from_numpy(out).to(variance)
        return share, left
