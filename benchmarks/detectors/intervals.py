"""How often the 95 % intervals of the SEP and the GMI hold the truth, on hard interference.

All links are QPSK with the Euclidean detector. The truths are one-dimensional integrals by SciPy.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate, optimize, special

import mlg
from benchmarks.helpers.measuring import table
from mlg.arrays import Complexes, Floats

SEEDS, NEEDED = 100, 90
QPSK = mlg.Constellation.qam(4)
SNR_DB, INR_DB, ALPHA, SPREAD = 8, 5, 1.2, 0.2
LEVEL = math.sqrt(10 ** (SNR_DB / 10) / 2)  # of a point, on each axis
RARE = mlg.NakagamiChannel(SNR_DB, INR_DB, 1).pulsed(1e-3, 1000)


class Bursts(mlg.Channel):
    """The rare bursts as a user's channel, whose marginal density mlg does not know."""

    memory_length = 1000

    def __init__(self, snr_db: float, inr_db: float) -> None:
        super().__init__(snr_db)
        self.inr_db = inr_db

    def interference(self, rng: np.random.Generator, count: int) -> Complexes:
        return RARE.interference(rng, count)


class Periodic(Bursts):
    """Gaussian pulses of 50 symbols in every 1000."""

    def interference(self, rng: np.random.Generator, count: int) -> Complexes:
        on = (rng.integers(1000) + np.arange(count)) % 1000 < 50
        drawn = rng.standard_normal(2 * count).view(np.complex128)
        return np.asarray(on * drawn * math.sqrt(10 * self.interference_power))


class Stable(mlg.Channel):
    """Each axis is symmetric α-stable, by the method of Chambers, Mallows and Stuck."""

    def interference(self, rng: np.random.Generator, count: int) -> Complexes:
        angle, w = np.pi * (rng.random(2 * count) - 0.5), rng.exponential(size=2 * count)
        x = np.sin(ALPHA * angle) / np.cos(angle) ** (1 / ALPHA)
        x *= (np.cos((1 - ALPHA) * angle) / w) ** (1 / ALPHA - 1)
        return np.asarray(SPREAD * x.view(np.complex128))


def best_rate(survival: Callable[[float], float]) -> float:
    """From P(one axis's disturbance > x): E softplus(s·(x − level)), integrated by parts."""
    grid: Floats = np.sinh(np.linspace(-8, 8, 1601))
    beyond = np.array([survival(x) for x in grid])
    # Past the grid, a power law goes on as it ends.
    index = math.log(beyond[-2] / beyond[-1]) / math.log(grid[-1] / grid[-2]) if beyond[-1] else 2
    far = beyond[-1] * grid[-1] / (index - 1)

    def lost(s: float) -> float:
        weight = s * special.expit(s * (grid - LEVEL))
        return float(integrate.simpson(weight * beyond, x=grid) + s * far)

    return float(2 - 2 * optimize.minimize_scalar(lost, bounds=(1e-3, 20)).fun / math.log(2))


def pulsed_truth(duty: float) -> tuple[float, float]:
    shares, spreads = (
        np.array([1 - duty, duty]),
        np.sqrt([0.5, (1 + 10 ** (INR_DB / 10) / duty) / 2]),
    )
    sep = float(shares @ (1 - special.ndtr(LEVEL / spreads) ** 2))
    return sep, best_rate(lambda x: float(shares @ special.ndtr(-x / spreads)))


def stable_truth() -> tuple[float, float]:
    def survival(x: float) -> float:
        """Gil-Pelaez's inversion of the characteristic function, and its asymptote far out."""
        if abs(x) > 100:
            tail = (
                math.gamma(ALPHA)
                * math.sin(math.pi * ALPHA / 2)
                / math.pi
                * abs(x / SPREAD) ** -ALPHA
            )
            return float(tail if x > 0 else 1 - tail)
        t = np.linspace(0, 10, 20_001)
        odd = x * np.sinc(t * x / np.pi) * np.exp(-((SPREAD * t) ** ALPHA) - t * t / 4)
        return float(0.5 - integrate.simpson(odd, x=t) / math.pi)

    return 1 - (1 - survival(LEVEL)) ** 2, best_rate(survival)


def summary(runs: list[Any], name: str, truth: float) -> list[str]:
    held = sum(run.low <= truth <= run.high for run in runs)
    width = np.median([run.high - run.low for run in runs])
    warranted = 2 * 1.96 * np.std([getattr(run, name) for run in runs])
    cells = [name.upper(), f"{truth:.4g}", str(held), f"{width / warranted:.1f}"]
    return [*cells, "met" if held >= NEEDED else "MISSED"]


def main() -> None:
    cases = {
        "Rare long bursts": (RARE, pulsed_truth(1e-3)),
        "The same, as a user's channel": (Bursts(SNR_DB, INR_DB), pulsed_truth(1e-3)),
        "Periodic pulses": (Periodic(SNR_DB, INR_DB), pulsed_truth(0.05)),
        "α-stable, α = 1.2": (Stable(SNR_DB), stable_truth()),
    }
    rows = []
    for name, (channel, (sep, gmi)) in cases.items():
        detector = mlg.EuclideanDetector(QPSK, channel)
        seps = [mlg.simulate(detector, channel, seed=seed) for seed in range(SEEDS)]
        rates = [mlg.simulate_gmi(detector, channel, seed=seed) for seed in range(SEEDS)]
        rows += [[name, *summary(seps, "sep", sep)], [name, *summary(rates, "gmi", gmi)]]
    header = ["Interference", "Metric", "Truth", f"Held, of {SEEDS}", "Width / seeds' spread"]
    table([*header, f"≥ {NEEDED}"], rows)


if __name__ == "__main__":
    main()
