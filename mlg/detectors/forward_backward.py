"""Exact symbol posteriors under Markov pulses."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import require_finite
from mlg.channels.base import Channel
from mlg.channels.ofdm import frame_of
from mlg.channels.pulsed import PulsedChannel
from mlg.channels.stages import stage_of
from mlg.densities.density import Density
from mlg.densities.pulsed import PulsedDensity
from mlg.detectors import calling
from mlg.detectors.likelihood import LikelihoodDetector
from mlg.execution.threads import spread
from mlg.identity import overrides, same
from mlg.kernels import markov
from mlg.kernels.density import Samples
from mlg.tracing import outside_graph
from mlg.validation import InputError

_FORGOTTEN = 40  # time constants of the chain, after which a sample counts for nothing
_LONGEST_SPAN = 2**20
_CONTEXT_PULSES, _MOST_CONTEXT = 3, 1024


class ForwardBackwardDetector(LikelihoodDetector):
    """Exact posteriors under pulses that follow a Markov chain, by the forward–backward algorithm.

    The last axis of y is time, and each row starts from the chain's stationary distribution. If the
    assumed channel has no pulse length, the detector equals ``MLDetector``.
    """

    assumed_model, has_memory, sees_frames = "pulsed", True, True

    @property
    def memory_span(self) -> int:  # type: ignore[override]
        start, end = self._chain() or (0.5, 0.5)
        # The filter forgets at least as fast as Birkhoff's coefficient of the chain says.
        stay, switch = math.sqrt((1 - start) * (1 - end)), math.sqrt(start * end)
        rate = 2 * min(stay, switch) / (stay + switch)
        return math.ceil(_FORGOTTEN / max(rate, _FORGOTTEN / _LONGEST_SPAN))

    @property
    def follows_density(self) -> bool:
        return not overrides(self, ForwardBackwardDetector, "logits")

    def residual_density(self) -> Density:
        if calling.block(self) > 1:
            self.require_link(self.channel)
        return self.channel.residual_density()

    def require_link(self, truth: Channel) -> None:
        if frame_of(truth) > 1:
            raise InputError(
                f"{type(self).__name__} follows pulses from symbol to symbol, which under OFDM "
                "are subcarriers; use message_passing, blanking or clipped"
            )
        super().require_link(truth)

    def is_exact_on(self, channel: Channel) -> bool:
        return type(self) is ForwardBackwardDetector and same(self.channel, channel)

    def logits(self, y: Any, h: Any = None) -> Tensor:
        density, chain = outside_graph(self.residual_density), self._chain()
        residuals, density = self.residuals(*calling.given(y, h)) / density.turn, density.upright
        if chain is None or not isinstance(density, PulsedDensity) or residuals.ndim == 1:
            return density.log_prob(residuals.real, residuals.imag)
        pulse, quiet = density.terms(residuals.real, residuals.imag)
        prior = math.log(chain[0] / chain[1])
        evidence = (pulse.logsumexp(-1) - quiet.logsumexp(-1)).double() - prior
        shift = _filtered(evidence, *chain) + _filtered(evidence.flip(-1), *chain).flip(-1)
        return (pulse + (shift - 2 * prior).to(pulse.dtype)[..., None]).logaddexp(quiet)

    def _context_needed(self) -> int:
        """Its span is a worst case. It is exact on any row, and hardly gains from more."""
        _, end = self._chain() or (1, 1)
        return min(round(_CONTEXT_PULSES / end), _MOST_CONTEXT)

    def _samples(self, density: Density, y: Tensor, h: Tensor | None = None) -> Samples:
        samples = super()._samples(density, y, h)
        chain, pulsed = self._chain(), density.upright
        if chain is None or not isinstance(pulsed, PulsedDensity) or not y.ndim or not y.numel():
            return samples
        require_finite("y", y)
        points = self.constellation.scaled(self.channel.gain, density.turn)
        evidence, shifts = np.empty((2, y.numel() // y.shape[-1], y.shape[-1]))
        arguments = pulsed.inner.compiled, points, samples, evidence.ravel()
        spread(markov.evidence, y.numel(), points.size, *arguments)
        spread(markov.extrinsic, len(evidence), 4 * y.shape[-1], evidence, *chain, shifts)
        return samples._replace(shifts=shifts.ravel())

    def _chain(self) -> tuple[float, float] | None:
        pulses = stage_of(self.channel, PulsedChannel)
        return pulses.transitions if pulses and pulses.length and pulses.duty < 1 else None


def _filtered(evidence: Tensor, start: float, end: float) -> Tensor:
    """The log odds of a pulse at each sample, given those before it.

    Each sample is a 2 × 2 matrix, and doubling forms all their running products at once.
    """
    chain = evidence.new_tensor([[1 - start, start], [end, 1 - end]]).clamp(min=1e-300).log()
    evidence = evidence.clamp(-markov.SURE, markov.SURE)
    steps = torch.stack([torch.zeros_like(evidence), evidence], -1)[..., None] + chain
    first = evidence.new_tensor([end, start]).log().expand(*evidence.shape[:-1], 1, 2, 2)
    products, reach = torch.cat([first, steps[..., :-1, :, :]], -3), 1
    while reach < evidence.shape[-1]:
        earlier, later = products[..., :-reach, :, :], products[..., reach:, :, :]
        joined = (earlier[..., None] + later[..., None, :, :]).logsumexp(-2)
        joined = joined - joined.amax((-2, -1), keepdim=True)
        products, reach = torch.cat([products[..., :reach, :, :], joined], -3), 2 * reach
    return (products[..., 0, 1] - products[..., 0, 0])[..., : evidence.shape[-1]]
