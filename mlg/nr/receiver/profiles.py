"""The delay profiles that the receiver allows for in the wanted user's channel."""

import numpy as np

from mlg.arrays import Complexes

_DELAY_SPREADS_US = (0.01, 0.05, 0.15, 0.45)  # of exponential profiles
_EARLY, _LATE = 0.5, 7.0  # where such a profile begins and ends, in delay spreads
# The last profile is flat over this span of prefixes, for long echoes and for imperfect timing.
_WIDEST = (-0.3, 1.2)
_DELAYS = 512  # that stand for a profile


def correlations(width: int, spacing_khz: int) -> list[Complexes]:
    """For each profile, that of the gains on ``width`` subcarriers with those on the pilots."""
    prefix_us = 144 / 2048 * 1e3 / spacing_khz
    shape = np.linspace(-_EARLY, _LATE, _DELAYS)
    profiles = [(spread * shape, np.exp(-shape.clip(min=0))) for spread in _DELAY_SPREADS_US]
    profiles.append((prefix_us * np.linspace(*_WIDEST, _DELAYS), np.ones(_DELAYS)))
    lags = np.arange(-width, width)
    by_profile = []
    for delays_us, shares in profiles:
        by_lag = np.exp(-2e-3j * np.pi * spacing_khz * np.outer(lags, delays_us)) @ shares
        between = np.subtract.outer(np.arange(width), np.arange(0, width, 2))
        by_profile.append(by_lag[width + between] / shares.sum())
    return by_profile
