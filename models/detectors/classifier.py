"""A classifier on the received sample."""

from typing import Any, Self

import torch
from torch import Tensor

from mlg import validation
from mlg.channels.base import Channel
from mlg.channels.faded import is_faded
from mlg.constellations.constellation import Constellation
from mlg.detectors import calling

from .learned import LearnedDetector, network, waves

_FADING_INPUTS = 7
_DEEPEST_FADE = 1e-12  # in power; keeps y/h finite
_FURTHEST = 4.0  # in units of the samples' RMS; a deep fade throws y/h anywhere


class MLPDetector(LearnedDetector):
    """A multilayer perceptron from y to M logits. It serves one constellation at one SNR.

    Under fading, it classifies y/h. If it was built on a faded channel, it also sees y and h
    themselves.
    """

    name, steps = "mlp", 3000

    def __init__(
        self,
        constellation: Constellation,
        channel: Channel,
        width: int = 128,
        depth: int = 3,
        frequencies: int = 8,
    ) -> None:
        frequencies = validation.integer("frequencies", frequencies, 0, 256)
        faded = is_faded(channel)
        inputs = 2 + 4 * frequencies + _FADING_INPUTS * faded
        layers = network(inputs, width, depth, constellation.order)
        options = {"width": int(width), "depth": int(depth), "frequencies": frequencies}
        super().__init__(constellation, channel, **options)
        self.network, self._sees_gains = layers, faded

    def logits(self, y: Any, h: Any = None) -> Tensor:
        y, *gains = calling.arrived(self, y, h)
        equalised = y * gains[0].conj() / (gains[0].abs().square() + _DEEPEST_FADE) if gains else y
        x = self._inputs(equalised, self.scale)
        further = []
        if self._sees_gains:
            x = x.clamp(-_FURTHEST, _FURTHEST)
            unit = self.scale.new_ones(())
            h, matched = self._inputs(gains[0], unit), self._inputs(y * gains[0].conj(), self.scale)
            further = [self._inputs(y, self.scale), h, matched, h.square().sum(-1, keepdim=True)]
        inputs = torch.cat([waves(x, self.options["frequencies"]), *further], -1)
        scores: Tensor = self.network(inputs)
        return scores.to(y.real.dtype)

    def prepare(self, *batch: Tensor) -> None:
        super().prepare(*batch)
        self.scale.copy_(batch[0].abs().square().mean().sqrt())

    def retarget(self, constellation: Constellation, channel: Channel) -> Self:
        other = super().retarget(constellation, channel)
        # Like every detector it is given the gain, so its regions scale with the points.
        other.scale *= channel.gain / self.channel.gain
        return other
