"""The interface of every detector, analytic or learned."""

import copy
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, Self, TypeVar

import torch
from torch import Tensor, nn

from mlg.arguments import RemembersArguments, short_name, takes
from mlg.arrays import as_complex, require_finite
from mlg.channels.base import Channel
from mlg.channels.faded import is_faded
from mlg.channels.ofdm import frame_of, require_whole_frames
from mlg.channels.replay import Stretch, for_training, stretch_of
from mlg.constellations.constellation import Constellation
from mlg.detectors.windows import in_pieces
from mlg.identity import is_ours, overrides, own_cache
from mlg.limits import InputError
from mlg.tracing import recording, transforming, violated

T = TypeVar("T")


class Detector(RemembersArguments, nn.Module):
    """Subclass it and write ``logits``; hard decisions and LLRs follow.

    ``channel`` is what the detector believes. An evaluator's channel is the truth.
    """

    # The family of channels that it needs to believe in. Where the truth has no density, it is
    # built from a fit of that family.
    assumed_model: ClassVar[str | None] = None
    ofdm_model: ClassVar[str | None] = None  # takes its place under OFDM
    # Under OFDM, it is told the frames and the interference in time, or else one subcarrier's law.
    sees_frames: ClassVar[bool] = False
    tunes_on_draws: ClassVar[bool] = False  # if so, it is told a capture itself, and not a fit
    follows_channel: ClassVar[bool] = False  # whether ``retarget`` gives it a new belief
    # Whether a sample's logits depend on its neighbours. If so, the last axis of y is time.
    has_memory: bool = False
    memory_span: int = 1024  # how many neighbours to each side then count
    _draws_from_belief = False
    _trained_on: Stretch | None = None  # of a capture
    _in_bulk = False  # while an evaluator is at work, so that tables are worth making
    # At once. The samples bound a network's activations when the order is small.
    _chunk_scores, _chunk_samples = 2**17, 2**13
    __heeding = own_cache()

    def __init__(self, constellation: Constellation, channel: Channel) -> None:
        super().__init__()
        if not isinstance(constellation, Constellation) or not isinstance(channel, Channel):
            raise InputError("a detector takes a Constellation and then a Channel")
        self.constellation = constellation
        self.channel = channel

    def logits(self, y: Any, h: Any = None) -> Tensor:
        """Complex ``[...]`` to real ``[..., M]``: ln f(y | x), up to a term in y alone.

        Here and below, ``h`` is the signal's gain under fading. Any shape that broadcasts will do.
        """
        raise NotImplementedError(f"{type(self).__name__} must define logits(y, h=None)")

    def forward(self, y: Any, h: Any = None) -> Tensor:
        """Complex ``[...]`` to int64 ``[...]``: the index of the point with the highest logit."""
        i, q = self.constellation.coordinates.unbind(1)

        def decide(*part: Tensor) -> Tensor:
            best = self._scores(*part).argmax(-1, keepdim=True)
            # Coincident points tie, whatever rounding has made of their logits.
            return ((i == i[best]) & (q == q[best])).byte().argmax(-1)

        with torch.no_grad():
            return self._in_chunks(decide, *self._arrived(y, h))

    def llr(self, y: Any, h: Any = None) -> Tensor:
        """Complex ``[...]`` to real ``[..., log2 M]``: ln P(bit = 1 | y) − ln P(bit = 0 | y)."""
        # [bit, value, M/2]: the symbols that carry each value of each bit.
        bits = self.constellation.bits.T
        places = bits * bits.shape[1] + torch.arange(bits.shape[1], device=bits.device)
        carriers = places.argsort(1).unflatten(1, (2, -1))  # ONNX has no stable sort

        def ratios(*part: Tensor) -> Tensor:
            sums = self._scores(*part)[..., carriers].logsumexp(-1)
            return sums[..., 1] - sums[..., 0]

        return self._in_chunks(ratios, *self._arrived(y, h))

    def residuals(self, y: Any, h: Any = None) -> Tensor:
        """Complex ``[...]`` to complex ``[..., M]``: y − √S·h·x for every point."""
        samples, *gains = self._arrived(y, h)
        points = (self.channel.gain * self.constellation.points).to(samples.dtype)
        return samples[..., None] - (gains[0][..., None] * points if gains else points)

    def require_link(self, truth: Channel) -> None:
        """Refuse a link on which it would be wrong, rather than merely mismatched."""
        seen, judged = self._trained_on, stretch_of(truth)
        if self._draws_from_belief:
            seen = seen or stretch_of(for_training(self.channel))
        if seen and judged and seen.overlaps(judged):
            warnings.warn(
                f"this {type(self).__name__} is judged on samples that it was trained or tuned on, "
                f"the first {seen.stop:.0%} of the capture; load both with one train_fraction",
                stacklevel=1,
            )
        if is_faded(truth):
            self.require_gains()
        if self._frame not in (1, frame_of(truth)):
            raise InputError(
                f"this {type(self).__name__} expects frames of {self._frame} subcarriers; "
                "build it on the link's own frames"
            )

    def require_gains(self) -> None:
        """Refuse a class that was written without ``h``."""
        for name in ("logits", "residuals", "llr", "forward"):
            if overrides(self, Detector, name) and not takes(getattr(self, name), 2):
                raise InputError(
                    f"under fading, {type(self).__name__}.{name} needs the gains; write "
                    f"{name}(self, y, h=None), and pass h on, as in self.residuals(y, h)"
                )

    def is_exact_on(self, channel: Channel) -> bool:
        """Whether its LLRs are known to be true posteriors on this channel, and need no scale."""
        return False

    def _context_needed(self) -> int:
        """The samples that evaluators and training put to each side of those that count."""
        return self.memory_span * self.has_memory

    def require_regions(self, what: str, instead: str) -> None:
        """Refuse unless y alone decides, so that the plane has fixed regions."""
        if self._remembers or is_faded(self.channel):
            cause = "has memory" if self._remembers else "believes in fading"
            name = type(self).__name__
            raise InputError(f"{what} cannot take {name}, which {cause}; use {instead}")

    require_memoryless = require_regions  # its name in 0.2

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

    @property
    def _frame(self) -> int:
        """The symbols that it takes together."""
        return frame_of(self.channel) if self.sees_frames else 1

    @property
    def _span(self) -> int:
        """What a window of a long input needs to each side, in whole frames."""
        return (self.memory_span + -self.memory_span % self._frame) * self.has_memory

    @property
    def _chunk(self) -> int:
        """The samples that it scores at once, in whole frames."""
        size = min(self._chunk_samples, self._chunk_scores // self.constellation.order)
        return size + -size % self._frame

    @property
    def _threaded(self) -> bool:
        """Whether its chunks gain from running side by side, and are safe to."""
        return False

    @property
    def _remembers(self) -> bool:
        return self.has_memory or self._frame > 1

    def _serves_any_points(self) -> bool:
        return not list(self.parameters())

    def _received(self, y: Any, check: bool = True) -> Tensor:
        samples = as_complex("y", y)
        if check:
            require_finite("y", samples)
        return samples.to(self.constellation.coordinates.device)

    def _arrived(self, y: Any, h: Any, check: bool = True) -> tuple[Tensor, ...]:
        """y, and h if there is one, at one shape and precision."""
        samples = self._received(y, check)
        require_whole_frames(samples.shape[-1] if samples.ndim else 1, self._frame)
        if h is None:
            if is_faded(self.channel):
                name = type(self).__name__
                raise InputError(
                    f"this {name} believes in fading, so it needs the gains; pass (y, h)"
                )
            return (samples,)
        require_finite("h", gains := as_complex("h", h).to(samples))
        try:
            return tuple(torch.broadcast_tensors(samples, gains))
        except RuntimeError:
            shapes = f"{list(gains.shape)} does not broadcast with y, {list(samples.shape)}"
            raise InputError(f"h of shape {shapes}; add axes of length 1, or repeat it") from None

    def _scores(self, y: Tensor, *h: Tensor) -> Tensor:
        """``logits``, checked: they may be a user's code or a network that diverged."""
        name = type(self).__name__
        if h and not transforming():
            self.__heeding.get(type(self), lambda: self._require_heeding(y, *h))
        scores = self._at_any_precision(self.logits, y, *h)
        if not recording() and scores.shape != (*y.shape, self.constellation.order):
            raise InputError(f"{name}.logits must return [..., M], not {list(scores.shape)}")
        if violated(~scores.isnan()):
            raise InputError(f"{name}.logits returned NaN; check its formula or its training")
        return scores.to(torch.promote_types(scores.dtype, y.real.dtype))

    @torch.no_grad()
    def _require_heeding(self, y: Tensor, h: Tensor) -> None:
        """A user's ``logits`` may take h and then drop it."""
        self.require_gains()
        if is_ours(self.logits):
            return
        with evaluating(self):
            first, second = (self._at_any_precision(self.logits, y, x) for x in (h, 1j * h + 1))
        if torch.equal(first, second) and (first != first[..., :1]).any():
            raise InputError(
                f"{type(self).__name__}.logits ignores h; pass it on, as in self.residuals(y, h)"
            )

    def _at_any_precision(self, method: Callable[..., T], y: Tensor, *more: Tensor) -> T:
        """Evaluators work in double precision, and a user's layers may take only their own."""
        try:
            return method(y, *more)
        except RuntimeError:
            own = {each.dtype for each in self.parameters() if each.is_floating_point()}
            if len(own) != 1 or y.real.dtype in own:
                raise
        (kind,) = own
        return method(*(x.to(kind.to_complex() if x.is_complex() else kind) for x in (y, *more)))

    def _in_chunks(self, function: Callable[..., Tensor], *arrived: Tensor) -> Tensor:
        """Apply a per-sample function without holding all its intermediate values at once."""
        if self._frame > 1 and not self.has_memory:
            frames = [x.reshape(-1, self._frame) for x in arrived]
            out = in_pieces(function, frames, self._chunk, 0)
            return out.reshape(arrived[0].shape + out.shape[2:])
        span = self._span if self.has_memory else None
        return in_pieces(function, arrived, self._chunk, span, self._threaded)


DetectorMaker = Callable[[Constellation, Channel], Detector]


def given(y: T, h: T | None) -> tuple[T, ...]:
    """A detector's arguments. One that was written before fading takes no ``h``, not even None."""
    return (y,) if h is None else (y, h)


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
