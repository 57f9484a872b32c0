"""A classifier on the received sample."""

from typing import Any, Self

from torch import Tensor

from mlg import limits
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation

from .learned import LearnedDetector, network, waves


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

    def retarget(self, constellation: Constellation, channel: Channel) -> Self:
        other = super().retarget(constellation, channel)
        # Like every detector it is told the gain, so its regions scale with the points.
        other.scale *= channel.gain / self.channel.gain
        return other
