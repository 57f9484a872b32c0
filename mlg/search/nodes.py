"""The weighted nodes over which a surrogate sums one channel's soft decisions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import Floats
from mlg.channels.base import Channel
from mlg.execution.threads import spread
from mlg.kernels.surrogate import BLOCK

Logits = Callable[..., Tensor]


class Nodes:
    """A grid or random samples. Points are real ``[..., M, 2]``, at unit mean energy."""

    channel: Channel
    temperature: float  # of the soft decisions
    matched: bool  # whether the detector's LLRs are true posteriors, and need no scale
    compiled = True  # whether ``sums`` can serve the detector
    scale = 1.0  # of the LLRs; each evaluation moves it towards the best

    @property
    def size(self) -> int:
        """A multiple of ``BLOCK``."""
        raise NotImplementedError

    def shift(self, rng: np.random.Generator | None = None) -> None:
        """Take other nodes at random, or without ``rng`` the usual ones."""
        raise NotImplementedError

    def sums(self, objective: int, sets: Floats, temperature: float, scales: Floats) -> Floats:
        """``[sets, M + 1, 3]``, as ``mlg.kernels.surrogate`` describes it."""
        raise NotImplementedError

    def observed(self, points: Tensor, receiver: Logits | None) -> tuple[Tensor, Tensor]:
        """Each symbol's weight at each node, and its logit there, both ``[..., nodes, M]``.

        The weights of one symbol add up to 1. A ``receiver`` replaces the detector.
        """
        raise NotImplementedError

    def llrs(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """The same weights, and the detector's LLRs, ``[..., nodes, bits]``."""
        sent, logits = self.observed(points, None)
        bits = label_bits(logits)
        ones, zeros = ((logits[..., None, :] + own.log()).logsumexp(-1) for own in (bits, 1 - bits))
        return sent, ones - zeros

    def confused(self, points: Floats) -> Floats:
        """``[M, M]``: the mean posterior of each symbol, when each is sent."""
        raise NotImplementedError

    def _summed(
        self,
        kernel: Callable[..., None],
        objective: int,
        sets: Floats,
        temperature: float,
        scales: Floats,
        *own: Any,
    ) -> Floats:
        (count, order, _), blocks = sets.shape, self.size // BLOCK
        out = np.empty((count, blocks, order + 1, 3))
        shared = objective, sets, temperature, scales, out
        spread(kernel, count * blocks, 4 * BLOCK * order, *shared, *own)
        return np.asarray(out.sum(axis=1))


def label_bits(by_symbol: Tensor) -> Tensor:
    """``[bits, M]``, most significant first, in the type of a tensor ``[..., M]``."""
    labels = torch.arange(by_symbol.shape[-1], device=by_symbol.device)
    shifts = labels[: len(labels).bit_length() - 1].flip(0)
    return ((labels >> shifts[:, None]) & 1).to(by_symbol)
