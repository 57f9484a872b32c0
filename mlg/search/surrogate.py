"""A smooth, cheap stand-in for the SEP: soft decisions, summed over a fixed grid.

The grid lies in the received plane and each node is weighted by the channel's density. That is
importance sampling, so an SEP of 1e-9 costs no more than one of 0.1.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import Floats
from mlg.channels.base import Channel
from mlg.detectors.analytic import AnalyticDetector
from mlg.kernels.runtime import spread
from mlg.kernels.soft_sep import BLOCK, soft_sep
from mlg.search.problem import Problem

_EXPONENT = 20  # deeper tails would need a finer grid, and lose 1 − p to rounding
_MAX_CORE = 100  # nodes across the constellation, at fineness 1


class Grid:
    """Nodes for one channel: even where the points can lie, and sparser further out."""

    def __init__(self, problem: Problem, channel: Channel, fineness: float) -> None:
        self.channel, self.truth = channel, channel._density()
        detector = problem.detector(problem.lattice, channel)
        assert isinstance(detector, AnalyticDetector)
        self.belief = detector._density()
        width, power = self.truth.decay**-0.5, channel.interference_power
        # How fast two neighbours' logits part as their boundary is crossed.
        steepness = 2 * problem.spacing * channel.gain / width**2
        core = 1.8 * channel.gain + 2
        step = max(min(0.3 + 0.3 * width, 1.3, 4 / steepness), 2 * core / _MAX_CORE) / fineness
        self.temperature = min(0.05 / fineness + 0.2 * step * steepness, 1.0)
        self._reach = 2 * channel.gain + 0.7 * math.sqrt(power) + 2.5 * width + self.truth.ring
        widest = max(step, 0.7 * width / fineness, self._reach / _MAX_CORE / fineness)
        ticks = [step / 2]
        while ticks[-1] < self._reach + 2 * widest:
            ticks.append(ticks[-1] + min(step * (1 + (ticks[-1] / core) ** 4), widest))
        self._ticks = np.append(-np.flip(ticks), ticks)
        self.shift()

    def shift(self, offsets: Sequence[float] = (0.3, 0.7)) -> None:
        """Move the nodes by a fraction of a cell along each axis. ``nodes`` has u, v, weight."""
        index = np.arange(len(self._ticks))
        edges = [np.interp(index[:-1] + offset, index, self._ticks) for offset in offsets]
        u, v = np.meshgrid(*((edge[1:] + edge[:-1]) / 2 for edge in edges))
        weight = np.outer(np.diff(edges[1]), np.diff(edges[0]))
        inside = np.hypot(u, v) < self._reach
        self.nodes = np.stack([u[inside], v[inside], weight[inside]])


class Surrogate:
    """One grid for each of a problem's channels. Finer grids take harder decisions."""

    def __init__(self, problem: Problem, fineness: float = 1.0) -> None:
        self.grids = [Grid(problem, each, fineness) for each in problem.backed_off(_EXPONENT)]
        self.cost = problem.order * sum(grid.nodes.shape[1] for grid in self.grids)

    def __call__(self, points: Floats, heat: float = 1.0) -> tuple[Floats, Floats]:
        """The soft SEP of ``[..., M, 2]`` and its gradient. ``heat`` scales the temperature."""
        sets = points.reshape(-1, *points.shape[-2:])
        order, total = sets.shape[1], np.zeros((*sets.shape[:2], 3))
        for grid in self.grids:
            gain, blocks = grid.channel.gain, -(-grid.nodes.shape[1] // BLOCK)
            out = np.empty((len(sets), blocks, order, 3))
            arguments = (grid.nodes, gain * sets, min(heat * grid.temperature, 1.0), out)
            laws = grid.truth.law, grid.belief.law
            spread(soft_sep, len(sets) * blocks, 4 * BLOCK * order, *laws, *arguments)
            total += out.sum(axis=1) * [1, gain, gain]
        total = total.reshape(*points.shape[:-1], 3) / (order * len(self.grids))
        return total[..., 0].sum(axis=-1), total[..., 1:]

    def loss(
        self,
        points: Tensor,
        heat: float = 1.0,
        receiver: Callable[[Tensor], Tensor] | None = None,
        cross_entropy: bool = False,
    ) -> Tensor:
        """The same soft SEP in torch, on any device, for any receiver, or the cross-entropy."""
        losses = []
        for grid in self.grids:
            u, v, weight = torch.from_numpy(grid.nodes).to(points)[..., None]
            x, y = (grid.channel.gain * points[..., None, :, :]).unbind(-1)
            sent = weight * grid.truth.log_prob(u - x, v - y).exp()
            if receiver is None:
                logits = grid.belief.log_prob(u - x, v - y)
            else:
                logits = receiver(torch.complex(u, v)[:, 0])
            if cross_entropy:
                lost = -logits.log_softmax(-1)
            else:
                lost = 1 - (logits / min(heat * grid.temperature, 1.0)).softmax(-1)
            losses.append((sent * lost).sum(-2).mean(-1))
        return torch.stack(losses).mean(0)
