"""Refine the plane's cells until an integral meets its tolerance."""

import warnings
from collections.abc import Callable

import numpy as np

from mlg import validation
from mlg.arrays import Floats
from mlg.channels.audit import warn
from mlg.channels.base import Channel
from mlg.channels.faded import is_faded
from mlg.constellations.constellation import Constellation
from mlg.densities.mesh import Mesh, Sector, quarters
from mlg.detectors.base import Detector
from mlg.evaluation.estimate import Estimate
from mlg.identity import same
from mlg.validation import InputError

TOLERANCE = 1e-3
FLOOR = 1e-280  # smaller probabilities are reported as a bound
_LEAST_TAIL = 1e-300
_UNSEEN = 0.04  # the allowance for slivers that both rules miss; see ``_running_error``
_BIAS = 1 / 10  # of the tolerance: a margin for errors that both rules share
_SPLINE_ERROR = 2e-8
_TYPICAL_DEPTH = 15  # −ln f where a probability near 1 lies, at the highest INR
_MAX_CELLS = 2**20
_CHUNK = 2**11

# From cells to their shares of k integrals, and how far a rougher rule differs: both [cells, k].
Measure = Callable[[Floats], tuple[Floats, Floats]]


def mesh_for(
    constellation: Constellation,
    channel: Channel,
    detector: Detector | None = None,
    sector_of: Callable[[], Sector] = Sector,
) -> Mesh:
    """The mesh for a true channel. A density that fails its checks is refused.

    ``sector_of`` is called only after those checks.
    """
    instead = "Monte Carlo: simulate, simulate_gmi or compare"
    if is_faded(channel):
        raise InputError(f"numerical integration cannot take fading; use {instead}")
    if detector is not None:
        detector.require_regions("quadrature", instead)
    truth = channel.residual_density()
    if truth.accuracy.fault:
        raise InputError(truth.accuracy.fault)
    warn(channel.declaration_faults()[0])
    belief = None
    if detector is not None and detector.channel.has_density:
        believed = detector.channel.residual_density()
        if believed.detailed and not same(detector.channel, channel):
            belief = believed, constellation.scaled(detector.channel.gain, believed.turn)
    points = constellation.scaled(channel.gain, truth.turn)
    return Mesh(
        truth.compiled, truth.extent, points, truth.accuracy, belief, truth.turn, sector_of()
    )


def tolerance(tol: float) -> float:
    return validation.real("tol", tol, 1e-7, 0.1)


def integrate(
    mesh: Mesh, measure: Measure, tol: float, scale: float = FLOOR, peak: float = 1.0
) -> tuple[list[Estimate], Floats]:
    """Integrate to within ``tol``·max(value, ``scale``). Also returns the final cells.

    ``peak`` bounds the integrand per unit of probability, for the cells too faint to visit.
    """
    cutoff = 1e-5 * tol / peak
    skipped = mesh.skip_tails(cutoff)
    cells, faint, neglected = mesh.resolved_root(cutoff)
    cells = mesh.tile_by_tile(cells)
    values, differences = _measured(measure, cells)
    while True:
        total = np.maximum(values.sum(axis=0), scale)
        shares, doubts = values / total, differences / total
        ranked = np.argsort((abs(doubts) + _UNSEEN * shares**2).max(axis=1), kind="stable")
        running = _running_error(shares[ranked], doubts[ranked])
        faint_error = peak * (neglected + skipped) / total
        error = running[-1] + faint_error + _BIAS * tol + _SPLINE_ERROR
        if error.max() <= tol:
            break
        if len(cells) > _MAX_CELLS:
            message = f"tol={tol:g} was not reached; the result's error says what was"
            warnings.warn(message, stacklevel=4)
            break
        keep = np.ones(len(cells), np.bool_)
        if faint_error.max() > 0.1 * tol:
            cutoff *= max(0.01 * tol / faint_error.max(), 1e-20)
            if skipped > cutoff:
                # Every cell is measured again with more symbols, so leave room to go lower still.
                keep[:], skipped = False, mesh.skip_tails(max(cutoff**2, _LEAST_TAIL))
            fresh, faint, neglected = mesh.resolve(faint, cutoff)
            fresh = np.concatenate([cells[~keep], fresh])
        else:
            # Split the worst cells, until the others leave room for what their quarters add.
            worst = running.max(axis=1)
            keep[ranked[np.flatnonzero(worst <= max(0.5 * tol, 0.1 * worst[-1]))[-1] :]] = False
            fresh = quarters(cells[~keep])
        fresh = mesh.tile_by_tile(fresh)
        new_values, new_differences = _measured(measure, fresh)
        cells = np.concatenate([cells[keep], fresh])
        values = np.concatenate([values[keep], new_values])
        differences = np.concatenate([differences[keep], new_differences])
    error += mesh.accuracy.tolerance * (_TYPICAL_DEPTH - np.log(np.minimum(total, 1)))
    absolute = error * total + FLOOR * (total == FLOOR) + peak * mesh.accuracy.neglected
    pairs = zip(values.sum(axis=0).tolist(), absolute.tolist(), strict=True)
    return [Estimate(*pair) for pair in pairs], cells


def _running_error(shares: Floats, doubts: Floats) -> Floats:
    """The relative error of the first 0, 1, 2, … cells together.

    The differences count in full where they agree in sign, and at five standard deviations where
    they cancel. Slivers that both rules miss get an allowance: their width and their chance of
    being missed each scale with the cell's side, so it goes with the square of the cell's share.
    """
    terms = np.stack([doubts, abs(doubts), doubts**2, shares**2])
    signed, plain, squares, unseen = np.pad(terms, [(0, 0), (1, 0), (0, 0)]).cumsum(axis=1)
    return np.asarray(np.minimum(plain, abs(signed) + 5 * np.sqrt(squares)) + _UNSEEN * unseen)


def in_chunks(cells: Floats) -> list[Floats]:
    """Batches small enough that memory does not grow with the mesh."""
    return np.array_split(cells, 1 + len(cells) // _CHUNK)


def _measured(measure: Measure, cells: Floats) -> tuple[Floats, Floats]:
    values, differences = zip(*map(measure, in_chunks(cells)), strict=True)
    return np.concatenate(values), np.concatenate(differences)
