"""The four analytic detectors. They differ only in the density they believe."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from mlg import limits
from mlg.arrays import Array, Floats, not_finite, to_numpy
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.densities import laws
from mlg.densities.density import Density
from mlg.detectors.base import Detector
from mlg.detectors.decision_map import DecisionMap
from mlg.kernels.llr import llr
from mlg.kernels.runtime import spread
from mlg.tracing import outside_graph, transforming


class AnalyticDetector(Detector):
    """Maximum likelihood under one density of the residual, with compiled paths on the CPU."""

    _map: DecisionMap | None = None

    def _density(self) -> Density:
        raise NotImplementedError

    def logits(self, y: Any) -> Tensor:
        """Complex ``[...]`` to real ``[..., M]``: the normalised ln f(y | x) it believes."""
        density, y = outside_graph(self._density), self._received(y)
        points = (self.channel.gain * self.constellation.points).to(y.dtype)

        def scores(part: Tensor) -> Tensor:
            column = part[:, None]
            return density.log_prob(column.real - points.real, column.imag - points.imag)

        return self._in_chunks(scores, y)

    def forward(self, y: Any) -> Tensor:
        y = self._received(y, check=False)
        if not self._compiled(y):
            return super().forward(y)
        density, points, known = self._density(), self._centres(), self._map
        # Comparing values catches every change, even one made in place.
        if (
            known is None
            or known.density is not density
            or not np.array_equal(known.points, points)
        ):
            known = self._map = DecisionMap(density, points, self.channel.interference_power)
        return torch.from_numpy(known.decide(_flat(y))).reshape(y.shape)

    def llr(self, y: Any) -> Tensor:
        y = self._received(y, check=False)
        tracked = y.requires_grad or self.constellation.coordinates.requires_grad
        if not self._compiled(y) or (tracked and torch.is_grad_enabled()):
            return super().llr(y)
        order, bits = self.constellation.bits.shape
        samples = _flat(y)
        points = self._centres().take(to_numpy(self.constellation.labels).argsort(), axis=1)
        out, failed = np.empty((len(samples), bits), samples.real.dtype), np.zeros(1, np.bool_)
        limit = float(np.finfo(out.dtype).max)
        spread(llr, len(samples), order, self._density().law, points, samples, limit, out, failed)
        if failed[0]:
            raise not_finite("y")
        return torch.from_numpy(out).reshape(*y.shape, bits)

    def _compiled(self, y: Tensor) -> bool:
        """The kernels know nothing of a subclass's own ``logits``, nor torch of the kernels."""
        if transforming() or not y.is_cpu:
            return False
        return getattr(self.logits, "__func__", None) is AnalyticDetector.logits

    def _centres(self) -> Floats:
        return self.constellation._received(self.channel.gain)


def _flat(y: Tensor) -> Array:
    return np.ascontiguousarray(to_numpy(y).reshape(-1))


class EuclideanDetector(AnalyticDetector):
    """The nearest point. It believes that I is Gaussian: ln f = −r²/(1+Ω) − ln π(1+Ω)."""

    def _density(self) -> Density:
        return laws.gaussian(self.channel.interference_power)


class CAIDetector(AnalyticDetector):
    """Believes in amplitude √Ω and uniform phase: ln f = −r² − Ω + ln I₀(2√Ω·r) − ln π."""

    def _density(self) -> Density:
        return laws.constant_amplitude(self.channel.interference_power)


class MLGDetector(AnalyticDetector):
    """Proposition 1: believes in a Nakagami envelope with Gaussian phase.

    ln f = ln(2mᵐ/(πΓ(m)Ωᵐ)) − r² + ln 𝒮(r, φ). ``terms`` is the number of harmonics in 𝒮; the
    default, 3, is within 1e-10 of the whole series, and 0 makes the phase uniform. A channel with
    no m of its own, such as constant amplitude, counts as the steadiest envelope, m = 100.
    """

    def __init__(
        self, constellation: Constellation, channel: Channel, terms: int | None = None
    ) -> None:
        super().__init__(constellation, channel)
        self.terms = laws.DEFAULT_TERMS if terms is None else limits.integer("terms", terms, 0)

    def _density(self) -> Density:
        power = self.channel.interference_power
        if power == 0:
            return laws.gaussian(0.0)
        return laws.gaussian_phase(getattr(self.channel, "m", limits.M_RANGE[1]), power, self.terms)

    def extra_repr(self) -> str:
        return f"terms={self.terms}"


class MLDetector(AnalyticDetector):
    """Exact maximum likelihood for the channel given: no detector does better on it.

    >>> import mlg
    >>> detector = MLDetector(mlg.Constellation.pam(2), mlg.AWGNChannel(snr_db=0))
    >>> detector([-0.3, 2.0]).tolist()
    [0, 1]
    >>> round(detector.llr(0.5).item(), 6)  # 4·√S·y
    2.0
    """

    def _density(self) -> Density:
        return self.channel._density()
