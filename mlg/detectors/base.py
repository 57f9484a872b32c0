"""The interface of every detector, analytic or learned."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Self

from torch import Tensor

from mlg.arguments import RemembersArguments, short_name
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.detectors import calling, demapping, suitability
from mlg.detectors.core import DetectorCore
from mlg.detectors.released import ReleasedFlags
from mlg.validation import InputError

if TYPE_CHECKING:
    from mlg.fitting.data import TrainingData


class Detector(ReleasedFlags, RemembersArguments, DetectorCore):
    """The base class of detectors, which score every point for each received sample.

    ``channel`` is the detector's assumed model. The channel given to an evaluator is the true one.

    A subclass must write ``logits``, from which the decisions and the LLRs follow. It may also
    write ``fit_to``, ``is_exact_on`` and ``retarget``, and set ``has_memory``, ``memory_span`` and
    ``assumed_model``.
    """

    has_memory: bool = False  # whether neighbours affect the logits; the last axis is then time
    memory_span: int = 1024  # how many neighbours to each side do
    assumed_model: ClassVar[str | None] = None  # the family of channels whose density it needs

    def __init__(self, constellation: Constellation, channel: Channel) -> None:
        super().__init__()
        if not isinstance(constellation, Constellation) or not isinstance(channel, Channel):
            raise InputError("a detector takes a Constellation and then a Channel")
        self.constellation = constellation
        self.channel = channel

    def logits(self, y: Any, h: Any = None) -> Tensor:
        """Return ln f(y | x) for every point, from complex ``[...]`` to real ``[..., M]``.

        A term that depends only on y may be left out. In every method, ``h`` is the signal's gain
        under fading, in any shape that broadcasts with y.
        """
        raise NotImplementedError(f"{type(self).__name__} must define logits(y, h=None)")

    @classmethod
    def fit_to(cls, data: TrainingData, build: Callable[[Channel], Self]) -> Self:
        """Make the detector for a link. ``compare`` and the command make every detector this way.

        ``data`` gives models of the link and training samples, and ``build`` calls the constructor
        with an assumed channel.
        """
        return build(data.model(cls.assumed_model))

    def is_exact_on(self, channel: Channel) -> bool:
        """Whether its LLRs are known to be true posteriors on this channel, and need no scale."""
        return False

    def retarget(self, constellation: Constellation, channel: Channel) -> Self:
        """Return a copy for another operating point. It keeps its assumed model, at the new SNR.

        A detector with parameters accepts other points only if its class overrides this method.
        """
        mine, theirs = self.constellation.scaled(1.0), constellation.scaled(1.0)
        same = mine.shape == theirs.shape and abs(mine - theirs).max() < 1e-6
        if not same and not self._serves_any_points and list(self.parameters()):
            raise InputError(
                f"this {short_name(type(self))} was trained for another constellation, of "
                f"{self.constellation.order} points; choose that one, or train again"
            )
        other = copy.deepcopy(self)
        other.constellation = constellation  # it may label the same points otherwise
        if channel.snr_db != self.channel.snr_db:
            other.channel = self.channel.replace(snr_db=channel.snr_db)
            if self._first_snr_db is None:
                other._first_snr_db = self.channel.snr_db
        return other

    # The rest follows from the methods above.

    def forward(self, y: Any, h: Any = None) -> Tensor:
        """Return the index of the likeliest point, from complex ``[...]`` to int64 ``[...]``."""
        return demapping.decisions(self, y, h)

    def llr(self, y: Any, h: Any = None, prior: Any = None) -> Tensor:
        """Return ln P(1)/P(0) for each bit, from complex ``[...]`` to real ``[..., log2 M]``.

        A detector without memory also takes the decoder's LLRs as ``prior``, ``[..., log2 M]``. The
        result is then extrinsic: each bit's LLR uses the priors of the other bits only.
        """
        return demapping.llrs(self, y, h, prior)

    def residuals(self, y: Any, h: Any = None) -> Tensor:
        """Return y − √S·h·x for every point, from complex ``[...]`` to complex ``[..., M]``."""
        samples, *gains = calling.arrived(self, y, h)
        points = (self.channel.gain * self.constellation.points).to(samples.dtype)
        return samples[..., None] - (gains[0][..., None] * points if gains else points)

    def require_link(self, truth: Channel) -> None:
        """Raise an error if the detector cannot run on this link, as with other subcarriers."""
        suitability.require_link(self, truth)

    def require_gains(self) -> None:
        """Raise an error if the detector's methods do not take the fading's gains ``h``."""
        suitability.require_gains(self, Detector)

    def require_regions(self, what: str, instead: str) -> None:
        """Raise an error unless each decision depends on one sample of y and nothing else."""
        suitability.require_regions(self, what, instead)

    require_memoryless = require_regions  # its name in 0.2

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        demapping.add_prior_argument(cls)


DetectorMaker = Callable[[Constellation, Channel], Detector]
