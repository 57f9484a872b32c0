"""The interface of every detector, analytic or learned."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from mlg.arguments import RemembersArguments, short_name
from mlg.arrays import as_complex, require_finite
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.detectors.windows import in_pieces
from mlg.limits import InputError
from mlg.tracing import recording, violated

_CHUNK_SCORES = 2**17
_CHUNK_SAMPLES = 2**13  # bounds a network's activations when the order is small


class Detector(RemembersArguments, nn.Module):
    """Subclass it and write ``logits``; hard decisions and LLRs follow.

    ``channel`` is what the detector believes. An evaluator's channel is the truth.
    """

    # The family of channels that it needs to believe in. Where the truth has no density, it is
    # built from a fit of that family.
    assumed_model: ClassVar[str | None] = None
    follows_channel: ClassVar[bool] = False  # whether ``retarget`` gives it a new belief
    # Whether a sample's logits depend on its neighbours. If so, the last axis of y is time.
    has_memory: bool = False
    memory_span: int = 1024  # how many neighbours to each side then count
    _in_bulk = False  # while an evaluator is at work, so that tables are worth making

    def __init__(self, constellation: Constellation, channel: Channel) -> None:
        super().__init__()
        if not isinstance(constellation, Constellation) or not isinstance(channel, Channel):
            raise InputError("a detector takes a Constellation and then a Channel")
        self.constellation = constellation
        self.channel = channel

    def logits(self, y: Any) -> Tensor:
        """Complex ``[...]`` to real ``[..., M]``: ln f(y | x), up to a term in y alone."""
        raise NotImplementedError(f"{type(self).__name__} must define logits(y)")

    def forward(self, y: Any) -> Tensor:
        """Complex ``[...]`` to int64 ``[...]``: the index of the point with the highest logit."""
        i, q = self.constellation.coordinates.unbind(1)

        def decide(part: Tensor) -> Tensor:
            best = self._scores(part).argmax(-1, keepdim=True)
            # Coincident points tie, whatever rounding has made of their logits.
            return ((i == i[best]) & (q == q[best])).byte().argmax(-1)

        with torch.no_grad():
            return self._in_chunks(decide, self._received(y))

    def llr(self, y: Any) -> Tensor:
        """Complex ``[...]`` to real ``[..., log2 M]``: ln P(bit = 1 | y) − ln P(bit = 0 | y)."""
        # [bit, value, M/2]: the symbols that carry each value of each bit.
        carriers = self.constellation.bits.T.argsort(dim=1, stable=True).unflatten(1, (2, -1))

        def ratios(part: Tensor) -> Tensor:
            sums = self._scores(part)[..., carriers].logsumexp(-1)
            return sums[..., 1] - sums[..., 0]

        return self._in_chunks(ratios, self._received(y))

    def residuals(self, y: Any) -> Tensor:
        """Complex ``[...]`` to complex ``[..., M]``: y − √S·x for every point."""
        samples = self._received(y)
        points = self.channel.gain * self.constellation.points
        return samples[..., None] - points.to(samples.dtype)

    def is_exact_on(self, channel: Channel) -> bool:
        """Whether its LLRs are known to be true posteriors on this channel, and need no scale."""
        return False

    def _context_needed(self) -> int:
        """The samples that evaluators and training put to each side of those that count."""
        return self.memory_span * self.has_memory

    def require_memoryless(self, what: str, instead: str) -> None:
        if self.has_memory:
            raise InputError(
                f"{what} cannot take {type(self).__name__}, which has memory; use {instead}"
            )

    def retarget(self, constellation: Constellation, channel: Channel) -> Self:
        """A copy for another operating point. It keeps its belief, and is told the new SNR.

        A detector with parameters takes other points only if its class overrides this.
        """
        mine, theirs = self.constellation.scaled(1.0), constellation.scaled(1.0)
        same = mine.shape == theirs.shape and abs(mine - theirs).max() < 1e-6
        if not same and not self._serves_any_points():
            raise InputError(
                f"this {short_name(type(self))} was trained for another constellation, of "
                f"{self.constellation.order} points; choose that one, or train again"
            )
        other = copy.deepcopy(self)
        other.constellation = constellation  # it may label the same points otherwise
        if channel.snr_db != self.channel.snr_db:
            other.channel = self.channel.replace(snr_db=channel.snr_db)
        return other

    def _serves_any_points(self) -> bool:
        return not list(self.parameters())

    def _received(self, y: Any, check: bool = True) -> Tensor:
        samples = as_complex("y", y)
        if check:
            require_finite("y", samples)
        return samples.to(self.constellation.coordinates.device)

    def _scores(self, y: Tensor) -> Tensor:
        """``logits``, checked: they may be a user's code or a network that diverged."""
        scores, name = self._logits_at_any_precision(y), type(self).__name__
        if not recording() and scores.shape != (*y.shape, self.constellation.order):
            raise InputError(f"{name}.logits must return [..., M], not {list(scores.shape)}")
        if violated(~scores.isnan()):
            raise InputError(f"{name}.logits returned NaN; check its formula or its training")
        return scores

    def _logits_at_any_precision(self, y: Tensor) -> Tensor:
        """Evaluators work in double precision, and a user's layers may take only their own."""
        try:
            return self.logits(y)
        except RuntimeError:
            own = {
                each.dtype.to_complex() for each in self.parameters() if each.is_floating_point()
            }
            if len(own) != 1 or y.dtype in own:
                raise
        return self.logits(y.to(own.pop())).to(y.real.dtype)

    def _in_chunks(self, function: Callable[[Tensor], Tensor], y: Tensor) -> Tensor:
        """Apply a per-sample function without holding all its intermediate values at once."""
        size = min(_CHUNK_SAMPLES, _CHUNK_SCORES // self.constellation.order)
        return in_pieces(function, y, size, self.memory_span if self.has_memory else None)


DetectorMaker = Callable[[Constellation, Channel], Detector]


@contextmanager
def evaluating(*detectors: Detector) -> Iterator[None]:
    """Switch off dropout and the like for a while, and restore each module's mode."""
    modules = [module for each in detectors for module in each.modules()]
    modes = [module.training for module in modules]
    waiting = [each for each in modules if isinstance(each, Detector) and not each._in_bulk]
    try:
        for each in detectors:
            each.eval()
        for each in waiting:
            each._in_bulk = True
        yield
    finally:
        for module, training in zip(modules, modes, strict=True):
            module.training = training
        for each in waiting:
            each._in_bulk = False
