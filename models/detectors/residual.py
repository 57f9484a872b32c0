"""Detectors that learn the density of the residual, so they serve any constellation and SNR."""

import inspect
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from mlg import validation
from mlg.channels.analytic import NakagamiChannel
from mlg.channels.base import Channel
from mlg.channels.pulsed import PulsedChannel
from mlg.channels.rotated import turn_of
from mlg.channels.stages import source_of, split_at_receiver, stage_of
from mlg.constellations.constellation import Constellation
from mlg.densities.density import Density
from mlg.densities.tabulated import TabulatedDensity
from mlg.detectors.likelihood import LikelihoodDetector
from mlg.identity import Cache
from mlg.tracing import pieces
from mlg.validation import InputError

from .learned import LearnedDetector, network

_CHUNK = 2**13  # residuals in one pass, so that activations stay in the cache
_TABLES = Cache(8)  # shared, since a sweep copies a detector at every point
_RANGES = {
    "inr_db": validation.DB_RANGE,
    "m": validation.M_RANGE,
}  # that a conditioned detector may cover


class ResidualDetector(LearnedDetector, LikelihoodDetector):
    """One learned ln f(y − √S·x), shared by all symbols."""

    def log_density(self, residuals: Tensor) -> Tensor:
        raise NotImplementedError

    def residual_density(self) -> Density:
        name = f"the density that {type(self).__name__} learned"
        # Neither the points nor the SNR enter the density.
        layers = {k: v for k, v in self.named_children() if k not in ("constellation", "channel")}
        attributes = {
            k: v for k, v in vars(self).items() if k in ("_parameters", "_buffers") or k[0] != "_"
        }
        state = (
            type(self),
            layers,
            attributes | {"training": 0},
            self.channel.settings | {"snr_db": 0},
        )
        return self._tabulated(self._in_pieces, name, self._spread(), _TABLES, state)

    @property
    def table_error(self) -> float:
        """How far the table that serves long inputs is from ln f, as a share of max(1, |ln f|)."""
        return self.residual_density().accuracy.tolerance

    def equivalent_source(self, channel: Channel) -> Channel:
        return channel.replace(snr_db=0)

    def draw(self, channel: Channel, count: int, rng: np.random.Generator) -> tuple[Tensor, ...]:
        """A training batch: residuals, and standard complex normal numbers for the loss to use."""
        y, *sent = super().draw(channel, count, rng)
        return y - self._sent(channel.gain, *sent), _normal(len(y), rng).to(y.device)

    def resample(
        self, pilots: Sequence[Tensor], count: int, rng: np.random.Generator
    ) -> tuple[Tensor, ...]:
        return super().resample(pilots, count, rng)[0], _normal(count, rng)

    def prepare(self, *batch: Tensor) -> None:
        super().prepare(*batch)
        self.scale.copy_(batch[0].abs().square().mean().sqrt())

    def _tabulated(self, *arguments: Any) -> TabulatedDensity:
        return TabulatedDensity(*arguments)

    def _in_pieces(self, residuals: Tensor) -> Tensor:
        parts = pieces(residuals.reshape(-1).to(self.scale.device), _CHUNK)
        return torch.cat([self.log_density(part) for part in parts]).reshape(residuals.shape)

    def _spread(self) -> Tensor:
        """The RMS of the residuals that it expects."""
        return self.scale


def _normal(count: int, rng: np.random.Generator) -> Tensor:
    pairs = rng.standard_normal((count, 2), np.float32) * np.float32(math.sqrt(0.5))
    return torch.view_as_complex(torch.from_numpy(pairs))


