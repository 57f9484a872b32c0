"""The canceller that erases strong samples."""

from torch import Tensor
from torch.nn.functional import avg_pool1d

from mlg.arrays import power
from mlg.cancellers.base import PulseCanceller

_THRESHOLD = 3.5  # times the variance, in the mean of three samples; 0.2 % of quiet ones reach it


class BlankingCanceller(PulseCanceller):
    """Takes a sample wholly for interference if it and its two neighbours are strong."""

    def estimate(self, r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        erased = avg_pool1d(power(r) / variance, 3, 1, 1) > _THRESHOLD
        return r * erased, variance * erased
