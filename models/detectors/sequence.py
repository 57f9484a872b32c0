"""A detector that looks at a window of samples."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from mlg import validation
from mlg.arrays import power
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.detectors import calling

from .convolutional import ConvolutionalDetector
from .learned import FAR

# Samples to each side, for the estimates of a tone. Short windows follow a modulated carrier, and
# long ones average more of the signal away.
_TONE_SPANS = (4, 12, 31)
_FEATURES = 7 + 3 * len(_TONE_SPANS)
_NEGLIGIBLE = 40  # nats; further down, exponentials are slow subnormal numbers


class SequenceDetector(ConvolutionalDetector):
    """Predicts each sample's interference from its neighbours, by gated, dilated convolutions.

    The prediction is a Gaussian mixture. Its variances tell whether a sample lies in a burst. Its
    means hold learned shares of the strongest tones nearby, so the detector can subtract narrowband
    interference. It sees 2^depth + 30 samples to each side. The last axis of y is time.
    """

    name, steps = "sequence", 1500

    def __init__(
        self,
        constellation: Constellation,
        channel: Channel,
        width: int = 32,
        depth: int = 6,
        components: int = 6,
    ) -> None:
        width = validation.integer("width", width, 1, 1024)
        depth = validation.integer("depth", depth, 1, 12)
        count = validation.integer("components", components, 1, 64)
        super().__init__(constellation, channel, width=width, depth=depth, components=count)
        self.memory_span = 2**depth - 1 + max(_TONE_SPANS)
        self._add_layers(_FEATURES, width, depth)
        self.last = nn.Linear(width, 4 * count)
        self.tone_shares = nn.Linear(width, count * len(_TONE_SPANS))

    def logits(self, y: Any, h: Any = None) -> Tensor:
        y, *_ = arrived = calling.arrived(self, y, h)
        rows, *h = (x.reshape(-1, y.shape[-1] if y.ndim and y.numel() else 1) for x in arrived)
        residuals = (
            torch.view_as_real(self.residuals(rows, *h)).clamp(-FAR, FAR).to(self.scale.dtype)
        )
        u, v = residuals.unbind(-1)
        bounded = torch.view_as_complex(self._inputs(rows.detach(), self.scale.new_ones(())))
        tones = torch.stack([_tone(bounded, span) for span in _TONE_SPANS], -1)
        hidden = self._hidden(self._features(rows, tones, u, v, *h))
        share, spread, x, y_ = self.last(hidden).unflatten(-1, (4, -1, 1)).unbind(-3)
        shares = self.tone_shares(hidden).unflatten(-1, (-1, len(_TONE_SPANS)))
        predicted_from_spectrum = shares @ self._inputs(tones, self.scale)
        x, y_ = x + predicted_from_spectrum[..., :1], y_ + predicted_from_spectrum[..., 1:]
        log_precision = -(2 * spread.clamp(-10, 10)).exp().mul(self.scale).log1p()
        du, dv = u[..., None, :] - self.scale * x, v[..., None, :] - self.scale * y_
        distance = du * du + dv * dv
        terms = share + log_precision - log_precision.exp() * distance
        terms = torch.maximum(terms, terms.detach().amax(-2, keepdim=True) - _NEGLIGIBLE)
        scores: Tensor = terms.logsumexp(-2).reshape(*y.shape, self.constellation.order)
        return scores.to(y.real.dtype)

    def prepare(self, *batch: Tensor) -> None:
        super().prepare(*batch)
        residuals = batch[0] - self._sent(self.channel.gain, *batch[1:])
        self.scale.copy_(residuals.abs().square().mean().sqrt())
        # Components start on a circle, or they would all learn the same.
        angles = torch.arange(self.options["components"]) * (
            2 * math.pi / self.options["components"]
        )
        self.last.weight.data *= 0.1
        self.tone_shares.weight.data *= 0.1
        self.tone_shares.bias.data.zero_()
        self.last.bias.data[2 * len(angles) :] = 0.3 * torch.cat([angles.cos(), angles.sin()])

    def _features(self, y: Tensor, tones: Tensor, u: Tensor, v: Tensor, *h: Tensor) -> Tensor:
        """The sample; and its residual and its likelihood, were there nothing but noise.

        Of each tone: its power, its agreement with the next longer one, and how near taking it
        away leaves the sample to a point.
        """
        distance = u * u + v * v
        nearest = distance.amin(-1, keepdim=True)
        chance = (nearest - distance).clamp(min=-_NEGLIGIBLE).softmax(-1)
        offset = torch.stack([(chance * u).sum(-1), (chance * v).sum(-1)], -1)
        level = self._inputs(y, (self.scale**2 + self.channel.gain**2).sqrt())
        sizes = [
            nearest.log1p() - 1,
            level.square().sum(-1, keepdim=True).log1p(),
            (-nearest / 2).exp(),
        ]
        left = power(
            self.residuals(y.detach()[..., None] - tones, *(x[..., None] for x in h))
        ).amin(-1)
        for size in (power(tones), power(tones - tones.roll(-1, -1)), left):
            sizes.append(size.clamp(max=FAR**2).to(u.dtype).log1p() / 2 - 1)
        return torch.cat(
            [2 * level.clamp(-10, 10), offset / (1 + offset.abs() / 2) / 2, *sizes], -1
        )


def _tone(y: Tensor, span: int) -> Tensor:
    """At each sample, the value of the strongest tone in its neighbours alone."""
    lags = torch.arange(-span, span + 1, device=y.device)
    window = torch.cos(math.pi / 2 * lags / (span + 1)) * (lags != 0)
    frames = nn.functional.pad(y, (span, span)).unfold(-1, len(lags), 1) * (window / window.sum())
    size = 2 ** (2 * len(lags) - 1).bit_length()  # twice as many bins as the window resolves
    spectrum = torch.fft.fft(frames, size)
    peak = power(spectrum).argmax(-1, keepdim=True)
    to_centre = torch.exp(2j * math.pi * span / size * peak)
    value: Tensor = spectrum.gather(-1, peak) * to_centre
    return value[..., 0]
