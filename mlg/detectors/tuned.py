"""What blanking and clipping share: Gaussian LLRs, tuned for the GMI on draws of the belief."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from mlg.arrays import Floats, to_numpy
from mlg.channels import replay
from mlg.channels.analytic import AWGNChannel
from mlg.channels.base import Channel
from mlg.channels.ofdm import in_whole_frames
from mlg.constellations.constellation import Constellation
from mlg.constellations.labelling import has_bits
from mlg.detectors.analytic import EuclideanDetector
from mlg.detectors.base import Detector, given
from mlg.identity import overrides, own_cache, value_of
from mlg.tracing import outside_graph

_TUNING_DRAWS, _ROW, _LEAST_ROWS = 2**16, 256, 64
_VARIANCES = 16  # tried, from the noise's to twice the whole disturbance's


class Tuning(NamedTuple):
    """``limit`` is the threshold or the clip level. ``gaussian`` takes the whitened samples."""

    nats: float
    limit: float
    variance: float
    gaussian: EuclideanDetector
    spill: float = 1.0  # blanking's β under OFDM


class Draws(NamedTuple):
    """Symbols ``[n]``, and y with any h."""

    sent: Tensor
    arrived: tuple[Tensor, ...]


class TunedEuclidean(Detector):
    """Its variance, and a limit on what one sample may say, maximise the GMI on its belief."""

    assumed_model, _draws_from_belief = "mixture", True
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
        tuned, arrived = outside_graph(self._tuned), self._arrived(y, h)
        logits = tuned.gaussian.logits(*self._whitened(tuned, *arrived))
        return self._limited_logits(logits, arrived[0], tuned)

    def forward(self, y: Any, h: Any = None) -> Tensor:
        if not self._plain:
            return super().forward(y, h)
        tuned, arrived = outside_graph(self._tuned), self._arrived(y, h, check=False)
        return tuned.gaussian.forward(*self._whitened(tuned, *arrived))

    def llr(self, y: Any, h: Any = None) -> Tensor:
        tuned, arrived = outside_graph(self._tuned), self._arrived(y, h, check=False)
        llr = (
            tuned.gaussian.llr(*self._whitened(tuned, *arrived))
            if self._plain
            else super().llr(y, h)
        )
        return self._limited_llr(llr, arrived[0], tuned)

    def _whitened(self, tuned: Tuning, y: Tensor, *h: Tensor) -> tuple[Tensor, ...]:
        """So that the disturbance has a variance of 1."""
        return y / math.sqrt(tuned.variance), *h

    def _limited_logits(self, logits: Tensor, y: Tensor, tuned: Tuning) -> Tensor:
        return logits

    def _limited_llr(self, llr: Tensor, y: Tensor, tuned: Tuning) -> Tensor:
        raise NotImplementedError

    def _best_limit(self, gaussian: Detector, draws: Draws, y: Tensor) -> tuple[float, float]:
        """The nats that the whitened draws of y carry under the best limit, and that limit."""
        raise NotImplementedError

    @property
    def _plain(self) -> bool:
        return not overrides(self, TunedEuclidean, "logits")

    def _tuned(self) -> Tuning:
        points = self.constellation
        key = value_of([self.channel, points.scaled(1.0), points.labels])
        with torch.no_grad():
            tuned = self.__tunings.get(key, lambda: self._tune(self._draws()))
        tuned.gaussian.constellation = points  # so that gradients reach these very points
        return tuned

    def _draws(self) -> Draws:
        channel, points = replay.for_training(self.channel).marginal(), self.constellation
        length = in_whole_frames(_ROW, channel)
        shape = max(_TUNING_DRAWS // length, _LEAST_ROWS), length
        symbols = np.random.default_rng(0).integers(points.order, size=shape)
        arrived = given(*channel.draw_link(to_numpy(points.points).astype(complex), symbols, 0))
        sent, *flat = (torch.from_numpy(x.ravel()) for x in (symbols, *arrived))
        return Draws(sent, tuple(flat))

    def _tune(self, draws: Draws) -> Tuning:
        channel, options = replay.for_training(self.channel), []
        widest = min(2 * (1 + channel.interference_power), 1e4 * channel.gain**2)
        variances = np.geomspace(1, widest, _VARIANCES) * (1 - 1e-12) + 1e-12
        for variance in [self._variance] if self._variance else variances.tolist():
            awgn = AWGNChannel(self.channel.snr_db - 10 * math.log10(variance))
            tuned = Tuning(0.0, 0.0, variance, EuclideanDetector(self.constellation, awgn))
            whitened = draws._replace(arrived=self._whitened(tuned, *draws.arrived))
            nats, limit = self._best_limit(tuned.gaussian, whitened, draws.arrived[0])
            options.append(tuned._replace(nats=nats, limit=limit))
        return max(options, key=lambda option: option[:3])


def against(detector: Detector, draws: Draws) -> Tensor:
    """How strongly each LLR speaks against the bit that was sent."""
    signs = 1 - 2 * detector.constellation.bits.cpu()[draws.sent]
    return detector.llr(*draws.arrived).cpu() * signs


def nats_gained(detector: Detector, draws: Draws) -> Floats:
    """By each sample, over erasing it: bit by bit, or by symbol if there are no bits."""
    order = detector.constellation.order
    if has_bits(order):
        return math.log(order) - to_numpy(softplus(against(detector, draws)).sum(-1))
    chances = detector.logits(*draws.arrived).cpu().log_softmax(-1)
    return math.log(order) + to_numpy(chances.gather(1, draws.sent[:, None])[:, 0])