class GMMDetector(ResidualDetector):
    """A Gaussian mixture, fitted by maximum likelihood. No component is narrower than the noise."""

    name, steps, learning_rate = "gmm", 1000, 3e-2

    def __init__(
        self, constellation: Constellation, channel: Channel, components: int = 16
    ) -> None:
        count = validation.integer("components", components, 1, 1024)
        super().__init__(constellation, channel, components=count)
        self.shares = nn.Parameter(torch.zeros(count))
        self.means = nn.Parameter(torch.zeros(count, 2))
        self.roots = nn.Parameter(torch.zeros(count, 2, 2))

    def prepare(self, *batch: Tensor) -> None:
        super().prepare(*batch)
        # Wide components near the centre: training starts from the Euclidean detector.
        chosen = torch.arange(len(self.means)) % len(batch[0])
        self.means.data.copy_(0.5 * self._inputs(batch[0][chosen], self.scale))
        self.roots.data.copy_(0.6 * torch.eye(2))
        self.shares.data.zero_()

    def log_density(self, residuals: Tensor) -> Tensor:
        spread = self.roots @ self.roots.mT
        floor = 0.5 / self.scale**2
        a, b, c = spread[:, 0, 0] + floor, spread[:, 0, 1], spread[:, 1, 1] + floor
        determinant = torch.maximum(a * c - b * b, floor**2)
        x = self._inputs(residuals, self.scale)
        u, v = x[:, :1] - self.means[:, 0], x[:, 1:] - self.means[:, 1]
        level = (
            self.shares.log_softmax(0) - (2 * math.pi * self.scale**2 * determinant.sqrt()).log()
        )
        terms = level - (u * (c * u - 2 * b * v) + a * v * v) * (0.5 / determinant)
        # Terms this far down add nothing, and their exponentials are slow subnormal numbers.
        return torch.maximum(terms, terms.detach().amax(1, keepdim=True) - 60).logsumexp(1)

    def loss(self, *batch: Tensor) -> Tensor:
        return -self.log_density(batch[0]).mean()


class MetricDetector(ResidualDetector):
    """Learns the log density of the residual, as a Gaussian plus a network's correction.

    The network is trained to tell real residuals from samples of a wider Gaussian, which is
    noise-contrastive estimation. It therefore learns the density itself, and serves any
    constellation.
    """

    name, steps = "metric", 2000
    _features, _conditions = 6, 0  # the network's inputs from the residual, and from the channel

    def __init__(
        self, constellation: Constellation, channel: Channel, width: int = 48, depth: int = 3
    ) -> None:
        layers = network(self._features + self._conditions, width, depth, 1)
        super().__init__(constellation, channel, width=int(width), depth=int(depth))
        self.network = layers

    def log_density(self, residuals: Tensor) -> Tensor:
        return self._score(residuals, *self._context())

    def loss(self, *batch: Tensor) -> Tensor:
        residuals, normal, *context = batch
        scale, conditions = context or self._context()
        both = torch.stack([residuals, normal * scale * math.sqrt(2)])
        rival = -(both.abs() / scale).square() / 2 - (2 * math.pi * scale**2).log()
        odds = self._score(both, scale, conditions) - rival
        return softplus(-odds[0]).mean() + softplus(odds[1]).mean()

    def _context(self) -> tuple[Tensor, Tensor]:
        """The residual's spread, and the network's further inputs."""
        return self.scale, self.scale.new_empty(0)

    def _spread(self) -> Tensor:
        return self._context()[0]

    def _score(self, residuals: Tensor, scale: Tensor, conditions: Tensor) -> Tensor:
        x = self._inputs(residuals, scale)
        # Inputs at the interference's scale and at the noise's: the density has detail at both.
        fine = x * scale[..., None]
        inputs = [2 * x, fine / (1 + fine.abs()), (fine.square().log1p() - 1) / 2]
        inputs.append(conditions.expand(*x.shape[:-1], self._conditions))
        correction: Tensor = self.network(torch.cat(inputs, -1))[..., 0]
        return correction - x.square().sum(-1) - (math.pi * scale**2).log()


