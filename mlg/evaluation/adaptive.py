"""Refine the plane's cells until an integral meets its tolerance."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlg import limits
from mlg.arrays import Floats
from mlg.evaluation.plane import Plane, quarters

TOLERANCE = 1e-3
FLOOR = 1e-280  # smaller probabilities are reported as a bound
_MAX_CELLS = 2**20
_CHUNK = 2**11

# From cells to their shares of k integrals and the errors of those shares, both [cells, k].
Measure = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Estimate:
    """A computed ``value`` and an estimate of its absolute ``error``. ``float()`` is the value."""

    value: float
    error: float

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)

    def __str__(self) -> str:
        if self.value <= self.error:
            return f"< {self.value + self.error:.3g}"
        digits = np.log10(self.value / self.error) + 2 if self.error else 16
        return f"{self.value:.{min(int(digits), 16)}g} ± {self.error:.2g}"


def tolerance(tol: float) -> float:
    return limits.real("tol", tol, 1e-7, 0.1)


def integrate(
    plane: Plane, measure: Measure, tol: float, scale: float = FLOOR, peak: float = 1.0
) -> tuple[list[Estimate], Floats]:
    """Integrate to within ``tol``·max(value, ``scale``). Also returns the final cells.

    ``peak`` bounds the integrand per unit of probability, for the cells too faint to visit.
    """
    cutoff = 1e-5 * tol / peak
    fresh, faint, neglected = plane.resolve(plane.root(), cutoff)
    cells, (values, errors) = fresh, _measured(measure, fresh)
    while True:
        total = np.maximum(values.sum(axis=0), scale)
        # Share of the tolerance that each cell, and all faint cells together, use up.
        load = (errors + _unseen(values, total)) / (tol * total)
        faint_load = peak * neglected / (tol * total.min())
        if load.sum(axis=0).max() + faint_load <= 1:
            break
        if len(cells) > _MAX_CELLS:
            message = f"tol={tol:g} was not reached; the result's error says what was"
            warnings.warn(message, stacklevel=4)
            break
        keep = np.ones(len(cells), np.bool_)
        if faint_load > 0.1:
            cutoff *= max(0.01 / faint_load, 1e-20)
            fresh, faint, neglected = plane.resolve(faint, cutoff)
        else:
            # Split the worst cells, until the others leave room for what their quarters add.
            worst = load.max(axis=1)
            ranked = np.argsort(worst, kind="stable")
            keep[ranked] = np.cumsum(worst[ranked]) < max(0.5, 0.1 * worst.sum())
            fresh = quarters(cells[~keep])
        new_values, new_errors = _measured(measure, fresh)
        cells = np.concatenate([cells[keep], fresh])
        values = np.concatenate([values[keep], new_values])
        errors = np.concatenate([errors[keep], new_errors])
    error = np.maximum(load.sum(axis=0) * tol * total + peak * neglected, FLOOR * tol)
    pairs = zip(values.sum(axis=0).tolist(), error.tolist(), strict=True)
    return [Estimate(*pair) for pair in pairs], cells


def _unseen(values: Floats, total: Floats) -> Floats:
    """An allowance for slivers that both of a cell's rules miss.

    Their width and their chance of being missed both scale with the cell's side, so the
    allowance is the cell's value times its share of the whole.
    """
    return 0.02 * values * (values / total)


def in_chunks(cells: Floats) -> list[Floats]:
    """Batches small enough that memory does not grow with the mesh."""
    return np.array_split(cells, 1 + len(cells) // _CHUNK)


def _measured(measure: Measure, cells: Floats) -> tuple[Floats, Floats]:
    values, errors = zip(*map(measure, in_chunks(cells)), strict=True)
    return np.concatenate(values), np.concatenate(errors)
