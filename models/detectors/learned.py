"""What the learned detectors share."""

import copy
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from mlg import validation
from mlg.arguments import takes
from mlg.arrays import power
from mlg.channels.base import Channel
from mlg.channels.layout import Layout
from mlg.channels.ofdm import in_whole_frames
from mlg.channels.sampling import Sampler
from mlg.constellations.constellation import Constellation
from mlg.detectors import calling
from mlg.detectors.base import Detector
from mlg.validation import InputError

from ..io.rebuilding import require_weights, restart

FAR = 1e6  # in units of the training data's spread; keeps single precision finite
_ROW, _LEAST_ROWS = 256, 5  # consecutive samples for a detector with memory
_LEAST_POWER, _MOST_BATCHES = 0.25, 256  # of the mean power, and the batches tried for that
_SPANS_PER_ROW = 2.5  # so that most samples have all their neighbours to one side or the other


class LearnedDetector(Detector):
    """A detector with weights. Of its channel it knows the SNR, unless it says otherwise.

    ``options`` are its constructor's arguments, checked and as plain numbers.
    """

    name: ClassVar[str]
    scale: Tensor
    # What ``train`` uses by default.
    steps: ClassVar[int]
    batch_size: ClassVar[int] = 1024
    learning_rate: ClassVar[float] = 1e-2
    most_gradient: ClassVar[float | None] = None  # the norm at which it is clipped

    def __init__(self, constellation: Constellation, channel: Channel, **options: Any) -> None:
        super().__init__(constellation, channel)
        self.options = options
        self.register_buffer("scale", torch.ones(()))

    @classmethod
    def check_training(cls, channel: Channel, pilots: int | None) -> None:
        """Raise an ``InputError`` if it cannot be trained so."""

    @classmethod
    def options_for(cls, channel: Channel, options: Mapping[str, Any]) -> dict[str, Any]:
        """The options that must change if it is to be trained for this channel."""
        return {}

    def equivalent_source(self, channel: Channel) -> Channel:
        """A channel that trains it alike, with fixed values for the settings that do not matter."""
        return channel

    def draw(self, channel: Channel, count: int, rng: np.random.Generator) -> tuple[Tensor, ...]:
        """A training batch: received samples, the symbols that were sent, and any gains."""
        generator = torch.Generator().manual_seed(int(rng.integers(2**63)))
        length = max(min(_ROW, count // _LEAST_ROWS), self._shortest_row())
        layout, rows = Layout.for_batch(channel, count, length if self.has_memory else None)
        drawn = Sampler(layout, self.constellation.points).draw(rows, generator)
        device = self.constellation.coordinates.device
        y, *h = (x.to(device) for x in drawn.arrived(np.complex64))
        batch = y, torch.from_numpy(drawn.symbols).to(device), *h
        if self.has_memory:
            return batch
        kept = torch.randperm(y.numel(), generator=generator)[:count] if y.numel() > count else ...
        return tuple(part.flatten()[kept] for part in batch)

    def draw_with_pulses(
        self, channel: Channel, count: int, rng: np.random.Generator
    ) -> tuple[Tensor, ...]:
        """The first batch that is not far short of the channel's power, as one without pulses is.

        The input's scale is set from it.
        """
        least = _LEAST_POWER * (1 + channel.interference_power)
        chosen = copy.deepcopy(rng)
        for _ in range(_MOST_BATCHES):
            start = copy.deepcopy(rng)
            y, *sent = LearnedDetector.draw(self, channel, count, rng)
            if power(y - self._sent(channel.gain, *sent)).mean() >= least:
                chosen = start
                break
        return self.draw(channel, count, chosen)

    def draw_pilots(
        self, channel: Channel, count: int, rng: np.random.Generator
    ) -> tuple[Tensor, ...]:
        """At most ``count`` samples, in enough rows to hold some out, even if those are short."""
        least = _LEAST_ROWS * in_whole_frames(self._shortest_row(), channel) * self.has_memory
        drawn = self.draw(channel, max(count, least), rng)
        return drawn if count >= least else tuple(x[:, : count // _LEAST_ROWS] for x in drawn)

    def resample(
        self, pilots: Sequence[Tensor], count: int, rng: np.random.Generator
    ) -> tuple[Tensor, ...]:
        """A training batch out of a fixed one."""
        chosen = torch.from_numpy(
            rng.integers(len(pilots[0]), size=max(count // pilots[0][0].numel(), 1))
        )
        return tuple(part[chosen] for part in pilots)

    def prepare(self, *batch: Tensor) -> None:
        """Set the weights' starting point and the input's scale from a first batch."""
        for layer in self.modules():
            if layer is not self and hasattr(layer, "reset_parameters"):
                layer.reset_parameters()  # type: ignore[operator]

    def finish(self, channel: Channel) -> None:
        """Set whatever is tuned and not trained, once training on fresh samples has ended."""

    def loss(self, *batch: Tensor) -> Tensor:
        y, symbols, *h = batch
        return cross_entropy(self.logits(y, *h).flatten(0, -2), symbols.flatten())

    def _sent(self, gain: float, symbols: Tensor, h: Tensor | None = None) -> Tensor:
        """√S·h·x, in single precision."""
        sent = gain * self.constellation.points.detach().to(torch.complex64)[symbols]
        return sent if h is None else h * sent

    def _shortest_row(self) -> int:
        return max(math.ceil(_SPANS_PER_ROW * self._context_needed()), 1)

    def _kept(self, name: str, argument: Any) -> Any:
        checked = self.options.get(name)
        return checked if checked is not None and np.array_equal(checked, argument) else argument

    def _inputs(self, z: Tensor, scale: Tensor, far: float = FAR) -> Tensor:
        """Complex ``[...]`` to real ``[..., 2]``, scaled and at the weights' precision."""
        pairs = torch.stack([z.real, z.imag], -1) / scale[..., None]
        return pairs.clamp(-far, far).to(self.scale.dtype)


class Trainable(LearnedDetector):
    """A user's detector, with the defaults for training. It may define ``loss(y, symbols)``."""

    steps = 2000

    def __init__(self, detector: Detector) -> None:
        super().__init__(detector.constellation, detector.channel)
        self.detector, self.has_memory = detector, detector.has_memory
        self.memory_span = detector.memory_span

    def logits(self, y: Any, h: Any = None) -> Tensor:
        return self.detector.logits(y) if h is None else calling.scores(self.detector, y, h)

    def prepare(self, *batch: Tensor) -> None:
        restart(self.detector, self.detector.constellation, self.detector.channel)

    def loss(self, *batch: Tensor) -> Tensor:
        precision = next(self.detector.parameters()).real.dtype.to_complex()
        y, symbols, *h = (x.to(precision) if x.is_complex() else x for x in batch)
        criterion = getattr(self.detector, "loss", super().loss)
        if h and not takes(criterion, 3):
            name = type(self.detector).__name__
            raise InputError(f"under fading, write {name}.loss(self, y, symbols, h=None)")
        # A module of that name, such as nn.CrossEntropyLoss, takes logits.
        arguments = (
            (self.logits(y, *h), symbols) if isinstance(criterion, nn.Module) else (y, symbols, *h)
        )
        value: Tensor = criterion(*arguments)
        if value.ndim:
            raise InputError(f"{type(self.detector).__name__}.loss must return one number")
        return value


def trainable(detector: Detector) -> LearnedDetector:
    require_weights(detector)
    return detector if isinstance(detector, LearnedDetector) else Trainable(detector)


def network(inputs: int, width: int, depth: int, outputs: int) -> nn.Sequential:
    sizes = [inputs] + [validation.integer("width", width, 1, 4096)] * validation.integer(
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