class ConditionedDetector(MetricDetector):
    """Like ``MetricDetector``, but trained once for whole ranges of the INR and of m.

    The network takes the INR and m of its ``channel`` as inputs. The SNR only enters the residual,
    so the detector serves every SNR.
    """

    name, steps, batch_size = "conditioned", 4000, 2048
    _conditions = 2
    assumed_model, follows_channel = "nakagami", True

    def __init__(
        self,
        constellation: Constellation,
        channel: Channel,
        inr_db: Sequence[float] = (-5, 30),
        m: Sequence[float] = (0.5, 8),
        width: int = 64,
        depth: int = 3,
    ) -> None:
        super().__init__(constellation, channel, width, depth)
        self.options["inr_db"] = _range("inr_db", inr_db)
        self.options["m"] = _range("m", m)
        self._context()

    @classmethod
    def check_training(cls, channel: Channel, pilots: int | None) -> None:
        if pilots is not None:
            raise InputError(
                "a conditioned detector needs fresh samples over its ranges; drop the key pilots"
            )
        if not isinstance(split_at_receiver(channel)[0], NakagamiChannel):
            raise InputError(
                "a conditioned detector trains on the Nakagami channel; choose another model"
            )

    @classmethod
    def options_for(cls, channel: Channel, options: Mapping[str, Any]) -> dict[str, Any]:
        """Its ranges, widened to hold the channel's INR and m."""
        defaults = inspect.signature(cls).parameters
        wider = {}
        for key in _RANGES:
            low, high = _range(key, options.get(key, defaults[key].default))
            if (value := channel.settings.get(key)) is not None:
                wider[key] = [min(low, value), max(high, value)]
        return wider

    def equivalent_source(self, channel: Channel) -> Channel:
        return split_at_receiver(channel)[0].replace(snr_db=0, inr_db=0, m=1)

    def draw(self, channel: Channel, count: int, rng: np.random.Generator) -> tuple[Tensor, ...]:
        """Residuals from 16 operating points, one from each sixteenth of either range."""
        places = [(rng.permutation(16) + rng.random(16)) / 16 for _ in range(2)]
        inr_db = np.interp(places[0], [0, 1], self.options["inr_db"])
        m = np.exp(np.interp(places[1], [0, 1], np.log(self.options["m"])))
        size = -(-count // 16)
        channels = [
            split_at_receiver(channel)[0].replace(inr_db=a, m=b)
            for a, b in zip(inr_db, m, strict=True)
        ]
        drawn = np.concatenate(
            [each.draw_disturbance(size, int(rng.integers(2**63))) for each in channels]
        )
        batch = torch.from_numpy(drawn).to(torch.complex64), _normal(len(drawn), rng)
        context = self._encode(inr_db.repeat(size), m.repeat(size))
        return tuple(part.to(self.scale.device) for part in (*batch, *context))

    def retarget(self, constellation: Constellation, channel: Channel) -> Self:
        other = super().retarget(constellation, channel)
        if not self.follows_channel:
            return other
        other.channel = channel
        other._context()
        if (phase := self.channel.settings.get("phase")) != channel.settings.get("phase", phase):
            message = f"a conditioned detector keeps the {phase} phase that it was trained with"
            warnings.warn(message, stacklevel=1)
        return other

    def residual_density(self) -> Density:
        return super().residual_density().turned(turn_of(self._one_symbol()))

    def _context(self) -> tuple[Tensor, Tensor]:
        channel = source_of(assumed := self._one_symbol())
        if not isinstance(channel, NakagamiChannel) or stage_of(assumed, PulsedChannel):
            raise InputError("a conditioned detector needs a Nakagami channel's INR and m")
        for key in _RANGES:
            (low, high), value = self.options[key], getattr(channel, key)
            if not low <= value <= high:
                raise InputError(
                    f"this learned detector covers {key} from {low:g} to {high:g}, not "
                    f"{value:g}; stay inside, or train it on a wider range"
                )
        return self._encode(channel.inr_db, channel.m)

    def _encode(self, inr_db: Any, m: Any) -> tuple[Tensor, Tensor]:
        scale = np.sqrt(1 + 10 ** (inr_db / 10))
        conditions = [(inr_db - 12) / 10, np.log(m) - 0.7]
        return self.scale.new_tensor(scale), self.scale.new_tensor(np.stack(conditions, -1))


def _range(name: str, ends: Sequence[float]) -> list[float]:
    pair = (
        [validation.real(name, end, *_RANGES[name]) for end in ends] if np.ndim(ends) == 1 else []
    )
    if len(pair) != 2 or pair[0] > pair[1]:
        raise InputError(f"the range of {name} must be [low, high], got {ends!r}")
    return pair
