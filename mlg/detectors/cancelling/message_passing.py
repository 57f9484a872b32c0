"""The detector for interference that is sparse in time, and otherwise like noise."""

import numpy as np
from torch import Tensor

from mlg.arrays import Complexes, Floats
from mlg.cancellers.levels import Levels
from mlg.channels.stages import split_at_receiver
from mlg.detectors.cancelling.detector import CancellingDetector
from mlg.fitting.data import training_residuals
from mlg.fitting.mixture import COMPONENTS, fit_mixture
from mlg.identity import own_cache, value_of
from mlg.kernels import markov
from mlg.tracing import outside_graph

_LEAST_CHANCE = 1e-7  # of any move, so that no sample is impossible
_FIT_ROUNDS = 6


def fitted_levels(residuals: Complexes, sample_weights: Floats | None = None) -> Levels:
    """From a run of I + N. Where pulses are short, the chain comes out without memory."""
    mixture = fit_mixture(residuals, 1.0, sample_weights).channel
    # A fit may drop components. Unused ones fill up, since each number of them compiles anew.
    weights, powers = (
        np.pad(mixture.settings[key], (0, COMPONENTS - len(mixture.settings[key])))
        for key in ("weights", "powers")
    )
    powers = powers * mixture.interference_power
    pairs = np.tile(weights, (COMPONENTS, 1))
    energy = (abs(residuals) ** 2).astype(np.float32)
    counts = 1.0 if sample_weights is None else sample_weights[1:] / sample_weights.mean()
    for _ in range(_FIT_ROUNDS):
        found = markov.chances(*Levels.of(powers, weights, pairs), energy, np.ones_like(energy))
        pairs = (found[:, :-1] * counts @ found[:, 1:].T).astype(np.float64)
        pairs += _LEAST_CHANCE * (1 + pairs.sum(1, keepdims=True))
    return Levels.of(powers, weights, pairs)


class MessagePassingDetector(CancellingDetector):
    """A cancelling detector for impulses under OFDM, after Nassar, Schniter and Evans (2014).

    It assumes that the interference is a zero-mean Gaussian mixture in time, with a Markov chain on
    the components. Both are fitted to samples of its assumed channel. On a single carrier,
    ``ForwardBackwardDetector`` needs no Gaussian approximation and does better.
    """

    __fits = own_cache()

    def estimate(self, r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        share, left = outside_graph(lambda: self._levels().shares(r, variance))
        return share * r, left

    def _levels(self) -> Levels:
        def fit() -> Levels:
            in_time, _ = split_at_receiver(self.channel)
            return fitted_levels(*training_residuals(in_time, ordered=True))

        return self.__fits.get(value_of(self.channel), fit)
