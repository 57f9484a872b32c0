"""The density of interference plus unit noise, for each kind of interference.

Ω is the interference power and β = 1 + m/Ω. The Nakagami tables are in r²/β, so they depend on
m alone and serve a whole sweep over INR.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import i0e, logsumexp

from mlg.arrays import Floats
from mlg.densities import table
from mlg.densities.kummer import log_scaled_kummer
from mlg.densities.series import phase_variance
from mlg.densities.spline import SplineDensity

# The ML-G tail after K terms is at most 2·Σ exp(−σ²k²/2) of the leading term, for every r.
DEFAULT_TERMS = 3  # under 1e-10
_EXACT_TERMS = 5  # under 1e-23, so further terms change no double


@lru_cache(64)
def gaussian(power: float) -> SplineDensity:
    """CN(0, 1 + Ω)."""
    variance = 1 + power
    offset = -math.log(math.pi * variance)
    return SplineDensity(power, True, offset, 1 / variance, 1.0, np.empty((0, 0, 4)))


@lru_cache(64)
def gaussian_mixture(weights: tuple[float, ...], powers: tuple[float, ...]) -> SplineDensity:
    """Σ wₖ·CN(0, 1 + Ωₖ), with the widest Gaussian as the factor in closed form."""
    decays = 1 / (1 + np.array(powers))
    slowest, scale = float(decays.min()), float(decays.max())
    z = (table.KNOTS[:, None] - 1) / scale
    values = logsumexp(np.log(decays * weights / math.pi) - (decays - slowest) * z, axis=1)
    while_on = float(np.dot(weights, np.square(powers)) / np.dot(weights, powers))
    return SplineDensity(
        while_on, False, 0.0, slowest, scale, table.fit(values[None]), 0.0, scale**-0.5
    )


@lru_cache(8)
def rice_mixture(packed: bytes) -> SplineDensity:
    """Σ wₖ·(aₖ·exp(jΘ) + CN(0, 1 + pₖ)) with Θ uniform, from the rows w, a and p of an array."""
    weights, amplitudes, powers = np.frombuffer(packed).reshape(3, -1)
    slowest = float(1 / (1 + powers.max()))
    terms = log_rice(np.sqrt(table.KNOTS - 1), amplitudes, 1 + powers, slowest)
    cubics = table.fit(logsumexp(terms + np.log(weights), axis=1)[None])
    each = amplitudes**2 + powers
    while_on = float(weights @ each**2 / (weights @ each))
    return SplineDensity(while_on, False, 0.0, slowest, 1.0, cubics, finest=1.0, ridged=True)


def log_rice(radii: Floats, amplitudes: Floats, variances: Floats, decay: float = 0) -> Floats:
    """``[radii, rings]``: ln f of a·exp(jΘ) + CN(0, v) in the plane, plus ``decay``·r²."""
    r, cross = radii[:, None], 2 * radii[:, None] * amplitudes / variances
    exponent = cross - amplitudes**2 / variances - (1 / variances - decay) * r**2
    return np.asarray(exponent + np.log(i0e(cross) / (math.pi * variances)))


@lru_cache(64)
def constant_amplitude(power: float) -> SplineDensity:
    """Amplitude √Ω and uniform phase: exp(−r² − Ω)·I₀(2√Ω·r)/π."""
    ring, scale = math.sqrt(power), max(4 * power, 1.0)
    r, q = np.sqrt((table.KNOTS - 1) / scale), np.sqrt(table.KNOTS / scale)
    # (q − √Ω)² − (r − √Ω)², without the cancellation.
    smoothing = (1 - 2 * ring / (q + r)) / scale
    cubics = table.fit((np.log(i0e(2 * ring * r)) + smoothing)[None])
    return SplineDensity(power, False, -math.log(math.pi), 1.0, scale, cubics, ring)


@lru_cache(64)
def nakagami(m: float, power: float) -> SplineDensity:
    """Nakagami envelope and phase: g(u)·g(v), with g(u) ∝ exp(−u²)·₁F₁(m/2; 1/2; u²/β)."""
    return _nakagami_family(True, m, power, _axis_table(m))


@lru_cache(64)
def gaussian_phase(m: float, power: float, terms: int = _EXACT_TERMS) -> SplineDensity:
    """Nakagami envelope and Gaussian phase (Proposition 1). No terms means uniform phase."""
    return _nakagami_family(False, m, power, _series_table(m, min(terms, _EXACT_TERMS)))


def _nakagami_family(separable: bool, m: float, power: float, cubics: Floats) -> SplineDensity:
    offset = -m * math.log1p(power / m) - math.log(math.pi)
    scale = _stretch(m) / (1 + m / power)
    return SplineDensity(power, separable, offset, m / (power + m), scale, cubics)


def _stretch(m: float) -> float:
    """₁F₁(m; ·; z) bends at z ≈ 1/m, so the knots crowd in with m."""
    return 2 * max(m, 1.0)


@lru_cache(16)
def _axis_table(m: float) -> Floats:
    return table.fit(log_scaled_kummer(m / 2, 0.5, (table.KNOTS - 1) / _stretch(m))[None])


@lru_cache(16)
def _series_table(m: float, terms: int) -> Floats:
    """ln(e⁻ᶻ·₁F₁(m; 1; z)), then wₖ·Iₖ,ₘ/I₀,ₘ with (r/q)ᵏ·cos kφ taken out."""
    z = (table.KNOTS - 1) / _stretch(m)
    rows = [log_scaled_kummer(m, 1, z)]
    for k in range(1, terms + 1):
        constant = math.lgamma(m + k / 2) - math.lgamma(m) - math.lgamma(k + 1)
        ratio = log_scaled_kummer(m + k / 2, k + 1, z) - rows[0] + constant
        ratio += k / 2 * np.log(table.KNOTS / _stretch(m))
        rows.append(2 * (-1) ** k * np.exp(ratio - phase_variance(m) * k**2 / 2))
    return table.fit(np.stack(rows))
