"""Blanking: strong samples are erased where they arrive, in time."""

import math
from functools import cache

import numpy as np
import torch
from torch import Tensor

from mlg import validation
from mlg.arrays import power, to_numpy
from mlg.channels.analytic import AWGNChannel
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.detectors import calling
from mlg.detectors.analytic import EuclideanDetector
from mlg.detectors.base import Detector
from mlg.detectors.limiting import LimitingDetector, Trial, Tuning, nats_gained

_HEADROOM = 1.1  # over the largest sample, if erasing none is best
# Under OFDM, the search tries these for one setting at a time, from the middle ones.
_THRESHOLDS = np.append(np.geomspace(1.3, 5, 12), math.inf)  # times the signal's RMS in time
_SPILLS, _VARIANCES, _ROUNDS = (1, 2, 4, 8), 9, 3


class BlankingDetector(LimitingDetector):
    """Erases each sample whose envelope |y| exceeds ``threshold``, and is otherwise Euclidean.

    An erased sample has LLRs of 0, and its hard decision is still the nearest point. By default,
    the threshold and the variance v in the LLRs are tuned for the best GMI on the assumed channel.
    Under fading, the tuned threshold follows the RMS of signal plus noise, and the attribute
    ``threshold`` is its value at |h| = 1.

    Under OFDM, the detector sets samples to zero before the DFT. An OFDM symbol that keeps a share
    κ of its samples is divided by κ, and gets the variance (β·S·mean|h|²·(1 − κ) + v)/κ. Zhidkov
    (2008) has β = 1. Here β is tuned too, because a burst that crosses the threshold also disturbs
    samples that stay below it.
    """

    assumed_model, sees_frames = "pulsed", True

    def __init__(
        self, constellation: Constellation, channel: Channel, threshold: float | None = None
    ) -> None:
        limit = None if threshold is None else validation.real("threshold", threshold, 0, math.inf)
        super().__init__(constellation, channel, limit)

    @property
    def threshold(self) -> float:
        return self._tuning().limit

    def _envelope(self, y: Tensor, fade: Tensor | None) -> Tensor:
        """What is compared with the threshold, where the gains have the power ``fade``."""
        if fade is None or self._limit is not None:
            return y.abs()
        snr = self.channel.gain**2
        return y.abs() * ((snr + 1) / (snr * fade + 1)).sqrt()

    def _whitened(self, tuning: Tuning, y: Tensor, *h: Tensor) -> tuple[Tensor, ...]:
        if (subcarriers := calling.block(self)) == 1 or not y.numel():
            return super()._whitened(tuning, y, *h)
        gains = (h[0] if h else torch.ones_like(y)).reshape(-1, subcarriers)
        fade = power(gains).mean(-1, keepdim=True)
        in_time = torch.fft.ifft(y.reshape(-1, subcarriers), norm="ortho")
        kept = self._envelope(in_time, fade if h else None) <= tuning.limit
        share = kept.to(y.real.dtype).mean(-1, keepdim=True)
        spilled = tuning.spill * self.channel.gain**2 * fade * (1 - share)
        weight = (share / (spilled + tuning.variance)).sqrt()
        blanked = torch.fft.fft(in_time * kept, norm="ortho")
        divided = blanked * (weight / share.clamp(min=1 / subcarriers))
        return divided.reshape(y.shape), (gains * weight).reshape(y.shape)

    def _limited_logits(self, logits: Tensor, tuning: Tuning, y: Tensor, *h: Tensor) -> Tensor:
        if calling.block(self) > 1:
            return logits
        kept = self._envelope(y, power(h[0]) if h else None) <= tuning.limit
        return logits.where(kept[..., None], 0)

    def _limited_llr(self, llr: Tensor, tuning: Tuning, y: Tensor, *h: Tensor) -> Tensor:
        return self._limited_logits(llr, tuning, y, *h) if self._plain else llr

    def _best_limit(self, gaussian: Detector, whitened: Trial, raw: Trial) -> tuple[float, float]:
        """With the samples sorted by envelope, a running sum tries every threshold at once."""
        y, *h = raw.arrived
        envelope = to_numpy(self._envelope(y, power(h[0]) if h else None))
        ranked = np.argsort(envelope)
        envelope, total = envelope[ranked], nats_gained(gaussian, whitened)[ranked].cumsum()
        total = np.append(0, total)
        if self._limit is not None:
            return total[envelope.searchsorted(self._limit, "right")], self._limit
        edges = np.append(envelope, _HEADROOM * envelope[-1]) * (1 - 1e-12)
        return total.max(), float(edges[total.argmax()])

    def _tune(self) -> Tuning:
        if calling.block(self) == 1:
            return super()._tune()
        gaussian = EuclideanDetector(self.constellation, AWGNChannel(self.channel.snr_db))
        raw = self._trial()
        arrived = [x.to(torch.complex64) for x in raw.arrived]

        @cache
        def tried(limit: float, variance: float, spill: float) -> Tuning:
            tuning = Tuning(0.0, limit, variance, gaussian, spill)
            nats = nats_gained(gaussian, raw._replace(arrived=self._whitened(tuning, *arrived)))
            return tuning._replace(nats=float(nats.sum()))

        thresholds = (math.hypot(self.channel.gain, 1) * _THRESHOLDS).tolist()
        variances = np.geomspace(1, 2 * (1 + self.channel.interference_power), _VARIANCES).tolist()
        options = [thresholds if self._limit is None else [self._limit], variances, _SPILLS]
        best = [own[len(own) // 2] for own in options]
        for index in (1, 0, 2) * _ROUNDS:
            moves = [[*best[:index], value, *best[index + 1 :]] for value in options[index]]
            best = max(moves, key=lambda move: tried(*move).nats)
        return tried(*best)
