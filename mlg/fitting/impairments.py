"""What a receiver adds to a capture, and how a fit allows for it."""

import math
from dataclasses import dataclass

import numpy as np

from mlg.arrays import Array, Complexes, Floats
from mlg.validation import InputError

# Noise of half a quantisation step repeats a sample this often once in a million.
_DROPOUT_RUN = 16
_SIGNIFICANT = 4  # standard errors of the mean that make it an offset
_BATCHES = 32  # whose means show the standard error, even where samples are correlated
_PILE_UP = 5  # times the count at the next levels, which noise does not reach by chance


@dataclass(frozen=True)
class Cleaned:
    """``samples`` less dropouts and offset, and spread evenly over each quantisation cell.

    ``dropped`` and ``clipped`` are shares of the samples. ``step`` is 0 without quantisation.
    """

    samples: Complexes
    dropped: float
    clipped: float
    offset: complex
    step: float

    @property
    def quantisation_power(self) -> float:
        """Δ²/12 on each axis. The dither in ``samples`` adds as much again."""
        return self.step**2 / 6


def without_dropouts(block: Array) -> Array:
    """Consecutive samples, with NaN where the receiver filled in zeros or held a value."""
    edges = np.flatnonzero(block[1:] != block[:-1]) + 1
    runs = np.diff(edges, prepend=0, append=len(block))
    return np.where((runs >= _DROPOUT_RUN).repeat(runs), np.nan, block)


def clean(marked: Array, rng: np.random.Generator) -> Cleaned:
    """Prepare samples from ``without_dropouts`` for a fit."""
    samples = marked[~np.isnan(marked)].astype(np.complex128)
    levels, counts = np.unique(samples.view(np.float64), return_counts=True)
    step = _step(levels, len(samples))
    # Dropouts too short to show as runs still leave more exact zeros than noise would.
    zeros = np.count_nonzero(samples == 0)
    if zeros > _PILE_UP * (np.count_nonzero(abs(samples) <= 1.5 * step) - zeros + 2 * bool(step)):
        samples = samples[samples != 0]
    if len(samples) < 10:
        raise InputError("a fit needs at least 10 samples outside its dropouts")
    clipped = 0.0
    if step and counts[[0, -1]].sum() > _PILE_UP * (counts[[1, -2]].sum() + 2):
        clipped = float(
            np.isin(samples.view(np.float64), levels[[0, -1]]).reshape(-1, 2).any(1).mean()
        )
    offset = _offset(samples)
    dither = step * (rng.random(2 * len(samples)) - 0.5).view(np.complex128)
    return Cleaned(samples - offset + dither, 1 - len(samples) / len(marked), clipped, offset, step)


def _step(levels: Floats, count: int) -> float:
    """The spacing of the levels, if few evenly spaced ones are all that I and Q take."""
    if not 4 <= len(levels) <= count / 2:
        return 0.0
    gaps = np.diff(levels)
    multiples = gaps / gaps.min()
    return float(gaps.min()) if np.mean(abs(multiples - multiples.round()) < 0.02) > 0.99 else 0.0


def _offset(samples: Complexes) -> complex:
    """The mean, unless chance explains it: removing a chance mean would only blur the floor."""
    means = [part.mean() for part in np.array_split(samples, min(_BATCHES, len(samples)))]
    error = math.sqrt(max(samples.var() / len(samples), np.var(means) / len(means)) / 2)
    mean = complex(samples.mean())
    return mean if abs(mean) > _SIGNIFICANT * error else 0j
