"""Whether a detector can be evaluated on a link at all."""

import warnings

from mlg.arguments import takes
from mlg.channels import replay
from mlg.channels.base import Channel
from mlg.channels.faded import is_faded
from mlg.channels.ofdm import frame_of
from mlg.detectors import calling
from mlg.detectors.core import DetectorCore
from mlg.identity import overrides
from mlg.validation import InputError


def require_link(detector: DetectorCore, truth: Channel) -> None:
    name, seen = type(detector).__name__, detector._trained_on
    if seen is None and detector._tunes_itself:
        seen = replay.training_segment(detector.channel)
    if seen and seen.overlaps(truth):
        warnings.warn(
            f"this {name} is evaluated on samples that it was trained or tuned on, the first "
            f"{seen.stop:.0%} of the capture; load both with one train_fraction",
            stacklevel=1,
        )
    if is_faded(truth):
        detector.require_gains()
    if (subcarriers := calling.block(detector)) not in (1, frame_of(truth)):
        raise InputError(
            f"this {name} expects OFDM symbols of {subcarriers} subcarriers; "
            "build it on a channel with the link's own subcarriers"
        )


def require_gains(detector: DetectorCore, base: type) -> None:
    for name in ("logits", "residuals", "llr", "forward"):
        if overrides(detector, base, name) and not takes(getattr(detector, name), 2):
            raise InputError(
                f"under fading, {type(detector).__name__}.{name} needs the gains; write "
                f"{name}(self, y, h=None), and pass h on, as in self.residuals(y, h)"
            )


def has_regions(detector: DetectorCore) -> bool:
    return not calling.uses_order(detector) and not calling.needs_gains(detector)


def require_regions(detector: DetectorCore, what: str, instead: str) -> None:
    if not has_regions(detector):
        cause = "has memory" if calling.uses_order(detector) else "assumes fading"
        name = type(detector).__name__
        raise InputError(f"{what} cannot take {name}, which {cause}; use {instead}")
