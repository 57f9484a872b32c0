"""The random streams that channels, and the weights of models, draw from."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from mlg.arrays import Floats

# Irrational steps. Any run of their multiples covers the unit cube evenly, the first axis best.
_STEPS = np.array([(1 + 5**0.5) / 2, 2**0.5, 3**0.5, 7**0.5, 11**0.5])


class Stream(np.random.Generator):
    """That of one block of samples under a key. ``row`` is the row that is being drawn."""

    def __init__(self, key: int, block: int) -> None:
        super().__init__(np.random.SFC64([key, block]))
        self.key = key
        self.row: int | None = None


def balanced_frequencies() -> tuple[float, ...]:
    """Sinusoids along the rows, in cycles a row, that ``spread_over_rows`` makes cancel in a mean.

    The strongest come first. The first axis places a radar's bursts, whose edges need harmonics.
    """
    return tuple(float(x) for x in (*_STEPS[0] * np.arange(1, 3), *_STEPS[1:4], 3 * _STEPS[0]))


def spread_over_rows(rng: np.random.Generator, count: int) -> Floats:
    """Uniform numbers for one row, such that the rows of one call cover their range evenly."""
    if not isinstance(rng, Stream) or rng.row is None:
        return rng.random(count)
    row, rng.row = rng.row, None  # a second source in the same row gets numbers of its own
    return np.asarray((np.random.default_rng(rng.key).random(count) + row * _STEPS[:count]) % 1)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed torch's global generator for a while, and leave the caller's random state as it was."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield
