"""The usual OFDM receiver under narrowband interference."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mlg.channels.analytic import AWGNChannel
from mlg.detectors import calling
from mlg.detectors.analytic import EuclideanDetector
from mlg.detectors.tuned import WhiteningDetector

_LEAST_SAMPLES, _ROW = 2**18, 256
_OFDM_SYMBOLS = 512  # at least; they give a Gaussian variance to within 5 %


class _Profile(NamedTuple):
    variances: Tensor
    gaussian: EuclideanDetector


class SubcarrierVarianceDetector(WhiteningDetector[_Profile]):
    """The nearest point, with Gaussian LLRs that use one variance for each subcarrier.

    The variances are measured on training samples of its assumed channel. It suits interference
    that stays at the same frequencies, such as a tone. On one carrier it is the Euclidean detector.
    """

    assumed_model, sees_frames = "pulsed", True

    @property
    def variances(self) -> Tensor:
        """The variance of I + N on each subcarrier, in units of the noise power."""
        return self._tuning().variances.clone()

    def _tune(self) -> _Profile:
        subcarriers = calling.block(self)
        count = max(_LEAST_SAMPLES, _OFDM_SYMBOLS * subcarriers)
        samples = self._training_samples(self.channel, count, _ROW)
        energies = samples.weights * abs(samples.residuals) ** 2
        variances = subcarriers * energies.reshape(-1, subcarriers).sum(axis=0)
        gaussian = EuclideanDetector(self.constellation, AWGNChannel(self.channel.snr_db))
        return _Profile(torch.from_numpy(np.maximum(variances, 1)), gaussian)

    def _gaussian(self, tuning: _Profile) -> EuclideanDetector:
        return tuning.gaussian

    def _whitened(self, tuning: _Profile, y: Tensor, *h: Tensor) -> tuple[Tensor, ...]:
        blocks = y.reshape(-1, len(tuning.variances))
        factors = tuning.variances.rsqrt().to(y).expand(blocks.shape).reshape(y.shape)
        return y * factors, h[0] * factors if h else factors
