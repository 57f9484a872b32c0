"""A surrogate's nodes as random samples of a link, for where no fixed density describes it."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import one_hot

from mlg.arrays import Complexes, Floats, to_numpy
from mlg.channels.base import Channel
from mlg.channels.layout import ROW
from mlg.channels.sampling import training_samples
from mlg.constellations.constellation import Constellation
from mlg.detectors import calling
from mlg.detectors.base import Detector
from mlg.detectors.likelihood import has_fixed_density
from mlg.kernels.surrogate import BLOCK, sampled_loss
from mlg.search.nodes import Logits, Nodes
from mlg.search.problem import as_array
from mlg.validation import InputError

_PER_POINT = 1024  # samples, at a fineness of 1
_LEAST, _MOST = 2**14, 2**16  # of all the samples then
POOL = 2**19  # samples, from which each set of nodes is chosen
_BATCHES = 8  # times fewer samples make a random batch, since many steps average their noise
_TEMPERATURE = 0.5  # for an error rate; with harder decisions, too few samples would have a slope


class Pool(NamedTuple):
    """What arrives without a signal, the signal's gains if it fades, and each sample's weight."""

    y: Complexes
    h: Complexes | None
    weights: Floats


class Samples(Nodes):
    """The disturbance and the fading are sampled once, and each design is sent through them.

    They come from ``pool``, or else from the channel, and there from a capture's training segment.
    ``detector`` becomes this object's own.
    """

    def __init__(
        self,
        channel: Channel,
        detector: Detector,
        rate: bool,
        fineness: float,
        seed: int,
        pool: Pool | None = None,
    ) -> None:
        self.channel, self.detector, self._seed = channel, detector, seed
        self.matched, self.compiled = detector.is_exact_on(channel), has_fixed_density(detector)
        self.temperature = 1.0 if rate else _TEMPERATURE / fineness
        detector._keeps_tuning = True
        self._order, ordered = detector.constellation.order, calling.uses_order(detector)
        wanted = round(np.clip(_PER_POINT * self._order, _LEAST, _MOST) * fineness**2)
        if pool is None:
            length = max(ROW, 2 * detector._context_needed())
            drawn = training_samples(
                channel, ordered=ordered, count=max(POOL, wanted), length=length, stream=[seed, 2]
            )
            pool = Pool(drawn.y, drawn.h, drawn.weights)
        gains = channel.gain * (np.ones_like(pool.y) if pool.h is None else pool.h)
        # A detector that takes each sample alone sees more pulses in scattered samples.
        shape = pool.y.shape if ordered else (-1, 1)
        self._pool = [each.reshape(shape) for each in (pool.y, gains, pool.weights)]
        self._faded, row = pool.h is not None, self._pool[0][0]
        self._rows = min(max(wanted // len(row), 1), len(self._pool[0]))
        self.shift()
        if not self.compiled:
            self._require_gradient()

    @property
    def size(self) -> int:
        return self._symbols.size

    def shift(self, rng: np.random.Generator | None = None) -> None:
        rows = self._rows if rng is None else -(-self._rows // _BATCHES)
        rows -= rows % BLOCK if self.compiled else 0
        rng = rng or np.random.default_rng([self._seed, 3])
        chosen = rng.choice(len(self._pool[0]), rows, replace=False)
        self._disturbance, self._gains, weights = (each[chosen] for each in self._pool)
        self._weights = weights * (self._order / weights.sum())
        self._symbols = rng.permutation(weights.size).reshape(weights.shape) % self._order

    def sums(self, objective: int, sets: Floats, temperature: float, scales: Floats) -> Floats:
        assert has_fixed_density(self.detector)
        density = self.detector.residual_density()
        w, h = (each.ravel() / density.turn for each in (self._disturbance, self._gains))
        samples = np.stack([w.real, w.imag, h.real, h.imag, self._weights.ravel()])
        own = density.compiled, samples, self._symbols.ravel()
        return self._summed(sampled_loss, objective, sets, temperature, scales, *own)

    def observed(self, points: Tensor, receiver: Logits | None) -> tuple[Tensor, Tensor]:
        return self._through(receiver or self.detector.logits, points)

    def llrs(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """A detector's LLRs need not follow from its logits: it may clip them."""
        return self._through(self.detector.llr, points)

    @torch.no_grad()
    def errors(self) -> int:
        """How many of the samples the detector gets wrong with the points that it has."""
        points = torch.from_numpy(as_array(self.detector.constellation))
        decided = to_numpy(self.observed(points, None)[1].argmax(-1))
        return int((decided != self._symbols.ravel()).sum())

    @torch.no_grad()
    def confused(self, points: Floats) -> Floats:
        sent, logits = self.observed(torch.from_numpy(points), None)
        return to_numpy(sent.T @ logits.softmax(-1))

    @torch.enable_grad()
    def _require_gradient(self) -> None:
        """In the samples as well as in the points, since the points move both."""
        y = torch.from_numpy(self._disturbance).requires_grad_()
        gains = [torch.from_numpy(self._gains) / self.channel.gain] if self._faded else []
        self.detector.constellation = Constellation(
            points := torch.tensor(as_array(self.detector.constellation), requires_grad=True)
        )
        logits = calling.scores(self.detector, y, *gains)
        if not logits.requires_grad or any(
            slope is None
            for slope in torch.autograd.grad(logits.sum(), [y, points], allow_unused=True)
        ):
            raise InputError(
                f"a design needs the gradient of {type(self.detector).__name__}.logits; write it "
                "in torch, from y and self.constellation.points"
            )

    def _through(self, method: Logits, points: Tensor) -> tuple[Tensor, Tensor]:
        symbols, weights, w, h = (
            torch.from_numpy(each).to(points.device)
            for each in (self._symbols, self._weights, self._disturbance, self._gains)
        )
        gains, found = [h / self.channel.gain] if self._faded else [], []
        for own in points.reshape(-1, self._order, 2):
            self.detector.to(points.device).constellation = Constellation(own)
            y = w + h * torch.complex(own[:, 0], own[:, 1])[symbols]
            found.append(calling.at_any_precision(self.detector, method, y, *gains).to(weights))
        sent = one_hot(symbols.flatten(), self._order) * weights.reshape(-1, 1)
        return sent, torch.stack(found).reshape(*points.shape[:-2], self.size, -1)
