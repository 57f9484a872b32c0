"""What the learned detectors with memory share."""

import numpy as np
import torch
from torch import Tensor, nn

from mlg.channels import replay
from mlg.channels.base import Channel
from mlg.validation import InputError

from .learned import LearnedDetector


class ConvolutionalDetector(LearnedDetector):
    """Gated, dilated convolutions along time, which reach 2^depth − 1 samples to each side."""

    batch_size, has_memory = 4096, True

    @classmethod
    def check_training(cls, channel: Channel, pilots: int | None) -> None:
        if pilots is not None and not replay.is_model(channel):
            raise InputError(f"{cls.name} needs fresh samples of a capture; drop the key pilots")

    def draw(self, channel: Channel, count: int, rng: np.random.Generator) -> tuple[Tensor, ...]:
        """A capture is short, so each of its rows gets a random phase and gain."""
        y, *sent = super().draw(channel, count, rng)
        if (drawn := replay.augmented(channel, len(y), y.shape[1], rng)) is None:
            return y, *sent
        return self._sent(channel.gain, *sent) + torch.from_numpy(drawn).to(y), *sent

    def _add_layers(self, features: int, width: int, depth: int) -> None:
        self.first = nn.Linear(features, width)
        self.gates = nn.ModuleList(nn.Linear(3 * width, 2 * width) for _ in range(depth))
        self.mixers = nn.ModuleList(nn.Linear(width, width) for _ in range(depth))

    def _hidden(self, features: Tensor) -> Tensor:
        """``[rows, time, features]`` to ``[rows, time, width]``."""
        hidden: Tensor = self.first(features)
        for level, (gate, mixer) in enumerate(zip(self.gates, self.mixers, strict=True)):
            # A convolution of three taps, written as a product, which is quicker on a CPU.
            padded = nn.functional.pad(hidden, (0, 0, 2**level, 2**level))
            taps = [padded[:, : hidden.shape[1]], hidden, padded[:, 2 ** (level + 1) :]]
            hidden = hidden + mixer(nn.functional.glu(gate(torch.cat(taps, -1))))
        return hidden
