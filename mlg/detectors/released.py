"""The attributes by which a detector of 0.3 said how it is fitted. ``fit_to`` replaces them."""

from typing import Any, ClassVar

from mlg.identity import is_ours

_FLAGS = {"assumed_model", "ofdm_model", "sees_frames", "tunes_on_draws"}


class ReleasedFlags:
    """A user's detector that sets these is still fitted as they say."""

    ofdm_model: ClassVar[str | None] = None  # replaces ``assumed_model`` under OFDM
    tunes_on_draws: ClassVar[bool] = False  # it is given a capture itself, and not a fit


def sets_flags(detector: Any) -> bool:
    """Whether a user's class or instance sets any of them, and has no ``fit_to`` of its own."""
    is_class = isinstance(detector, type)
    kinds = (detector if is_class else type(detector)).__mro__
    owners = [kind for kind in kinds if not is_ours(kind)] + ([] if is_class else [detector])
    return is_ours(detector.fit_to) and any(_FLAGS & vars(owner).keys() for owner in owners)
