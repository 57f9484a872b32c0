"""A smooth, cheap surrogate for a design's loss: soft decisions, summed over a fixed grid.

The grid lies in the received plane and each node is weighted by the channel's density. That is
importance sampling, so an SEP of 1e-9 costs no more than one of 0.1.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from mlg.arrays import Floats
from mlg.channels.base import Channel
from mlg.constellations.labelling import binary_switching
from mlg.densities.density import Density, same_law
from mlg.densities.tabulated import TabulatedDensity
from mlg.detectors.likelihood import LikelihoodDetector
from mlg.identity import Cache
from mlg.kernels.density import evaluate
from mlg.kernels.runtime import spread
from mlg.kernels.surrogate import BLOCK, design_loss
from mlg.search.problem import OBJECTIVES, Problem

_EXPONENT = 20  # deeper tails would need a finer grid, and lose 1 − p to rounding
_MAX_CORE = 100  # nodes across the constellation, at fineness 1
# Lengths are in units of the noise's RMS. They trade the grid's cost for the error of its sum.
_CORE, _CORE_MARGIN = 1.8, 2.0  # designs keep their points within this many RMS, plus a margin
_STEP_PER_WIDTH = 0.3  # the step grows with the width of the density …
_WIDEST_STEP = 1.3  # … but must see ridges, which are as narrow as the noise
_NATS_PER_STEP = 4.0  # and two neighbours' logits may part by no more than this within it
_OUTER_STEP = 0.7  # in widths, outside the core, where only tails remain
_POINT_REACH, _POWER_REACH, _TAIL_REACH = 2.0, 0.7, 2.5  # together they hold nearly all the mass
_SCALE_STEPS, _SCALE_TOLERANCE = 12, 0.02
_LEAST_TEMPERATURE = 0.05
_TEMPERATURE_PER_NAT = 0.2  # a soft decision must turn over a few steps, or the grid would show


class Grid:
    """Nodes for one channel: even where the points can lie, and sparser further out."""

    def __init__(self, problem: Problem, channel: Channel, fineness: float) -> None:
        self.channel, self.truth = channel, channel.residual_density()
        detector = problem.detector(problem.lattice, channel)
        assert isinstance(detector, LikelihoodDetector)
        self.belief = self.truth if problem.objective == "mi" else detector.residual_density()
        # The grid lies in the truth's axes. Points times ``axes`` do too.
        turn, self.truth = self.truth.turn, self.truth.upright
        self.axes = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]], np.float64)
        self.belief = _seen_from(turn, self.belief)
        self.matched = same_law(self.truth.law, self.belief.law)
        self.scale = 1.0  # of the LLRs; each evaluation moves it towards the best
        power, width, ring, _, finest = self.truth.extent
        # How fast two neighbours' logits part as their boundary is crossed.
        steepness = 2 * problem.spacing * channel.gain / width**2
        core = _CORE * channel.gain + _CORE_MARGIN
        wanted = min(
            _STEP_PER_WIDTH * (1 + min(width, finest)), _WIDEST_STEP, _NATS_PER_STEP / steepness
        )
        step = max(wanted, 2 * core / _MAX_CORE) / fineness
        softness = _LEAST_TEMPERATURE / fineness + _TEMPERATURE_PER_NAT * step * steepness
        self.temperature = 1.0 if problem.more_is_better else min(softness, 1.0)
        disturbed = _POWER_REACH * math.sqrt(power) + _TAIL_REACH * width + ring
        self._reach = _POINT_REACH * channel.gain + disturbed
        widest = max(step, _OUTER_STEP * width / fineness, self._reach / _MAX_CORE / fineness)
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
        nodes = np.stack([u[inside], v[inside], weight[inside]])
        self.nodes = np.pad(nodes, [(0, 0), (0, -nodes.shape[1] % BLOCK)])


def _seen_from(turn: complex, belief: Density) -> Density:
    """A density whose ``law`` is in the axes of another."""
    if belief.circular or belief.turn == turn:
        return belief.upright
    seen, spread = belief.turned(1 / turn), math.sqrt(1 + belief.extent.power)
    name = "the detector's density"
    return TabulatedDensity(lambda z: seen.log_prob(z.real, z.imag), name, spread, Cache(), None)


class Surrogate:
    """One grid for each of a problem's channels. Finer grids take harder decisions."""

    def __init__(self, problem: Problem, fineness: float = 1.0) -> None:
        self.grids = [Grid(problem, each, fineness) for each in problem.backed_off(_EXPONENT)]
        self.cost = problem.order * sum(grid.nodes.shape[1] for grid in self.grids)
        self.objective, bits = problem.objective, math.log2(problem.order)
        self._unit = {"sep": 1.0, "ber": bits}.get(self.objective, math.log(2))

    def __call__(self, points: Floats, heat: float = 1.0) -> tuple[Floats, Floats]:
        """The loss of ``[..., M, 2]`` and its gradient. ``heat`` scales the temperature."""
        sets = points.reshape(-1, *points.shape[-2:])
        total = np.mean([self._on(grid, sets, heat) for grid in self.grids], axis=0)
        total = total.reshape(*points.shape[:-1], 3) / (sets.shape[1] * self._unit)
        return total[..., 0].sum(axis=-1), total[..., 1:]

    def relabelled(self, points: Floats) -> Floats:
        """Reordered by binary switching, so that points that are confused share most bits."""
        confused = np.zeros((len(points), len(points)))
        for grid in self.grids:
            u, v, weight = grid.nodes
            residuals = (u + 1j * v)[:, None] - grid.channel.gain * (points @ grid.axes @ [1, 1j])
            sent = np.exp(evaluate(grid.truth.law, residuals.ravel())).reshape(residuals.shape)
            confused += sent.T @ (sent * (weight / (sent.sum(axis=1) + 1e-300))[:, None])
        return points[binary_switching(confused, np.arange(len(points)), kicks=0).argsort()]

    def _on(self, grid: Grid, sets: Floats, heat: float) -> Floats:
        """For a mismatched GMI, Newton's method finds the scale of the LLRs on the way."""
        (count, order, _) = sets.shape
        gain = grid.channel.gain
        blocks = grid.nodes.shape[1] // BLOCK
        out, scales = np.empty((count, blocks, order + 1, 3)), np.full(count, grid.scale)
        laws = OBJECTIVES.index(self.objective), grid.truth.law, grid.belief.law, grid.matched
        arguments = (
            grid.nodes,
            gain * sets @ grid.axes,
            min(heat * grid.temperature, 1.0),
            scales,
            out,
        )
        for _ in range(_SCALE_STEPS):
            spread(design_loss, count * blocks, 4 * BLOCK * order, *laws, *arguments)
            total = out.sum(axis=1)
            if self.objective != "gmi" or grid.matched:
                break
            slope, curvature = total[:, order, 1], total[:, order, 2] + 1e-300
            step = np.clip(-slope / curvature, -0.7 * scales, 2 * scales)
            scales += step
            grid.scale = max(float(np.median(scales)), 1e-4)
            if (abs(step) < _SCALE_TOLERANCE * scales).all():
                total[:, 0, 0] += step * (slope + step * curvature / 2)
                break
        total[..., 1:] = gain * total[..., 1:] @ grid.axes.T
        return np.asarray(total[:, :order])

    def loss(
        self,
        points: Tensor,
        heat: float = 1.0,
        receiver: Callable[[Tensor], Tensor] | None = None,
        cross_entropy: bool = False,
    ) -> Tensor:
        """The same loss in torch, on any device, for any receiver, or the cross-entropy."""
        losses = []
        for grid in self.grids:
            u, v, weight = torch.from_numpy(grid.nodes).to(points)[..., None]
            axes = torch.from_numpy(grid.axes).to(points)
            x, y = (grid.channel.gain * points[..., None, :, :] @ axes).unbind(-1)
            sent = weight * grid.truth.log_prob(u - x, v - y).exp()
            if receiver is None:
                logits = grid.belief.log_prob(u - x, v - y)
            else:
                logits = receiver(torch.view_as_complex(torch.cat([u, v], 1) @ axes.T))
            if cross_entropy:
                lost = -logits.log_softmax(-1)
            else:
                lost = self._costs(logits / min(heat * grid.temperature, 1.0), grid.scale)
            losses.append((sent * lost).sum(-2).mean(-1))
        return torch.stack(losses).mean(0)

    def _costs(self, logits: Tensor, scale: float) -> Tensor:
        """Of sending each symbol."""
        if self.objective in ("sep", "mi"):
            return (
                1 - logits.softmax(-1)
                if self.objective == "sep"
                else -logits.log_softmax(-1) / self._unit
            )
        labels = torch.arange(logits.shape[-1], device=logits.device)
        bits = ((labels >> labels[: len(labels).bit_length() - 1, None]) & 1).to(logits)
        ones, zeros = ((logits[..., None, :] + own.log()).logsumexp(-1) for own in (bits, 1 - bits))
        against = (ones - zeros)[..., None] * (1 - 2 * bits)
        costs = against.sigmoid() if self.objective == "ber" else softplus(scale * against)
        return costs.sum(-2) / self._unit
