"""What the learned detectors share."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from mlg import limits
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.detectors.base import Detector

FAR = 1e6  # in units of the training data's spread; keeps single precision finite


class LearnedDetector(Detector):
    """A detector with weights. Of its channel it knows the SNR, unless it says otherwise.

    ``options`` are the plain constructor arguments that rebuild it from a file.
    """

    name: ClassVar[str]
    scale: Tensor
    # What ``train`` uses unless it is told otherwise.
    steps: ClassVar[int]
    batch_size: ClassVar[int] = 1024
    learning_rate: ClassVar[float] = 1e-2

    def __init__(self, constellation: Constellation, channel: Channel, **options: Any) -> None:
        super().__init__(constellation, channel)
        self.options = options
        self.register_buffer("scale", torch.ones(()))

    def draw(self, channel: Channel, count: int, rng: np.random.Generator) -> tuple[Tensor, ...]:
        """A training batch: received samples and the symbols that were sent."""
        generator = torch.Generator().manual_seed(int(rng.integers(2**63)))
        symbols = torch.randint(self.constellation.order, (count,), generator=generator)
        with torch.no_grad():
            y = channel(self.constellation(symbols), generator=generator)
        return y.to(torch.complex64), symbols.to(y.device)

    def resample(
        self, pilots: Sequence[Tensor], count: int, rng: np.random.Generator
    ) -> tuple[Tensor, ...]:
        """A training batch out of a fixed one."""
        chosen = torch.from_numpy(rng.integers(len(pilots[0]), size=count))
        return tuple(part[chosen] for part in pilots)

    def prepare(self, *batch: Tensor) -> None:
        """Set the weights' starting point and the input's scale from a first batch."""
        for layer in self.modules():
            if layer is not self and hasattr(layer, "reset_parameters"):
                layer.reset_parameters()  # type: ignore[operator]

    def loss(self, *batch: Tensor) -> Tensor:
        raise NotImplementedError

    def retarget(self, constellation: Constellation, channel: Channel) -> "LearnedDetector":
        """The same weights at another operating point, as far as this model can follow."""
        raise NotImplementedError

    def _inputs(self, z: Tensor, scale: Tensor) -> Tensor:
        """Complex ``[...]`` to real ``[..., 2]``, scaled and at the weights' precision."""
        pairs = torch.stack([z.real, z.imag], -1) / scale[..., None]
        return pairs.clamp(-FAR, FAR).to(self.scale.dtype)


def network(inputs: int, width: int, depth: int, outputs: int) -> nn.Sequential:
    sizes = [inputs] + [limits.integer("width", width, 1, 4096)] * limits.integer(
        "depth", depth, 1, 16
    )
    hidden = [part for pair in itertools.pairwise(sizes) for part in (nn.Linear(*pair), nn.SiLU())]
    return nn.Sequential(*hidden, nn.Linear(width, outputs))


def waves(x: Tensor, count: int) -> Tensor:
    """``[..., 2]`` to ``[..., 2 + 4·count]``: each axis, with sines and cosines of it.

    On its raw inputs a network is slow to learn fine detail, such as slivers.
    """
    angles = x[..., None] * (math.pi / 2 * torch.arange(1, count + 1, device=x.device))
    return torch.cat([x, angles.sin().flatten(-2), angles.cos().flatten(-2)], -1)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the layers' own initialisation, and leave the caller's random state as it was."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield
