"""What every residual density offers to detectors, evaluators and designs."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import torch
from torch import Tensor

from mlg.kernels.density import FAR, Law


class Extent(NamedTuple):
    """The lengths by which grids and maps are sized.

    ``power`` is that of the interference while it is on. The tails fall like
    exp(−(r − ring)²/width²), and beyond ``reach`` no probability is left to count. A mixture
    also has a peak of width ``finest``.
    """

    power: float
    width: float
    ring: float
    reach: float
    finest: float = math.inf


class Accuracy(NamedTuple):
    """How well ``Density.law`` stands for ``Density.log_prob``.

    It is within ``tolerance``·max(1, |ln f|), except where a probability of at most ``neglected``
    lies. ``fault`` says why this is no density of its channel, if it is none.
    """

    tolerance: float = 0.0
    neglected: float = 0.0
    fault: str | None = None


class Density(ABC):
    """ln f(u + jv), in torch and for the compiled kernels."""

    @abstractmethod
    def log_prob(self, u: Tensor, v: Tensor) -> Tensor:
        """ln f at the residual u + jv, on the inputs' device and at their precision."""

    @property
    @abstractmethod
    def law(self) -> Law:
        """The same density for the compiled kernels."""

    @property
    @abstractmethod
    def extent(self) -> Extent: ...

    @property
    def accuracy(self) -> Accuracy:
        return Accuracy()

    @property
    def detailed(self) -> bool:
        """Whether believing in it can draw thin or small regions, which a mesh must look for."""
        return True

    @property
    def set_up(self) -> int:
        """Roughly how many values of ``log_prob`` it costs to make ``law``."""
        return 0


def within_range(x: Tensor) -> Tensor:
    """Clamped, so that its square is finite."""
    far = FAR if x.dtype == torch.float64 else 1e18
    return x.clamp(-far, far)


def same_law(first: Law, second: Law) -> bool:
    """Tables are cached, so equal ones are the same object."""
    return all(
        a is b or (isinstance(a, float) and a == b) for a, b in zip(first, second, strict=True)
    )
