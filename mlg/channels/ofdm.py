"""OFDM: symbols lie on subcarriers, while the interference runs on in time."""

import numpy as np

from mlg import validation
from mlg.arrays import Complexes
from mlg.channels import replay
from mlg.channels.base import Channel
from mlg.channels.stages import Stage, stage_of
from mlg.validation import InputError

MOST_SUBCARRIERS = 4096


class OFDMChannel(Stage, name="ofdm", place=3):
    """Yₖ = √S·Xₖ + DFT(I)ₖ + Nₖ, with a unitary DFT over each OFDM symbol, less its prefix.

    Subcarrier 0 is at zero frequency, and the upper half of them are the negative frequencies.
    """

    known_to_receiver = True

    def __init__(self, inner: Channel, subcarriers: int, prefix: int = 0) -> None:
        super().__init__(replay.in_order(inner))
        self._require_interference()
        self.subcarriers = validation.integer("subcarriers", subcarriers, 2, MOST_SUBCARRIERS)
        self.prefix = validation.integer("prefix", prefix, 0, MOST_SUBCARRIERS)

    @property
    def memory_length(self) -> float:
        return max(self.subcarriers, super().memory_length)

    @property
    def has_density(self) -> bool:
        """Only noise alone keeps its distribution."""
        return super().has_density and not self.interference_power

    def interference(self, rng: np.random.Generator, count: int) -> Complexes:
        require_whole_frames(count, self.subcarriers)
        frames = count // self.subcarriers
        in_time = super().interference(rng, frames * (self.prefix + self.subcarriers))
        kept = in_time.reshape(frames, self.prefix + self.subcarriers)[:, self.prefix :]
        return np.fft.fft(kept, norm="ortho").ravel()

    def marginal(self) -> Channel:
        """What a subcarrier sees depends on the order of the samples."""
        return self

    def _require_density(self) -> None:
        if not self.has_density:
            raise InputError("under OFDM no density is known; use Monte Carlo: simulate or compare")


def frame_of(channel: Channel) -> int:
    """The subcarriers of an OFDM symbol: 1 on a single carrier."""
    stage = stage_of(channel, OFDMChannel)
    return stage.subcarriers if stage else 1


def prefix_of(channel: Channel) -> int:
    stage = stage_of(channel, OFDMChannel)
    return stage.prefix if stage else 0


def in_whole_frames(count: int, channel: Channel) -> int:
    """Rounded up."""
    return count + -count % frame_of(channel)


def require_whole_frames(count: int, frame: int) -> None:
    if count % frame:
        raise InputError(
            f"under OFDM the last axis must be whole OFDM symbols of {frame} subcarriers, without "
            f"prefixes, but its length is {count}; pad it or cut it"
        )
