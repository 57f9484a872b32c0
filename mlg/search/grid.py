"""A surrogate's nodes on a fixed grid in the received plane, weighted by the channel's density.

That is importance sampling, so an SEP of 1e-9 costs no more than one of 0.1.
"""

import math

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import Floats
from mlg.channels.base import Channel
from mlg.densities.density import Density, same_density
from mlg.densities.tabulated import TabulatedDensity
from mlg.identity import Cache
from mlg.kernels.density import evaluate
from mlg.kernels.surrogate import BLOCK, grid_loss
from mlg.search.nodes import Logits, Nodes

_MAX_CORE = 100  # nodes across the constellation, at fineness 1
# Lengths are in units of the noise's RMS. They trade the grid's cost for the error of its sum.
_CORE, _CORE_MARGIN = 1.8, 2.0  # designs keep their points within this many RMS, plus a margin
_STEP_PER_WIDTH = 0.3  # the step grows with the width of the density …
_WIDEST_STEP = 1.3  # … but must see ridges, which are as narrow as the noise
_NATS_PER_STEP = 4.0  # and two neighbours' logits may part by no more than this within it
_OUTER_STEP = 0.7  # in widths, outside the core, where only tails remain
_POINT_REACH, _POWER_REACH, _TAIL_REACH = 2.0, 0.7, 2.5  # together they hold nearly all the mass
_LEAST_TEMPERATURE = 0.05
_TEMPERATURE_PER_NAT = 0.2  # a soft decision must turn over a few steps, or the grid would show
_RESTING_OFFSETS = (0.3, 0.7)  # of a cell; no symmetry of a design then lines up with the grid


class Grid(Nodes):
    """Even where the points can lie, and sparser further out.

    The detector assumes the density ``assumed``. ``spacing`` is the typical distance between
    points. A ``rate`` takes the posteriors as they are, and an error rate takes harder decisions.
    """

    def __init__(
        self, channel: Channel, assumed: Density, spacing: float, rate: bool, fineness: float
    ) -> None:
        self.channel, self.truth = channel, channel.residual_density()
        # The grid lies in the truth's axes. Points times ``axes`` do too.
        turn, self.truth = self.truth.turn, self.truth.upright
        self.axes = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]], np.float64)
        self.assumed = _seen_from(turn, assumed)
        self.matched = same_density(self.truth.compiled, self.assumed.compiled)
        power, width, ring, _, finest = self.truth.extent
        # How fast two neighbours' logits part as their boundary is crossed.
        steepness = 2 * spacing * channel.gain / width**2
        core = _CORE * channel.gain + _CORE_MARGIN
        wanted = min(
            _STEP_PER_WIDTH * (1 + min(width, finest)), _WIDEST_STEP, _NATS_PER_STEP / steepness
        )
        step = max(wanted, 2 * core / _MAX_CORE) / fineness
        softness = _LEAST_TEMPERATURE / fineness + _TEMPERATURE_PER_NAT * step * steepness
        self.temperature = 1.0 if rate else min(softness, 1.0)
        disturbed = _POWER_REACH * math.sqrt(power) + _TAIL_REACH * width + ring
        self._reach = _POINT_REACH * channel.gain + disturbed
        widest = max(step, _OUTER_STEP * width / fineness, self._reach / _MAX_CORE / fineness)
        ticks = [step / 2]
        while ticks[-1] < self._reach + 2 * widest:
            ticks.append(ticks[-1] + min(step * (1 + (ticks[-1] / core) ** 4), widest))
        self._ticks = np.append(-np.flip(ticks), ticks)
        self.shift()

    @property
    def size(self) -> int:
        return int(self.nodes.shape[1])

    def shift(self, rng: np.random.Generator | None = None) -> None:
        """Move the nodes by a fraction of a cell along each axis. ``nodes`` has u, v, weight."""
        offsets = _RESTING_OFFSETS if rng is None else rng.random(2).tolist()
        index = np.arange(len(self._ticks))
        edges = [np.interp(index[:-1] + offset, index, self._ticks) for offset in offsets]
        u, v = np.meshgrid(*((edge[1:] + edge[:-1]) / 2 for edge in edges))
        weight = np.outer(np.diff(edges[1]), np.diff(edges[0]))
        inside = np.hypot(u, v) < self._reach
        nodes = np.stack([u[inside], v[inside], weight[inside]])
        self.nodes = np.pad(nodes, [(0, 0), (0, -nodes.shape[1] % BLOCK)])

    def sums(self, objective: int, sets: Floats, temperature: float, scales: Floats) -> Floats:
        gain, densities = (
            self.channel.gain,
            (self.truth.compiled, self.assumed.compiled, self.matched),
        )
        arguments = objective, gain * sets @ self.axes, temperature, scales
        total = self._summed(grid_loss, *arguments, *densities, self.nodes)
        total[:, :-1, 1:] = gain * total[:, :-1, 1:] @ self.axes.T
        return total

    def observed(self, points: Tensor, receiver: Logits | None) -> tuple[Tensor, Tensor]:
        u, v, weight = torch.from_numpy(self.nodes).to(points)[..., None]
        axes = torch.from_numpy(self.axes).to(points)
        x, y = (self.channel.gain * points[..., None, :, :] @ axes).unbind(-1)
        sent = weight * self.truth.log_prob(u - x, v - y).exp()
        if receiver is None:
            return sent, self.assumed.log_prob(u - x, v - y)
        return sent, receiver(torch.view_as_complex(torch.cat([u, v], 1) @ axes.T))

    def confused(self, points: Floats) -> Floats:
        u, v, weight = self.nodes
        residuals = (u + 1j * v)[:, None] - self.channel.gain * (points @ self.axes @ [1, 1j])
        sent = np.exp(evaluate(self.truth.compiled, residuals.ravel())).reshape(residuals.shape)
        return np.asarray(sent.T @ (sent * (weight / (sent.sum(axis=1) + 1e-300))[:, None]))


def _seen_from(turn: complex, assumed: Density) -> Density:
    """A density whose ``compiled`` is in the axes of another."""
    if assumed.circular or assumed.turn == turn:
        return assumed.upright
    seen, spread = assumed.turned(1 / turn), math.sqrt(1 + assumed.extent.power)
    name = "the detector's density"
    return TabulatedDensity(lambda z: seen.log_prob(z.real, z.imag), name, spread, Cache(), None)
