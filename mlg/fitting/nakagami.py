"""Maximum-likelihood estimates of the interference, from samples of interference plus noise."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from mlg import validation
from mlg.arrays import Complexes, Floats, as_complex, require_finite, to_numpy
from mlg.channels.analytic import NakagamiChannel
from mlg.densities import closed_forms
from mlg.kernels.density import evaluate
from mlg.validation import InputError

TO_DB = 10 / math.log(10)
LOG_RANGES = np.log(validation.M_RANGE), np.divide(validation.DB_RANGE, TO_DB)  # of ln m and ln Ω
_QUICK = 20_000  # samples that choose between starts
_STEP = 0.02  # of the differences that give the curvature
NEAR_LIMIT = 0.02  # in ln m and ln Ω: on a flat likelihood the descent stops just short


@dataclass(frozen=True)
class InterferenceEstimate:
    """The estimated parameters of Nakagami interference.

    Each ``*_error`` is a standard error for independent samples, and is infinite if the parameter
    cannot be identified. ``noise_power`` is in the samples' own units. ``rotation_deg`` is the
    angle from the in-phase axis to the interference's axis, from −45 to 45. ``at_limit`` names the
    estimates that ended on a limit of their range. If there are any, the model has failed to fit.
    """

    m: float
    inr_db: float
    noise_power: float
    rotation_deg: float
    m_error: float
    inr_db_error: float
    noise_power_error: float
    rotation_deg_error: float
    at_limit: tuple[str, ...] = ()

    def __repr__(self) -> str:
        names = ("m", "inr_db", "noise_power", "rotation_deg")
        parts = [f"{n}={getattr(self, n):.4g} ± {getattr(self, f'{n}_error'):.2g}" for n in names]
        failed = f", at_limit={self.at_limit}" if self.at_limit else ""
        return f"InterferenceEstimate({', '.join(parts)}{failed})"

    def channel(self, snr_db: float) -> NakagamiChannel:
        """The fitted channel. It warns if that is only the nearest one within the limits."""
        if self.at_limit:
            names = " and ".join(self.at_limit)
            warnings.warn(
                f"the Nakagami model failed to fit: {names} ended on a limit", stacklevel=2
            )
        return NakagamiChannel(snr_db, self.inr_db, self.m)


def estimate_interference(
    residuals: Any, *, noise_power: float | None = 1.0, rotation_deg: float | None = 0.0
) -> InterferenceEstimate:
    """Estimate m and the INR from residuals y − √S·x, allowing for the noise.

    ``noise_power`` and ``rotation_deg`` are taken as known. Pass None to estimate them too.

    Examples:
        >>> import torch
        >>> generator = torch.Generator().manual_seed(0)
        >>> samples = NakagamiChannel(0, 15, 3)(torch.zeros(10_000), generator)
        >>> found = estimate_interference(samples)
        >>> round(found.m), round(found.inr_db)
        (3, 15)
    """
    tensor = as_complex("residuals", residuals)
    require_finite("residuals", tensor)
    samples = to_numpy(tensor).astype(np.complex128).ravel()
    if len(samples) < 10 or not 0 < (power := float(np.mean(abs(samples) ** 2))) < math.inf:
        raise InputError("estimation needs at least 10 samples, and not all of them zero")
    samples /= math.sqrt(power)
    if noise_power is not None:
        noise_power = validation.real("noise_power", noise_power, 1e-300, 1e300)
        if power / noise_power > 1.1 * 10 ** (validation.DB_RANGE[1] / 10):
            raise InputError("the samples are over 60 dB above noise_power; check its units")
    known = (
        None if rotation_deg is None else validation.real("rotation_deg", rotation_deg, -360, 360)
    )

    # The parameters are ln m, ln Ω, ln of the total power over that measured, and the rotation.
    def log_noise(x: Floats) -> float:
        given = noise_power is not None and math.log(noise_power / power)
        return float(x[2] - np.logaddexp(0, x[1]) if noise_power is None else given)

    def cost(x: Floats, data: Complexes = samples) -> float:
        pdf = closed_forms.nakagami(math.exp(x[0]), math.exp(x[1])).compiled
        return log_noise(x) - float(
            evaluate(pdf, data * np.exp(-log_noise(x) / 2 - 1j * x[3])).mean()
        )

    free = np.array([True, True, noise_power is None, known is None])
    bounds = np.array([*LOG_RANGES, (-9, 9), (-9, 9)])

    def descend(start: Floats, data: Complexes) -> Floats:
        ranges = np.where(free[:, None], bounds, start[:, None]).tolist()
        options: Any = {"ftol": 1e-13, "gtol": 1e-7, "eps": 1e-6}
        first = np.clip(start, bounds[:, 0], bounds[:, 1])
        return minimize(cost, first, (data,), method="L-BFGS-B", bounds=ranges, options=options).x

    few = samples[:: max(len(samples) // _QUICK, 1)]
    inrs = [1.0, 5.0] if noise_power is None else [math.log(max(power / noise_power - 1, 0.01))]
    # Above m = 1 the interference gathers on the diagonals, and below it on the axes.
    axis = float(np.angle(np.mean(samples**4))) / 4
    starts = [
        np.array([math.log(m), inr, 0, axis + turn if known is None else math.radians(known)])
        for m, turn in ((0.5, 0), (3, math.pi / 4))
        for inr in inrs
    ]
    x = descend(min((descend(start, few) for start in starts), key=cost), samples)

    steps = np.eye(4)[free] * _STEP * [1, 1, 0.2, 0.2]
    curvature = [
        [cost(x + a + b) - cost(x + a - b) - cost(x - a + b) + cost(x - a - b) for b in steps]
        for a in steps
    ]
    information = len(samples) * np.array(curvature) / 4

    def error(slope: list[float]) -> float:
        along = steps @ slope
        if along.any() and np.linalg.eigvalsh(information).min() <= 0:
            return math.inf
        return math.sqrt(along @ np.linalg.pinv(information) @ along)

    m, noise = float(np.clip(math.exp(x[0]), *validation.M_RANGE)), power * math.exp(log_noise(x))
    ends = abs(bounds[:2] - x[:2, None]).min(axis=1) < NEAR_LIMIT
    return InterferenceEstimate(
        m,
        float(np.clip(TO_DB * x[1], *validation.DB_RANGE)),
        noise_power or noise,
        (math.degrees(x[3]) + 45) % 90 - 45,
        m * error([1, 0, 0, 0]),
        TO_DB * error([0, 1, 0, 0]),
        0.0 if noise_power else noise * error([0, -1 / (1 + math.exp(-x[1])), 1, 0]),
        math.degrees(error([0, 0, 0, 1])),
        tuple(name for name, ended in zip(("m", "inr_db"), ends, strict=True) if ended),
    )
