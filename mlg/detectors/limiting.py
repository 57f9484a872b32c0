"""What blanking and clipping share: a variance and a limit, which together maximise the GMI."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from mlg.arrays import Floats, to_numpy
from mlg.channels.analytic import AWGNChannel
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.constellations.labelling import has_bits
from mlg.detectors.analytic import EuclideanDetector
from mlg.detectors.base import Detector
from mlg.detectors.tuned import WhiteningDetector

_TUNING_SAMPLES, _ROW = 2**16, 256
_VARIANCES = 16  # tried, from the noise's to twice the whole disturbance's


class Tuning(NamedTuple):
    """``limit`` is the threshold or the clip level. ``gaussian`` takes the whitened samples."""

    nats: float
    limit: float
    variance: float
    gaussian: EuclideanDetector
    spill: float = 1.0  # blanking's β under OFDM


class Trial(NamedTuple):
    """Training samples end to end: the symbols sent, y with any h, and their weights."""

    sent: Tensor
    arrived: tuple[Tensor, ...]
    weights: Floats


class LimitingDetector(WhiteningDetector[Tuning]):
    """A limit or a variance that is None is tuned."""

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
        return self._tuning().variance

    def _best_limit(self, gaussian: Detector, whitened: Trial, raw: Trial) -> tuple[float, float]:
        """The nats that a sample carries under the best limit, and that limit."""
        raise NotImplementedError

    def _gaussian(self, tuning: Tuning) -> EuclideanDetector:
        return tuning.gaussian

    def _whitened(self, tuning: Tuning, y: Tensor, *h: Tensor) -> tuple[Tensor, ...]:
        return y / math.sqrt(tuning.variance), *h

    def _trial(self) -> Trial:
        samples = self._training_samples(self.channel, _TUNING_SAMPLES, _ROW)
        arrived = tuple(x.flatten() for x in samples.arrived())
        return Trial(torch.from_numpy(samples.symbols.ravel()), arrived, samples.weights.ravel())

    def _tune(self) -> Tuning:
        raw, channel, options = self._trial(), self.channel, []
        widest = min(2 * (1 + channel.interference_power), 1e4 * channel.gain**2)
        variances = np.geomspace(1, widest, _VARIANCES) * (1 - 1e-12) + 1e-12
        for variance in [self._variance] if self._variance else variances.tolist():
            awgn = AWGNChannel(channel.snr_db - 10 * math.log10(variance))
            tuning = Tuning(0.0, 0.0, variance, EuclideanDetector(self.constellation, awgn))
            whitened = raw._replace(arrived=self._whitened(tuning, *raw.arrived))
            nats, limit = self._best_limit(tuning.gaussian, whitened, raw)
            options.append(tuning._replace(nats=nats, limit=limit))
        return max(options, key=lambda option: option[:3])


def against(detector: Detector, trial: Trial) -> Tensor:
    """How strongly each LLR speaks against the bit that was sent."""
    signs = 1 - 2 * detector.constellation.bits.cpu()[trial.sent]
    return detector.llr(*trial.arrived).cpu() * signs


def nats_gained(detector: Detector, trial: Trial) -> Floats:
    """By each sample over erasing it, times its weight. It is bit by bit, if there are bits."""
    order = detector.constellation.order
    if has_bits(order):
        lost = softplus(against(detector, trial)).sum(-1)
    else:
        chances = detector.logits(*trial.arrived).cpu().log_softmax(-1)
        lost = -chances.gather(1, trial.sent[:, None])[:, 0]
    return np.asarray(trial.weights * (math.log(order) - to_numpy(lost)))
