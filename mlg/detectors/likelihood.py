"""Maximum likelihood under one density of the residual, with compiled paths on the CPU."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import Array, Floats, not_finite, to_numpy
from mlg.densities.density import Density, law_key
from mlg.detectors.base import Detector
from mlg.detectors.decision_map import DecisionMap
from mlg.detectors.demapper import Demapper
from mlg.identity import overrides, own_cache
from mlg.kernels.decisions import NOT_FINITE, UNSURE
from mlg.tracing import outside_graph, transforming


class LikelihoodDetector(Detector):
    """A subclass gives ``residual_density``, which is shared by all symbols."""

    __maps, __demappers = own_cache(), own_cache()

    def residual_density(self) -> Density:
        raise NotImplementedError

    @property
    def follows_density(self) -> bool:
        """False for a subclass with its own ``logits``, of which the kernels know nothing."""
        return not overrides(self, LikelihoodDetector, "logits")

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
        points = self.constellation.scaled(self.channel.gain, density.turn)
        known = self.__maps.get(_key(density, points), lambda: DecisionMap(density, points))
        samples, status = flat(y, density), np.zeros(2, np.bool_)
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
        points = self.constellation.scaled(self.channel.gain, density.turn).take(
            by_label.argsort(), axis=1
        )
        known = self.__demappers.get(_key(density, points), lambda: Demapper(density, points))
        samples, shifts = flat(y, density), self._shifts(density, y)
        # The input alone picks the route, never what came before, so that results repeat.
        mapped = shifts is None and y.dtype == torch.complex64 and known.map.pays_for(y.numel())
        out = known.map(samples, known.exact) if mapped else known.exact(samples, shifts)
        unsure = np.isnan(out.min(axis=1)) if known.unsure else None
        return self._finished(out, unsure, super().llr, y).reshape(*y.shape, bits)

    def _for_kernels(self, y: Tensor) -> Density | None:
        """The density, unless torch must see the work, or there is too little of it for a table."""
        own_residuals = overrides(self, Detector, "residuals")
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
            out[unsure] = to_numpy(exactly(y.reshape(-1)[torch.from_numpy(unsure)]))
        return torch.from_numpy(out)

    def _serves_any_points(self) -> bool:
        return True


def _key(density: Density, points: Floats) -> tuple[Any, ...]:
    return law_key(density.law), points.tobytes()


def flat(y: Tensor, density: Density) -> Array:
    """The samples as the kernels take them, in the density's axes."""
    samples = np.ascontiguousarray(to_numpy(y).reshape(-1))
    with np.errstate(invalid="ignore", over="ignore"):  # the kernels name what is not finite
        return samples if density.turn == 1 else samples * density.turn.conjugate()
