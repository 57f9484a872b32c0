"""Two practical detectors for impulsive interference: blanking, and a Gaussian mixture."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mlg import limits
from mlg.arrays import to_numpy
from mlg.channels.analytic import AWGNChannel
from mlg.channels.base import Channel
from mlg.channels.mixtures import GaussianMixtureChannel
from mlg.channels.pulsed import PulsedChannel
from mlg.constellations.constellation import Constellation
from mlg.constellations.labelling import has_bits
from mlg.densities.density import Density
from mlg.detectors.analytic import AnalyticDetector, EuclideanDetector
from mlg.detectors.base import Detector
from mlg.fitting.mixture import fit_mixture
from mlg.tracing import outside_graph

_TUNING_DRAWS = 256, 256  # rows and their length
_VARIANCES = 16  # tried, from the noise's to twice the whole disturbance's
_HEADROOM = 1.1  # over the largest sample, if erasing none is best


class BlankingDetector(Detector):
    """Erases a sample whose envelope |y| exceeds ``threshold``, and is Euclidean otherwise.

    An erased sample has LLRs of 0, and its hard decision is still the nearest point. The default
    threshold, and the variance in the LLRs, maximise the GMI on the channel that it believes in.
    """

    assumed_model = "mixture"

    def __init__(
        self, constellation: Constellation, channel: Channel, threshold: float | None = None
    ) -> None:
        super().__init__(constellation, channel)
        self._given = (
            None if threshold is None else limits.real("threshold", threshold, 0, math.inf)
        )
        self._tuning: tuple[Any, tuple[float, float]] = None, (0.0, 0.0)

    @property
    def threshold(self) -> float:
        return self._tuned()[0]

    def logits(self, y: Any) -> Tensor:
        (threshold, variance), y = outside_graph(self._tuned), self._received(y)
        scores = self._gaussian(variance).logits(y / math.sqrt(variance))
        return scores.where((y.abs() <= threshold)[..., None], 0)

    def forward(self, y: Any) -> Tensor:
        return self._gaussian(1.0).forward(y) if self._plain else super().forward(y)

    def llr(self, y: Any) -> Tensor:
        if not self._plain:
            return super().llr(y)
        (threshold, variance), y = outside_graph(self._tuned), self._received(y)
        llr = self._gaussian(variance).llr(y / math.sqrt(variance))
        return llr.where((y.abs() <= threshold)[..., None], 0)

    @property
    def _plain(self) -> bool:
        return getattr(self.logits, "__func__", None) is BlankingDetector.logits

    def _gaussian(self, variance: float) -> EuclideanDetector:
        """For samples divided by the root of ``variance``."""
        snr_db = self.channel.snr_db - 10 * math.log10(variance)
        return EuclideanDetector(self.constellation, AWGNChannel(snr_db))

    def _tuned(self) -> tuple[float, float]:
        points = self.constellation
        key = repr(self.channel), points.scaled(1.0).tobytes(), points.labels.tolist()
        if self._tuning[0] != key:
            with torch.no_grad():
                self._tuning = key, self._tune()
        return self._tuning[1]

    def _tune(self) -> tuple[float, float]:
        """With the samples sorted by envelope, a running sum tries every threshold at once."""
        channel, points = self.channel.training_source(), self.constellation
        if isinstance(channel, PulsedChannel):
            channel = channel.replace(length=None)  # the same law, with more separate pulses
        symbols = np.random.default_rng(0).integers(points.order, size=_TUNING_DRAWS)
        y = channel.draw_received(to_numpy(points.points).astype(complex), symbols, 0).ravel()
        ranked = np.argsort(abs(y))
        y, sent, envelope = y[ranked], torch.from_numpy(symbols.ravel()[ranked]), abs(y[ranked])
        widest = min(2 * (1 + channel.interference_power), 1e4 * channel.gain**2)
        options = []
        for variance in np.geomspace(1, widest, _VARIANCES) * (1 - 1e-12) + 1e-12:
            gains = self._nats_gained(self._gaussian(variance), y / math.sqrt(variance), sent)
            total = np.append(0, to_numpy(gains).cumsum())
            given = self._given
            kept = int(total.argmax() if given is None else envelope.searchsorted(given, "right"))
            edges = np.append(envelope, _HEADROOM * envelope[-1])
            threshold = edges[kept] * (1 - 1e-12) if given is None else given
            options.append((total[kept], float(threshold), float(variance)))
        return max(options)[1:]

    def _nats_gained(self, detector: Detector, y: Any, sent: Tensor) -> Tensor:
        """By each sample, over erasing it: bit by bit, or by symbol if there are no bits."""
        points = self.constellation
        if has_bits(points.order):
            against = detector.llr(y).cpu() * (1 - 2 * points.bits.cpu()[sent])
            return math.log(points.order) - torch.nn.functional.softplus(against).sum(-1)
        chances = detector.logits(y).cpu().log_softmax(-1)
        return math.log(points.order) + chances.gather(1, sent[:, None])[:, 0]


class MixtureDetector(AnalyticDetector):
    """Believes in a zero-mean Gaussian mixture: its channel's own, or one fitted to its draws."""

    assumed_model = "mixture"
    _fit: tuple[str, Channel] | None = None

    def residual_density(self) -> Density:
        if isinstance(self.channel, GaussianMixtureChannel):
            return self.channel.residual_density()
        if self._fit is None or self._fit[0] != repr(self.channel):
            draws = self.channel.training_source().draw_disturbance(2**18, 0)
            self._fit = repr(self.channel), fit_mixture(draws, 1.0).channel
        return self._fit[1].residual_density()
