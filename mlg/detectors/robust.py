"""Euclidean detectors as they are built for pulses: they blank strong samples, or clip LLRs."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from mlg import limits
from mlg.arrays import Floats, to_numpy
from mlg.channels import replay
from mlg.channels.analytic import AWGNChannel
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.constellations.labelling import has_bits
from mlg.detectors.analytic import EuclideanDetector
from mlg.detectors.base import Detector, given
from mlg.identity import overrides, own_cache, value_of
from mlg.tracing import outside_graph

_TUNING_DRAWS = 256, 256  # rows and their length
_VARIANCES = 16  # tried, from the noise's to twice the whole disturbance's
_HEADROOM = 1.1  # over the largest sample, if erasing none is best
_CLIP_STEP, _CLIP_LEVELS = 0.05, 400  # up to 20 nats, where decoders clip anyway


class _Tuning(NamedTuple):
    """``limit`` is the threshold or the clip level. ``gaussian`` takes y over √variance."""

    nats: float
    limit: float
    variance: float
    gaussian: EuclideanDetector


class _Draws(NamedTuple):
    """In the order of their envelopes."""

    sent: Tensor
    y: Tensor
    h: Tensor | None = None


class _TunedEuclidean(Detector):
    """Its variance, and a limit on what one sample may say, maximise the GMI on its belief."""

    assumed_model = "mixture"
    __tunings = own_cache()

    def __init__(
        self,
        constellation: Constellation,
        channel: Channel,
        limit: float | None,
        variance: float | None = None,
    ) -> None:
        super().__init__(constellation, channel)
        self._limit, self._variance = limit, variance

    @property
    def variance(self) -> float:
        """Of the Gaussian disturbance that its LLRs assume, in units of the noise power."""
        return self._tuned().variance

    def logits(self, y: Any, h: Any = None) -> Tensor:
        tuned, (y, *h) = outside_graph(self._tuned), self._arrived(y, h)
        logits = tuned.gaussian.logits(y / math.sqrt(tuned.variance), *h)
        return self._limited_logits(logits, y, tuned)

    def forward(self, y: Any, h: Any = None) -> Tensor:
        if not self._plain:
            return super().forward(y, h)
        tuned, (y, *h) = outside_graph(self._tuned), self._arrived(y, h, check=False)
        return tuned.gaussian.forward(y / math.sqrt(tuned.variance), *h)

    def llr(self, y: Any, h: Any = None) -> Tensor:
        tuned, (y, *h) = outside_graph(self._tuned), self._arrived(y, h, check=False)
        if not self._plain:
            return self._limited_llr(super().llr(y, *h), y, tuned)
        return self._limited_llr(tuned.gaussian.llr(y / math.sqrt(tuned.variance), *h), y, tuned)

    def _limited_logits(self, logits: Tensor, y: Tensor, tuned: _Tuning) -> Tensor:
        return logits

    def _limited_llr(self, llr: Tensor, y: Tensor, tuned: _Tuning) -> Tensor:
        raise NotImplementedError

    def _best_limit(self, gaussian: Detector, scaled: Tensor, draws: _Draws) -> tuple[float, float]:
        """The nats that the draws carry under the best limit, and that limit."""
        raise NotImplementedError

    @property
    def _plain(self) -> bool:
        return not overrides(self, _TunedEuclidean, "logits")

    def _tuned(self) -> _Tuning:
        points = self.constellation
        key = value_of([self.channel, points.scaled(1.0), points.labels])
        tuned: _Tuning = self.__tunings.get(key, self._tune)
        tuned.gaussian.constellation = points  # so that gradients reach these very points
        return tuned

    @torch.no_grad()
    def _tune(self) -> _Tuning:
        channel, points = replay.for_training(self.channel).marginal(), self.constellation
        symbols = np.random.default_rng(0).integers(points.order, size=_TUNING_DRAWS)
        y, h = channel.draw_link(to_numpy(points.points).astype(complex), symbols, 0)
        ranked = np.argsort(abs(y).ravel())
        draws = _Draws(*(torch.from_numpy(x.ravel()[ranked]) for x in (symbols, *given(y, h))))
        widest = min(2 * (1 + channel.interference_power), 1e4 * channel.gain**2)
        variances = np.geomspace(1, widest, _VARIANCES) * (1 - 1e-12) + 1e-12
        options = []
        for variance in [self._variance] if self._variance else variances.tolist():
            awgn = AWGNChannel(self.channel.snr_db - 10 * math.log10(variance))
            gaussian = EuclideanDetector(points, awgn)
            found = self._best_limit(gaussian, draws.y / math.sqrt(variance), draws)
            options.append(_Tuning(*found, variance, gaussian))
        return max(options, key=lambda option: option[:3])


class BlankingDetector(_TunedEuclidean):
    """Erases a sample whose envelope |y| exceeds ``threshold``, and is Euclidean otherwise.

    An erased sample has LLRs of 0, and its hard decision is still the nearest point. The default
    threshold, and the variance in the LLRs, maximise the GMI on the channel that it believes in.
    """

    def __init__(
        self, constellation: Constellation, channel: Channel, threshold: float | None = None
    ) -> None:
        limit = None if threshold is None else limits.real("threshold", threshold, 0, math.inf)
        super().__init__(constellation, channel, limit)

    @property
    def threshold(self) -> float:
        return self._tuned().limit

    def _limited_logits(self, logits: Tensor, y: Tensor, tuned: _Tuning) -> Tensor:
        return logits.where((y.abs() <= tuned.limit)[..., None], 0)

    def _limited_llr(self, llr: Tensor, y: Tensor, tuned: _Tuning) -> Tensor:
        return self._limited_logits(llr, y, tuned) if self._plain else llr

    def _best_limit(self, gaussian: Detector, scaled: Tensor, draws: _Draws) -> tuple[float, float]:
        """A running sum tries every threshold at once."""
        total = np.append(0, _nats_gained(gaussian, scaled, draws).cumsum())
        envelope = to_numpy(draws.y.abs())
        if self._limit is not None:
            return total[envelope.searchsorted(self._limit, "right")], self._limit
        edges = np.append(envelope, _HEADROOM * envelope[-1]) * (1 - 1e-12)
        return total.max(), float(edges[total.argmax()])


class ClippedDetector(_TunedEuclidean):
    """The nearest point, with Gaussian LLRs of some ``variance`` that are clipped at ±``clip``.

    By default both maximise the GMI on the channel that it believes in. Under pulses this is the
    fair Euclidean baseline: ``EuclideanDetector`` spreads their power over every sample. Its
    ``logits`` are those before clipping.

    Examples:
        >>> import mlg
        >>> qam, impulses = mlg.Constellation.qam(16), mlg.MiddletonChannel(20, 20, a=0.01)
        >>> print(f"{mlg.gmi(ClippedDetector(qam, impulses), impulses):.1f}")
        3.8
    """

    def __init__(
        self,
        constellation: Constellation,
        channel: Channel,
        variance: float | None = None,
        clip: float | None = None,
    ) -> None:
        level = None if clip is None else limits.real("clip", clip, _CLIP_STEP, math.inf)
        super().__init__(constellation, channel, level)
        if variance is not None:
            # The SNR over the variance must be an SNR that the limits allow.
            least, most = (channel.gain**2 / 10 ** (x / 10) for x in limits.DB_RANGE[::-1])
            self._variance = limits.real("variance", variance, least, most)

    @property
    def clip(self) -> float:
        return self._tuned().limit

    def _limited_llr(self, llr: Tensor, y: Tensor, tuned: _Tuning) -> Tensor:
        return llr.clamp(-tuned.limit, tuned.limit)

    def _best_limit(self, gaussian: Detector, scaled: Tensor, draws: _Draws) -> tuple[float, float]:
        """With the LLRs binned by size, running sums try every level at once."""
        if not has_bits(self.constellation.order):
            return _nats_gained(gaussian, scaled, draws).sum(), math.inf
        against = _against(gaussian, scaled, draws).flatten()
        if self._limit is not None:
            return -float(softplus(against.clamp(-self._limit, self._limit)).sum()), self._limit
        bins = (against.abs() / _CLIP_STEP).clamp(max=_CLIP_LEVELS).long()
        parts = softplus(against), (against > 0).double(), (against <= 0).double()
        lost, wrong, right = (bins.bincount(x, _CLIP_LEVELS + 1).cumsum(0) for x in parts)
        levels = _CLIP_STEP * torch.arange(1, _CLIP_LEVELS + 2, dtype=torch.float64)
        lost += (wrong[-1] - wrong) * softplus(levels) + (right[-1] - right) * softplus(-levels)
        best = lost[:-1].argmin()
        return -float(lost[best]), round(float(levels[best]), 9)


def _against(detector: Detector, y: Tensor, draws: _Draws) -> Tensor:
    """How strongly each LLR speaks against the bit that was sent."""
    return detector.llr(y, draws.h).cpu() * (1 - 2 * detector.constellation.bits.cpu()[draws.sent])


def _nats_gained(detector: Detector, y: Tensor, draws: _Draws) -> Floats:
    """By each sample, over erasing it: bit by bit, or by symbol if there are no bits."""
    order = detector.constellation.order
    if has_bits(order):
        return math.log(order) - to_numpy(softplus(_against(detector, y, draws)).sum(-1))
    chances = detector.logits(y, draws.h).cpu().log_softmax(-1)
    return math.log(order) + to_numpy(chances.gather(1, draws.sent[:, None])[:, 0])
