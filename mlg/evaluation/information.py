"""Achievable rates in bits per symbol, by adaptive numerical integration."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import torch
from scipy.special import xlogy

from mlg import validation
from mlg.arrays import Complexes, Floats, Integers, to_numpy
from mlg.channels.base import Channel
from mlg.channels.faded import is_faded, is_integrable
from mlg.constellations.constellation import Constellation
from mlg.densities.mesh import Mesh, quarters
from mlg.detectors.base import Detector
from mlg.detectors.calling import evaluating
from mlg.evaluation.adaptive import TOLERANCE, in_chunks, integrate, mesh_for, tolerance
from mlg.evaluation.estimate import Estimate
from mlg.evaluation.rules import place
from mlg.evaluation.sampled_gmi import simulate_gmi, simulate_mi
from mlg.evaluation.scaling import best_scale

_SURE = 100.0  # nats; beyond, nothing is lost, and exponentials get slow
_WORST_LOSS = 1e4  # bits that one sample is allowed to cost in a cell too faint to visit

# Takes nodes and their weights, and gives the bits that are lost at each.
_Loss = Callable[[Complexes, Floats], Floats]


def mutual_information(
    constellation: Constellation, channel: Channel, *, tol: float = TOLERANCE
) -> Estimate:
    """Return I(X; Y) in bits for equally likely points, to within about ``tol`` bits.

    Under fading it is I(X; Y | h), which is simulated. The error is then that of a 95 % interval.

    Examples:
        >>> import mlg
        >>> print(f"{mutual_information(mlg.Constellation.qam(4), mlg.AWGNChannel(4.07)):.2f}")
        1.60
    """
    if is_faded(channel):
        value, low, high = simulate_mi(constellation, channel)
        return Estimate(value, max(value - low, high - value))
    mesh = mesh_for(constellation, channel)

    def equivocation(nodes: Complexes, weights: Floats) -> Floats:
        nats = np.empty(len(nodes))
        for at, _, masses in _masses(mesh, nodes, weights):
            total = masses.sum(axis=1)
            nats[at] = xlogy(total, total) - xlogy(masses, masses).sum(axis=1)
        return nats / math.log(2)

    return _rate(mesh, equivocation, tolerance(tol))[0]


def gmi(
    detector: Detector, channel: Channel, *, scale: float | None = None, tol: float = TOLERANCE
) -> Estimate:
    """Return the generalised mutual information of the detector's LLRs, to about ``tol`` bits.

    It is log₂M − Σₖ E log₂(1 + exp(∓s·Lₖ)) for the LLRs Lₖ, at the best scale s ≥ 0. For a matched
    detector, s is 1. With ``scale=1`` the LLRs are taken as they are, which can give a negative
    rate. Under fading or without a density, the value comes from ``simulate_gmi``, and its error is
    the distance to the further end of the 95 % interval.
    """
    if is_integrable(channel):
        return gmi_and_scale(detector, channel, scale, tol)[0]
    run = simulate_gmi(detector, channel, scale=scale)
    return Estimate(run.gmi, max(run.gmi - run.low, run.high - run.gmi))


def gmi_and_scale(
    detector: Detector, channel: Channel, scale: float | None, tol: float
) -> tuple[Estimate, float]:
    """By numerical integration."""
    mesh, tol = mesh_for(detector.constellation, channel, detector), tolerance(tol)
    bits = to_numpy(detector.constellation.bits).astype(np.float64)
    values = np.hstack([1 - bits, bits])

    def evidence(nodes: Complexes, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """|L|, the mass of the bit value that L speaks against, and all mass."""
        llr = to_numpy(detector.llr(torch.from_numpy(nodes * mesh.turn))).astype(np.float64)
        by_value = np.empty((len(nodes), values.shape[1]))
        for at, sent, masses in _masses(mesh, nodes, weights):
            by_value[at] = masses @ values[sent]
        zeros, ones = np.split(by_value, 2, axis=1)
        mass = zeros[:, :1] + ones[:, :1]
        return np.minimum(abs(llr), 1e300), np.where(llr > 0, zeros, ones), mass

    def lost(s: float, size: Floats, against: Floats, mass: Floats) -> Floats:
        nats = against * (s * size) + mass * np.log1p(np.exp(-np.minimum(s * size, _SURE)))
        return np.asarray(nats.sum(axis=1) / math.log(2))

    def rate(s: float, tol: float) -> tuple[Estimate, Floats]:
        return _rate(mesh, lambda nodes, weights: lost(s, *evidence(nodes, weights)), tol)

    def scale_on(cells: Floats) -> float:
        blocks = []
        for chunk in in_chunks(cells):
            owner, nodes, weights = _grid(chunk)
            fine = owner >= len(chunk)
            size, against, mass = evidence(nodes[fine], weights[fine])
            blocks += [np.stack([size, against]), np.stack([-size, mass - against])]
        signed, masses = np.concatenate(blocks, axis=1)
        return best_scale(signed.clip(-1e100, 1e100), masses, math.sqrt(tol) / 30)

    with evaluating(detector), torch.no_grad():
        if scale is None and detector.is_exact_on(channel):
            scale = 1.0
        elif scale is None:
            # The rate is flat at the best s, so a rough mesh finds it.
            scale = scale_on(rate(1.0, math.sqrt(tol))[1])
        return rate(validation.scale(scale), tol)[0], scale


def _rate(mesh: Mesh, loss: _Loss, tol: float) -> tuple[Estimate, Floats]:
    def measure(cells: Floats) -> tuple[Floats, Floats]:
        owner, nodes, weights = _grid(cells)
        lost = loss(nodes, weights)
        whole, quartered = np.bincount(owner, lost).astype(float).reshape(2, len(cells), 1)
        return quartered, quartered - whole

    most = math.log2(mesh.order)
    (lost,), cells = integrate(mesh, measure, tol / most, scale=most, peak=_WORST_LOSS)
    return Estimate(most - lost.value, lost.error), cells


def _grid(cells: Floats) -> tuple[Integers, Complexes, Floats]:
    """Owners, nodes and weights. Owner c is cell c whole, and c + len(cells) is it quartered."""
    left, bottom, width, height = np.concatenate([cells, quarters(cells)]).T
    quartered = np.arange(len(left)) >= len(cells)
    cell, v, row_weights = place(bottom, bottom + height, quartered)
    row, u, weights = place(left[cell], (left + width)[cell], quartered[cell])
    owner = cell % len(cells) + len(cells) * quartered[cell]
    return owner[row], u + 1j * v[row], weights * row_weights[row]


def _masses(
    mesh: Mesh, nodes: Complexes, weights: Floats
) -> Iterator[tuple[Integers, Integers, Floats]]:
    """In blocks: nodes' indices, symbols, and P(symbol sent, Y at the node)."""
    for at, sent, masses in mesh.masses(nodes, weights, np.arange(len(nodes) + 1)):
        yield at, sent, masses[:, 0]
