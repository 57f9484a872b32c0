"""Maximum likelihood under one density of the residual, with compiled paths on the CPU."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import Array, Floats, not_finite, to_numpy
from mlg.densities.density import Density, same_law
from mlg.detectors.base import Detector
from mlg.detectors.decision_map import DecisionMap
from mlg.detectors.demapper import Demapper
from mlg.kernels.decisions import NOT_FINITE, UNSURE
from mlg.tracing import outside_graph, transforming

T = TypeVar("T", DecisionMap, Demapper)


class LikelihoodDetector(Detector):
    """A subclass gives ``residual_density``, which is shared by all symbols."""

    _map: DecisionMap | None = None
    _demapper: Demapper | None = None

    def residual_density(self) -> Density:
        raise NotImplementedError

    @property
    def follows_density(self) -> bool:
        """False for a subclass with its own ``logits``, of which the kernels know nothing."""
        return getattr(self.logits, "__func__", None) is LikelihoodDetector.logits

    def logits(self, y: Any) -> Tensor:
        """Complex ``[...]`` to real ``[..., M]``: the normalised ln f(y | x) it believes."""
        density = outside_graph(self.residual_density)

        def scores(part: Tensor) -> Tensor:
            residuals = self.residuals(part)
            return density.log_prob(residuals.real, residuals.imag)

        return self._in_chunks(scores, self._received(y))

    def forward(self, y: Any) -> Tensor:
        y = self._received(y, check=False)
        if (density := self._for_kernels(y)) is None:
            return super().forward(y)
        points = self.constellation.scaled(self.channel.gain)
        known = self._map = _renewed(self._map, DecisionMap, density, points)
        samples, status = _flat(y), np.zeros(2, np.bool_)
        out = known.decide(samples, self._shifts(density, y), status)
        if status[NOT_FINITE]:
            raise not_finite("y")
        unsure = out < 0 if status[UNSURE] else None
        return self._finished(out, unsure, super().forward, y).reshape(y.shape)

    def llr(self, y: Any) -> Tensor:
        y = self._received(y, check=False)
        inputs = (y, self.constellation.coordinates, *self.parameters())
        tracked = torch.is_grad_enabled() and any(each.requires_grad for each in inputs)
        if tracked or (density := self._for_kernels(y)) is None:
            return super().llr(y)
        bits, by_label = self.constellation.bits.shape[1], to_numpy(self.constellation.labels)
        points = self.constellation.scaled(self.channel.gain).take(by_label.argsort(), axis=1)
        known = self._demapper = _renewed(self._demapper, Demapper, density, points)
        samples, shifts = _flat(y), self._shifts(density, y)
        # The input alone picks the route, never what came before, so that results repeat.
        mapped = shifts is None and y.dtype == torch.complex64 and known.map.pays_for(y.numel())
        out = known.map(samples, known.exact) if mapped else known.exact(samples, shifts)
        unsure = np.isnan(out.min(axis=1)) if known.unsure else None
        return self._finished(out, unsure, super().llr, y).reshape(*y.shape, bits)

    def _for_kernels(self, y: Tensor) -> Density | None:
        """The density, unless torch must see the work, or there is too little of it for a table."""
        own_residuals = getattr(self.residuals, "__func__", None) is not Detector.residuals
        if transforming() or not y.is_cpu or not self.follows_density or own_residuals:
            return None
        density = self.residual_density()
        if not self._in_bulk and y.numel() * self.constellation.order < density.set_up:
            return None
        if density.accuracy.fault:
            warnings.warn(density.accuracy.fault, stacklevel=1)
        return density

    def _shifts(self, density: Density, y: Tensor) -> Floats | None:
        """For a detector with memory: what the other samples add to the log odds of a pulse."""
        return None

    def _finished(
        self, out: Array, unsure: Array | None, exactly: Callable[[Tensor], Tensor], y: Tensor
    ) -> Tensor:
        """Torch takes over the samples that lie too deep in the tails for a table."""
        if unsure is not None and unsure.any():
            if self.has_memory:
                return exactly(y)
            out[unsure] = to_numpy(exactly(torch.from_numpy(_flat(y)[unsure])))
        return torch.from_numpy(out)

    def _serves_any_points(self) -> bool:
        return True


def _renewed(known: T | None, kind: type[T], density: Density, points: Floats) -> T:
    """Comparing values catches every change, even one made in place."""
    if known and same_law(known.law, density.law) and np.array_equal(known.points, points):
        return known
    return kind(density, points)


def _flat(y: Tensor) -> Array:
    return np.ascontiguousarray(to_numpy(y).reshape(-1))
