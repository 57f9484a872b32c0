"""Maximum likelihood under one density of the residual, with compiled paths on the CPU."""

import warnings
from collections.abc import Callable
from typing import Any, TypeGuard

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import Array, Floats, not_finite, to_numpy
from mlg.channels.base import Channel
from mlg.channels.ofdm import frame_of
from mlg.densities.density import Density, compiled_key
from mlg.detectors import calling
from mlg.detectors.base import Detector
from mlg.detectors.decision_map import DecisionMap
from mlg.detectors.demapper import Demapper
from mlg.fitting.data import TrainingData
from mlg.identity import overrides, own_cache, value_of
from mlg.kernels.decisions import NOT_FINITE, UNSURE
from mlg.kernels.density import Samples
from mlg.tracing import outside_graph, transforming


class LikelihoodDetector(Detector):
    """A subclass gives ``residual_density``, which is shared by all symbols."""

    __maps, __demappers, __fits = own_cache(), own_cache(), own_cache()
    _serves_any_points = True
    _map = property(lambda self: self.__maps.latest)

    def residual_density(self) -> Density:
        raise NotImplementedError

    @property
    def follows_density(self) -> bool:
        """False for a subclass with its own ``logits``, of which the kernels know nothing."""
        return not overrides(self, LikelihoodDetector, "logits")

    def logits(self, y: Any, h: Any = None) -> Tensor:
        """Complex ``[...]`` to real ``[..., M]``: the normalised ln f(y | x) that it assumes."""
        density = outside_graph(self.residual_density)

        def scores(*part: Tensor) -> Tensor:
            residuals = self.residuals(*part)
            return density.log_prob(residuals.real, residuals.imag)

        return calling.in_chunks(self, scores, *calling.arrived(self, y, h))

    def forward(self, y: Any, h: Any = None) -> Tensor:
        y, *_ = arrived = calling.arrived(self, y, h, check=False)
        if (density := self._for_kernels(y)) is None:
            return super().forward(*arrived)
        points = self.constellation.scaled(self.channel.gain, density.turn)
        known = self.__maps.get(_key(density, points), lambda: DecisionMap(density, points))
        samples, status = self._samples(density, *arrived), np.zeros(2, np.bool_)
        out = known.decide(samples, status)
        if status[NOT_FINITE]:
            raise not_finite("y")
        unsure = out < 0 if status[UNSURE] else None
        return self._finished(out, unsure, super().forward, arrived).reshape(y.shape)

    def llr(self, y: Any, h: Any = None, prior: Any = None) -> Tensor:
        if prior is not None:
            return super().llr(y, h, prior)
        y, *_ = arrived = calling.arrived(self, y, h, check=False)
        inputs = (*arrived, self.constellation.coordinates, *self.parameters())
        tracked = torch.is_grad_enabled() and any(each.requires_grad for each in inputs)
        if tracked or (density := self._for_kernels(y)) is None:
            return super().llr(*arrived)
        bits, by_label = self.constellation.bits.shape[1], to_numpy(self.constellation.labels)
        points = self.constellation.scaled(self.channel.gain, density.turn)
        points = points.take(by_label.argsort(), axis=1)
        known = self.__demappers.get(_key(density, points), lambda: Demapper(density, points))
        out = known(self._samples(density, *arrived))
        unsure = np.isnan(out.min(axis=1)) if known.unsure else None
        return self._finished(out, unsure, super().llr, arrived).reshape(*y.shape, bits)

    def _model(self) -> Channel:
        """Its assumed channel if that has a density, and otherwise a fit to it."""
        channel, family = self.channel, self.ofdm_model or self.assumed_model
        if channel.has_density or not family:
            return channel
        return self.__fits.get(value_of(channel), lambda: TrainingData(channel).model(family))

    def _one_symbol(self) -> Channel:
        """Its assumed channel, or under OFDM a fit to what one subcarrier sees of that."""
        return self._model() if frame_of(self.channel) > 1 else self.channel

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

    def _samples(self, density: Density, y: Tensor, h: Tensor | None = None) -> Samples:
        """As the kernels take them, in the density's axes."""
        flat = np.ascontiguousarray(to_numpy(y).reshape(-1))
        if density.turn != 1:
            with np.errstate(invalid="ignore", over="ignore"):  # kernels name what is not finite
                flat = flat * density.turn.conjugate()
        return Samples(
            flat, None if h is None else np.require(to_numpy(h).reshape(-1), None, ["C", "W"])
        )

    def _finished(
        self,
        out: Array,
        unsure: Array | None,
        exactly: Callable[..., Tensor],
        arrived: tuple[Tensor, ...],
    ) -> Tensor:
        """Torch takes over the samples that lie too deep in the tails for a table."""
        if unsure is not None and unsure.any():
            if self.has_memory:
                return exactly(*arrived)
            chosen = torch.from_numpy(unsure)
            out[unsure] = to_numpy(exactly(*(x.reshape(-1)[chosen] for x in arrived)))
        return torch.from_numpy(out)


def has_fixed_density(detector: Detector) -> TypeGuard[LikelihoodDetector]:
    """Whether each logit is one density at that point's residual, whatever the other samples."""
    is_likelihood = isinstance(detector, LikelihoodDetector) and detector.follows_density
    return is_likelihood and not calling.uses_order(detector)


def _key(density: Density, points: Floats) -> tuple[Any, ...]:
    return compiled_key(density.compiled), points.tobytes()
