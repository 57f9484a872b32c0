"""What became of each simulated frame, and the paired difference between two receivers."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from mlg.channels.settings import as_cell
from mlg.channels.streams import balanced_frequencies
from mlg.channels.summed import is_radar
from mlg.evaluation import paired
from mlg.evaluation.paired import Ratio
from mlg.nr.uplink import Uplink
from mlg.validation import InputError

# These change what is sent, but neither the fading, the noise nor the interference.
_OF_THE_SIGNAL = ("mcs", "mcs_table", "constellation")


class Outcome(NamedTuple):
    """Of one frame's blocks at one receiver. ``errors`` counts failed first transmissions."""

    errors: int
    delivered: int
    slots_used: int


class Frames(NamedTuple):
    """The frames of a simulation. ``origin`` has all the settings that decide their samples."""

    origin: dict[str, Any]
    slots: int
    peak_mbps: float
    risk: float
    balanced: tuple[float, ...]

    @classmethod
    def of(cls, link: Uplink, seed: int, risk: float = 0.05) -> "Frames":
        of_slot = {k: x for k, x in link.slot.settings().items() if k not in _OF_THE_SIGNAL}
        of_link = {x.name: getattr(link, x.name) for x in fields(link) if x.name != "slot"}
        of_channel = {key: as_cell(x) for key, x in link.channel.settings.items()}
        # The channel's text also has its class and a capture's digest.
        origin = {"seed": seed} | of_channel | of_slot | of_link | {"channel": repr(link.channel)}
        balanced = balanced_frequencies() if is_radar(link.channel) else ()
        return cls(origin, link.slot.carrier.slots_per_frame, link.slot.peak_mbps, risk, balanced)

    def ratio(self, metric: str, outcomes: Sequence[Outcome]) -> Ratio:
        """``metric`` is ``bler``, ``throughput`` or ``throughput_mbps``."""
        errors, delivered, slots_used = np.transpose(outcomes)
        # If no frame has lost a block, one that was not met may lose them all. The more frames have
        # lost some, the better those show by how much two receivers can differ.
        unseen = 1 / len(outcomes) / (1 + np.count_nonzero(errors))
        if metric == "bler":
            return Ratio.of(
                errors, np.full(len(errors), self.slots), unseen, balanced=self.balanced
            )
        peak = self.peak_mbps if metric == "throughput_mbps" else 1.0
        return Ratio.of(peak * delivered, slots_used, peak * unseen, balanced=self.balanced)


@dataclass(frozen=True)
class UplinkDifference:
    """One result less another on the same ``frames``, with the limits of each difference.

    An interval that excludes 0 ranks the two. ``throughput`` is a difference of shares of the peak,
    so between two MCSs only ``throughput_mbps`` tells which delivers more.
    """

    bler: float
    bler_low: float
    bler_high: float
    throughput: float
    throughput_low: float
    throughput_high: float
    throughput_mbps: float
    throughput_mbps_low: float
    throughput_mbps_high: float
    frames: int

    def __repr__(self) -> str:
        return (
            f"BLER {self.bler:+.3f} [{self.bler_low:+.3f}, {self.bler_high:+.3f}], throughput "
            f"{self.throughput_mbps:+.2f} [{self.throughput_mbps_low:+.2f}, "
            f"{self.throughput_mbps_high:+.2f}] Mbit/s (paired on {self.frames} frames)"
        )


def difference(
    first: tuple[Frames, Sequence[Outcome]], second: tuple[Frames, Sequence[Outcome]]
) -> UplinkDifference:
    (mine, my_outcomes), (theirs, their_outcomes) = first, second
    for key in dict.fromkeys([*mine.origin, *theirs.origin]):
        if (one := mine.origin.get(key)) != (another := theirs.origin.get(key)):
            raise InputError(
                f"the two results did not meet the same frames, since {key} is {one} for one and "
                f"{another} for the other; simulate both on the same link, with the same seed"
            )
    frames = min(len(my_outcomes), len(their_outcomes))

    def limited(metric: str, least: float = -1.0, most: float = 1.0) -> tuple[float, float, float]:
        value, low, high = paired.difference(
            mine.ratio(metric, my_outcomes[:frames]),
            theirs.ratio(metric, their_outcomes[:frames]),
            mine.risk,
        )
        return value, max(low, least), min(high, most)

    in_mbps = limited("throughput_mbps", -theirs.peak_mbps, mine.peak_mbps)
    return UplinkDifference(*limited("bler"), *limited("throughput"), *in_mbps, frames)
