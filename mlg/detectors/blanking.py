"""Blanking: strong samples are erased where they arrive, in time."""

import math
from functools import cache

import numpy as np
import torch
from torch import Tensor

from mlg import limits
from mlg.arrays import to_numpy
from mlg.channels.analytic import AWGNChannel
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.detectors.analytic import EuclideanDetector
from mlg.detectors.base import Detector
from mlg.detectors.tuned import Draws, TunedEuclidean, Tuning, nats_gained

_HEADROOM = 1.1  # over the largest sample, if erasing none is best
# Under OFDM, the search tries these for one setting at a time, from the middle ones.
_THRESHOLDS = np.append(np.geomspace(1.3, 5, 12), math.inf)  # times the signal's RMS in time
_SPILLS, _VARIANCES, _ROUNDS = (1, 2, 4, 8), 9, 3


class BlankingDetector(TunedEuclidean):
    """Erases a sample whose envelope |y| exceeds ``threshold``, and is Euclidean otherwise.

    An erased sample has LLRs of 0, and its hard decision is still the nearest point. The default
    threshold, and the variance v in the LLRs, maximise the GMI on the channel that it believes in.

    Under OFDM it zeroes samples in time. A frame that keeps a share κ of them is divided by κ, and
    gets the variance (β·S·mean|h|²·(1 − κ) + v)/κ. Zhidkov (2008) has β = 1. It is tuned too, since
    a burst that crosses the threshold also spills into samples that stay below it.
    """

    sees_frames, ofdm_model = True, "pulsed"  # how many hits share a frame decides the tuning

    def __init__(
        self, constellation: Constellation, channel: Channel, threshold: float | None = None
    ) -> None:
        limit = None if threshold is None else limits.real("threshold", threshold, 0, math.inf)
        super().__init__(constellation, channel, limit)

    @property
    def threshold(self) -> float:
        return self._tuned().limit

    def _whitened(self, tuned: Tuning, y: Tensor, *h: Tensor) -> tuple[Tensor, ...]:
        if self._frame == 1:
            return super()._whitened(tuned, y, *h)
        gains = (h[0] if h else torch.ones_like(y)).reshape(-1, self._frame)
        in_time = torch.fft.ifft(y.reshape(-1, self._frame), norm="ortho") if y.numel() else gains
        kept = in_time.abs() <= tuned.limit
        share = kept.to(y.real.dtype).mean(-1, keepdim=True)
        power = self.channel.gain**2 * gains.abs().square().mean(-1, keepdim=True)
        weight = (share / (tuned.spill * power * (1 - share) + tuned.variance)).sqrt()
        blanked = torch.fft.fft(in_time * kept, norm="ortho") if y.numel() else gains
        divided = blanked * (weight / share.clamp(min=1 / self._frame))
        return divided.reshape(y.shape), (gains * weight).reshape(y.shape)

    def _limited_logits(self, logits: Tensor, y: Tensor, tuned: Tuning) -> Tensor:
        return logits if self._frame > 1 else logits.where((y.abs() <= tuned.limit)[..., None], 0)

    def _limited_llr(self, llr: Tensor, y: Tensor, tuned: Tuning) -> Tensor:
        return self._limited_logits(llr, y, tuned) if self._plain else llr

    def _best_limit(self, gaussian: Detector, draws: Draws, y: Tensor) -> tuple[float, float]:
        """With the samples sorted by envelope, a running sum tries every threshold at once."""
        ranked = np.argsort(to_numpy(y.abs()))
        envelope, total = to_numpy(y.abs())[ranked], nats_gained(gaussian, draws)[ranked].cumsum()
        total = np.append(0, total)
        if self._limit is not None:
            return total[envelope.searchsorted(self._limit, "right")], self._limit
        edges = np.append(envelope, _HEADROOM * envelope[-1]) * (1 - 1e-12)
        return total.max(), float(edges[total.argmax()])

    def _tune(self, draws: Draws) -> Tuning:
        if self._frame == 1:
            return super()._tune(draws)
        gaussian = EuclideanDetector(self.constellation, AWGNChannel(self.channel.snr_db))
        arrived = [x.to(torch.complex64) for x in draws.arrived]

        @cache
        def tried(limit: float, variance: float, spill: float) -> Tuning:
            tuned = Tuning(0.0, limit, variance, gaussian, spill)
            nats = nats_gained(gaussian, Draws(draws.sent, self._whitened(tuned, *arrived)))
            return tuned._replace(nats=float(nats.sum()))

        thresholds = (math.hypot(self.channel.gain, 1) * _THRESHOLDS).tolist()
        variances = np.geomspace(1, 2 * (1 + self.channel.interference_power), _VARIANCES).tolist()
        options = [thresholds if self._limit is None else [self._limit], variances, _SPILLS]
        best = [own[len(own) // 2] for own in options]
        for index in (1, 0, 2) * _ROUNDS:
            moves = [[*best[:index], value, *best[index + 1 :]] for value in options[index]]
            best = max(moves, key=lambda move: tried(*move).nats)
        return tried(*best)
