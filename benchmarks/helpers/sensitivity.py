"""The SNR that an uplink receiver needs for a BLER of 0.1, without HARQ.

All receivers meet the same frames, so resampling whole frames gives paired intervals.
"""

import dataclasses
import math

import numpy as np

from mlg import nr
from mlg.arrays import Floats
from mlg.nr.uplink import Frame

TARGET = 0.1
SEED = 1  # the neural receiver's form was chosen on other frames
_RESAMPLES = 2000
_ROUGH_FRAMES = 12
_MOST_DB = 60


def block_errors(receiver: nr.Receiver, link: nr.Uplink, frames: int) -> Floats:
    """The share of each frame's blocks that are lost."""
    shares = []
    for frame in (Frame(link, SEED, row) for row in range(frames)):
        bits, ok = (each[0].numpy() for each in receiver(frame.received()[None]))
        shares.append(np.mean(~ok | (bits != frame.bits).any(axis=1)))
    return np.array(shares)


def resampled(by_frame: Floats) -> Floats:
    """The mean, followed by those of resampled frames. Equally long runs share the resampling."""
    chosen = np.random.default_rng(0).integers(len(by_frame), size=(_RESAMPLES, len(by_frame)))
    return np.append(by_frame.mean(), by_frame[chosen].mean(axis=1))


def needed_db(receiver: nr.Receiver, link: nr.Uplink, frames: int) -> Floats:
    """As ``resampled`` orders them. The log of the BLER is interpolated over a step of 1 dB."""

    def errors(snr_db: float, count: int) -> Floats:
        there = dataclasses.replace(link, channel=link.channel.replace(snr_db=snr_db))
        return block_errors(receiver, there, count)

    low = math.floor(link.channel.snr_db)
    while low < _MOST_DB and errors(low + 1, _ROUGH_FRAMES).mean() > TARGET:
        low += 1
    below, above = errors(low, frames), errors(low + 1, frames)
    while above.mean() > TARGET:
        low, below, above = low + 1, above, errors(low + 2, frames)
    while below.mean() < TARGET:
        low, below, above = low - 1, errors(low - 1, frames), below
    first, second = (np.log(resampled(each) / TARGET) for each in (below, above))
    return np.asarray(low + first / (first - second))


def ends(values: Floats) -> tuple[float, float, float]:
    """The first value, and the 95 % interval of the rest."""
    low, high = np.quantile(values[1:], [0.025, 0.975])
    return float(values[0]), float(low), float(high)
