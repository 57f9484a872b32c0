"""The channels whose density is known."""

import math
from functools import partial

import numpy as np

from mlg import validation
from mlg.arrays import Complexes, Floats
from mlg.channels.base import Channel
from mlg.densities import closed_forms
from mlg.densities.density import Density
from mlg.densities.series import phase_variance

PHASES = ("nakagami", "gaussian", "uniform")


class AWGNChannel(Channel):
    """A channel with Gaussian noise and no interference."""

    @property
    def interference_power(self) -> float:
        return 0.0 if self._has_closed_form() else super().interference_power

    def interference(self, rng: np.random.Generator, count: int) -> Complexes:
        return np.zeros(count, np.complex128)

    def _closed_form(self) -> Density:
        return closed_forms.gaussian(0.0)


class ConstantAmplitudeChannel(Channel):
    """Interference of constant amplitude: I = √Ω·exp(jΘ), where Θ is uniform and Ω is the INR."""

    def __init__(self, snr_db: float, inr_db: float) -> None:
        super().__init__(snr_db)
        self.inr_db = inr_db

    def interference(self, rng: np.random.Generator, count: int) -> Complexes:
        return _polar(math.sqrt(self.interference_power), rng.uniform(0, 2 * np.pi, count))

    def _closed_form(self) -> Density:
        return closed_forms.constant_amplitude(self.interference_power)


class NakagamiChannel(Channel):
    """Nakagami interference: I = A·exp(jΘ), where A is Nakagami-m and E[A²] = Ω is the INR.

    ``phase`` chooses the distribution of Θ. With ``"nakagami"`` its density is proportional to |sin
    2θ|^(m−1). With ``"gaussian"`` it has the mean π and the same variance, as ML-G assumes. It may
    also be ``"uniform"``.

    Examples:
        >>> import torch
        >>> channel = NakagamiChannel(snr_db=20, inr_db=12, m=2)
        >>> channel(torch.ones(3, 5), generator=torch.Generator().manual_seed(0)).shape
        torch.Size([3, 5])
    """

    setting_checks = Channel.setting_checks | {
        "m": partial(validation.real, "m", low=validation.M_RANGE[0], high=validation.M_RANGE[1]),
        "phase": partial(validation.choice, "phase", options=PHASES),
    }

    def __init__(self, snr_db: float, inr_db: float, m: float, phase: str = "nakagami") -> None:
        super().__init__(snr_db)
        self.inr_db = inr_db
        self.m = m
        self.phase = phase

    def interference(self, rng: np.random.Generator, count: int) -> Complexes:
        scale = self.interference_power / self.m
        if self.phase == "nakagami":
            # The joint density factorises: each axis is ± the root of a gamma variable.
            axes = np.sqrt(scale * rng.standard_gamma(self.m / 2, 2 * count))
            return np.copysign(axes, rng.random(2 * count) - 0.5).view(np.complex128)
        if self.phase == "gaussian":
            angle = rng.normal(np.pi, math.sqrt(phase_variance(self.m)), count)
        else:
            angle = rng.uniform(0, 2 * np.pi, count)
        return _polar(np.sqrt(scale * rng.standard_gamma(self.m, count)), angle)

    def _closed_form(self) -> Density:
        if self.phase == "nakagami":
            return closed_forms.nakagami(self.m, self.interference_power)
        if self.phase == "gaussian":
            return closed_forms.gaussian_phase(self.m, self.interference_power)
        return closed_forms.gaussian_phase(self.m, self.interference_power, terms=0)


def _polar(radius: Floats | float, angle: Floats) -> Complexes:
    return np.asarray(radius * np.exp(1j * angle))
