"""Impulsive interference as a mixture of zero-mean Gaussians."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import gammaln

from mlg import validation
from mlg.arrays import Complexes, Floats
from mlg.channels.base import Channel
from mlg.densities import closed_forms
from mlg.densities.density import Density
from mlg.validation import InputError

_MOST_COMPONENTS = 256
_SUM_TOLERANCE = 1e-3  # lets weights be typed to four digits
_LEAST_WEIGHT = 1e-18  # of a term of class A that is kept


class _Mixture(Channel):
    """A subclass calls ``_mix``."""

    comes_in_bursts = True

    def _mix(self, weights: Floats, powers: Floats) -> None:
        kept = weights > 0
        self._weights = weights[kept] / weights.sum()
        self._powers = powers[kept] / (self._weights @ powers[kept])

    def interference(self, rng: np.random.Generator, count: int) -> Complexes:
        power = self.interference_power * rng.choice(self._powers, count, p=self._weights)
        return np.asarray(np.sqrt(power / 2) * rng.standard_normal(2 * count).view(np.complex128))

    def _closed_form(self) -> Density:
        powers = self.interference_power * self._powers
        return closed_forms.gaussian_mixture(tuple(self._weights.tolist()), tuple(powers.tolist()))


class GaussianMixtureChannel(_Mixture):
    """Interference that is a mixture of zero-mean complex Gaussians.

    Component k has the probability ``weights[k]`` and a power in proportion to ``powers[k]``. The
    powers are scaled so that their mean is the INR. A power of 0 stands for the noise alone.
    """

    def __init__(
        self, snr_db: float, inr_db: float, weights: Sequence[float], powers: Sequence[float]
    ) -> None:
        super().__init__(snr_db)
        self.inr_db = inr_db
        self.weights, self.powers = _numbers("weights", weights), _numbers("powers", powers)
        if len(self.weights) != len(self.powers) or abs(sum(self.weights) - 1) > _SUM_TOLERANCE:
            raise InputError("weights must add up to 1, and there must be one for each of powers")
        if not np.dot(self.weights, self.powers):
            raise InputError("powers must hold a value above 0 that has some weight")
        self._mix(np.array(self.weights), np.array(self.powers))

    def _kept(self, name: str, argument: Any) -> Any:
        listed = name in ("weights", "powers") and np.array_equal(getattr(self, name), argument)
        return getattr(self, name) if listed else super()._kept(name, argument)


class MiddletonChannel(_Mixture):
    """Middleton's class A interference, in which a Poisson number of Gaussian emissions overlap.

    ``a`` is their mean number. The model's usual Γ, the power of the noise over that of the
    interference, is 1/INR.
    """

    def __init__(self, snr_db: float, inr_db: float, a: float) -> None:
        super().__init__(snr_db)
        self.inr_db, self.a = inr_db, validation.real("a", a, 1e-4, 100)
        emissions = np.arange(float(_MOST_COMPONENTS))
        weights = np.exp(emissions * math.log(self.a) - self.a - gammaln(emissions + 1))
        self._mix(np.where(weights > _LEAST_WEIGHT, weights, 0), emissions)


def _numbers(name: str, values: Any) -> tuple[float, ...]:
    if np.ndim(values) != 1 or not 0 < len(values) <= _MOST_COMPONENTS:
        raise InputError(f"{name} must be a list of 1 to {_MOST_COMPONENTS} numbers")
    return tuple(validation.real(f"each of {name}", value, 0, 1e30) for value in values)
