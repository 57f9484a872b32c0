"""The Euclidean detector as it is built for pulses."""

import math

import torch
from torch import Tensor
from torch.nn.functional import softplus

from mlg import validation
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.constellations.labelling import has_bits
from mlg.detectors.base import Detector
from mlg.detectors.limiting import LimitingDetector, Trial, Tuning, against, nats_gained

_CLIP_STEP, _CLIP_LEVELS = 0.05, 400  # up to 20 nats, where decoders clip anyway


class ClippedDetector(LimitingDetector):
    """Decides for the nearest point, and clips its Gaussian LLRs at ±``clip``.

    By default, ``clip`` and ``variance`` are tuned for the best GMI on the assumed channel. Under
    pulses this is the fair Euclidean baseline, because ``EuclideanDetector`` spreads the pulses'
    power over every sample. ``logits`` returns the values before clipping.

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
        level = None if clip is None else validation.real("clip", clip, _CLIP_STEP, math.inf)
        super().__init__(constellation, channel, level)
        if variance is not None:
            # The SNR over the variance must be an SNR that the limits allow.
            least, most = (channel.gain**2 / 10 ** (x / 10) for x in validation.DB_RANGE[::-1])
            self._variance = validation.real("variance", variance, least, most)

    @property
    def clip(self) -> float:
        return self._tuning().limit

    def _limited_llr(self, llr: Tensor, tuning: Tuning, y: Tensor, *h: Tensor) -> Tensor:
        return llr.clamp(-tuning.limit, tuning.limit)

    def _best_limit(self, gaussian: Detector, whitened: Trial, raw: Trial) -> tuple[float, float]:
        """With the LLRs binned by size, running sums try every level at once."""
        if not has_bits(self.constellation.order):
            return nats_gained(gaussian, whitened).sum(), math.inf
        signed, weights = against(gaussian, whitened), torch.from_numpy(raw.weights)[:, None]
        if self._limit is not None:
            lost = weights * softplus(signed.clamp(-self._limit, self._limit))
            return -float(lost.sum()), self._limit
        bins = (signed.abs() / _CLIP_STEP).clamp(max=_CLIP_LEVELS).long().flatten()
        lost, wrong, right = (
            bins.bincount((weights * part).flatten(), _CLIP_LEVELS + 1).cumsum(0)
            for part in (softplus(signed), signed > 0, signed <= 0)
        )
        levels = _CLIP_STEP * torch.arange(1, _CLIP_LEVELS + 2, dtype=torch.float64)
        lost += (wrong[-1] - wrong) * softplus(levels) + (right[-1] - right) * softplus(-levels)
        best = lost[:-1].argmin()
        return -float(lost[best]), round(float(levels[best]), 9)
