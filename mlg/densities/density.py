"""What every residual density offers to detectors, evaluators and designs."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from mlg.kernels.density import FAR, CompiledDensity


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
    """How well ``Density.compiled`` stands for ``Density.log_prob``.

    It is within ``tolerance``·max(1, |ln f|), except where a probability of at most ``neglected``
    lies. ``fault`` says why this is no density of its channel, if it is none.
    """

    tolerance: float = 0.0
    neglected: float = 0.0
    fault: str | None = None


class Density(ABC):
    """ln f(u + jv), in torch and for the compiled kernels.

    ``compiled`` is in the density's own axes: it takes the residual divided by ``turn``.
    """

    turn: complex = 1
    circular = False  # if so, no turn changes it

    def turned(self, turn: complex) -> "Density":
        """The density of the residual times ``turn``."""
        return self if self.circular or turn == 1 else _Turned(self.upright, self.turn * turn)

    @property
    def upright(self) -> "Density":
        """The same density in its own axes."""
        return self

    @abstractmethod
    def log_prob(self, u: Tensor, v: Tensor) -> Tensor:
        """ln f at the residual u + jv, on the inputs' device and at their precision."""

    @property
    @abstractmethod
    def compiled(self) -> CompiledDensity:
        """The same density for the compiled kernels."""

    @property
    @abstractmethod
    def extent(self) -> Extent: ...

    @property
    def accuracy(self) -> Accuracy:
        return Accuracy()

    @property
    def detailed(self) -> bool:
        """Whether assuming it can give thin or small regions, which a mesh must look for."""
        return True

    @property
    def set_up(self) -> int:
        """Roughly how many values of ``log_prob`` it costs to make ``compiled``."""
        return 0


@dataclass(frozen=True)
class Derived(Density):
    """All that a subclass does not override is that of ``inner``."""

    inner: Density

    compiled = property(lambda self: self.inner.compiled)
    extent = property(lambda self: self.inner.extent)
    accuracy = property(lambda self: self.inner.accuracy)
    set_up = property(lambda self: self.inner.set_up)


@dataclass(frozen=True)
class _Turned(Derived):
    turn: complex = 1

    upright = property(lambda self: self.inner)
    detailed = property(lambda self: self.inner.detailed)

    def log_prob(self, u: Tensor, v: Tensor) -> Tensor:
        cos, sin, u, v = self.turn.real, self.turn.imag, within_range(u), within_range(v)
        return self.inner.log_prob(cos * u + sin * v, cos * v - sin * u)


def within_range(x: Tensor) -> Tensor:
    """Clamped, so that its square is finite."""
    far = FAR if x.dtype == torch.float64 else 1e18
    return x.clamp(-far, far)


def same_density(first: CompiledDensity, second: CompiledDensity) -> bool:
    return bool(compiled_key(first) == compiled_key(second))


def compiled_key(pdf: CompiledDensity) -> list[Any]:
    """Tables are cached and never change, so each is known by its identity."""
    return [x if x is None or isinstance(x, float | bool) else (id(x), x) for x in pdf]
