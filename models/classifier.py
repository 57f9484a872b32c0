"""A classifier on the received sample."""

import copy
from typing import Any, Self

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from mlg import limits
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.limits import InputError
from mlg.models.learned import LearnedDetector, network, waves


class MLPDetector(LearnedDetector):
    """A multilayer perceptron from y to M logits. It serves one constellation at one SNR."""

    name, steps = "mlp", 3000

    def __init__(
        self,
        constellation: Constellation,
        channel: Channel,
        width: int = 128,
        depth: int = 3,
        frequencies: int = 8,
    ) -> None:
        frequencies = limits.integer("frequencies", frequencies, 0, 256)
        layers = network(2 + 4 * frequencies, width, depth, constellation.order)
        options = {"width": int(width), "depth": int(depth), "frequencies": frequencies}
        super().__init__(constellation, channel, **options)
        self.network = layers

    def logits(self, y: Any) -> Tensor:
        y = self._received(y)
        scores: Tensor = self.network(
            waves(self._inputs(y, self.scale), self.options["frequencies"])
        )
        return scores.to(y.real.dtype)

    def prepare(self, *batch: Tensor) -> None:
        super().prepare(*batch)
        self.scale.copy_(batch[0].abs().square().mean().sqrt())

    def loss(self, *batch: Tensor) -> Tensor:
        y, symbols = batch
        return cross_entropy(self.logits(y), symbols)

    def retarget(self, constellation: Constellation, channel: Channel) -> Self:
        mine, theirs = self.constellation.points.cpu(), constellation.points.cpu()
        if mine.shape != theirs.shape or not torch.allclose(mine, theirs.to(mine), atol=1e-6):
            raise InputError(
                f"this mlp was trained for another constellation, of {len(mine)} points; "
                "choose that one, or train again"
            )
        other = copy.deepcopy(self)
        other.constellation = constellation  # it may label the same points otherwise
        # Like every detector it is told the gain, so its regions scale with the points.
        other.channel = self.channel.replace(snr_db=channel.snr_db)
        other.scale *= channel.gain / self.channel.gain
        return other
