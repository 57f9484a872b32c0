"""A smooth, cheap surrogate for a design's loss: soft decisions, summed over weighted nodes."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from mlg.arrays import Floats, to_numpy
from mlg.constellations.labelling import binary_switching
from mlg.evaluation.scaling import best_scale
from mlg.search.nodes import Logits, Nodes, label_bits
from mlg.search.problem import OBJECTIVES, Problem

_SCALE_STEPS, _SCALE_TOLERANCE = 12, 0.02
_UNCOMPILED_COST = 16  # of a detector that only torch can differentiate, against the compiled loss


class Surrogate:
    """One set of nodes for each of a problem's channels. Finer ones take harder decisions."""

    def __init__(self, problem: Problem, fineness: float = 1.0) -> None:
        self.nodes = problem.nodes(fineness)
        self._compiled = all(each.compiled for each in self.nodes)
        self._node_cost = problem.order * (1 if self._compiled else _UNCOMPILED_COST)
        self.objective, bits = problem.objective, math.log2(problem.order)
        self._unit = {"sep": 1.0, "ber": bits}.get(self.objective, math.log(2))

    @property
    def cost(self) -> int:
        """Of one set of points, in evaluations of a density."""
        return self._node_cost * sum(each.size for each in self.nodes)

    def __call__(self, points: Floats, heat: float = 1.0) -> tuple[Floats, Floats]:
        """The loss of ``[..., M, 2]`` and its gradient. ``heat`` scales the temperature."""
        sets = points.reshape(-1, *points.shape[-2:])
        if not self._compiled:
            values, slopes = zip(*(self._by_torch(each, heat) for each in sets), strict=True)
            return np.reshape(values, points.shape[:-2]), np.reshape(slopes, points.shape)
        total = np.mean([self._by_kernel(each, sets, heat) for each in self.nodes], axis=0)
        total = total.reshape(*points.shape[:-1], 3) / (sets.shape[1] * self._unit)
        return total[..., 0].sum(axis=-1), total[..., 1:]

    def shift(self, rng: np.random.Generator | None = None) -> None:
        for each in self.nodes:
            each.shift(rng)

    def relabelled(self, points: Floats) -> Floats:
        """Reordered by binary switching, so that points that are confused share most bits."""
        confused = np.sum([each.confused(points) for each in self.nodes], axis=0)
        return points[binary_switching(confused, np.arange(len(points)), kicks=0).argsort()]

    def loss(
        self,
        points: Tensor,
        heat: float = 1.0,
        receiver: Logits | None = None,
        cross_entropy: bool = False,
    ) -> Tensor:
        """The same loss in torch, on any device, for any receiver, or the cross-entropy."""
        losses = []
        for nodes in self.nodes:
            if self.objective == "gmi":
                sent, lost = self._bits_lost(nodes, points)
            else:
                sent, logits = nodes.observed(points, receiver)
                soft = logits / min(heat * nodes.temperature, 1.0)
                lost = -logits.log_softmax(-1) if cross_entropy else self._costs(soft)
            losses.append((sent * lost).sum(-2).mean(-1))
        return torch.stack(losses).mean(0)

    def _by_kernel(self, nodes: Nodes, sets: Floats, heat: float) -> Floats:
        """For a mismatched GMI, Newton's method finds the scale of the LLRs on the way."""
        scales, temperature = np.full(len(sets), nodes.scale), min(heat * nodes.temperature, 1.0)
        for _ in range(_SCALE_STEPS):
            total = nodes.sums(OBJECTIVES.index(self.objective), sets, temperature, scales)
            if self.objective != "gmi" or nodes.matched:
                break
            slope, curvature = total[:, -1, 1], total[:, -1, 2] + 1e-300
            step = np.clip(-slope / curvature, -0.7 * scales, 2 * scales)
            scales += step
            nodes.scale = max(float(np.median(scales)), 1e-4)
            if (abs(step) < _SCALE_TOLERANCE * scales).all():
                total[:, 0, 0] += step * (slope + step * curvature / 2)
                break
        return total[:, :-1]

    @torch.enable_grad()
    def _by_torch(self, points: Floats, heat: float) -> tuple[float, Floats]:
        leaf = torch.tensor(points, requires_grad=True)
        loss = self.loss(leaf, heat)
        return loss.item(), to_numpy(torch.autograd.grad(loss, leaf)[0])

    def _costs(self, logits: Tensor) -> Tensor:
        """Of sending each symbol."""
        if self.objective == "sep":
            return 1 - logits.softmax(-1)
        if self.objective == "mi":
            return -logits.log_softmax(-1) / self._unit
        bits = label_bits(logits)
        differing = bits.T @ (1 - bits) + (1 - bits).T @ bits
        return logits.softmax(-1) @ differing / self._unit

    def _bits_lost(self, nodes: Nodes, points: Tensor) -> tuple[Tensor, Tensor]:
        """Each symbol's weight, and what the GMI loses if that one was sent."""
        sent, llr = nodes.llrs(points)
        bits = label_bits(sent)
        if not nodes.compiled:  # else the kernel has found the scale
            weights = torch.stack([sent @ (1 - bits).T, sent @ bits.T])
            nodes.scale = best_scale(to_numpy(torch.stack([llr, -llr])), to_numpy(weights))
        llr = nodes.scale * llr
        return sent, (softplus(llr) @ (1 - bits) + softplus(-llr) @ bits) / self._unit
