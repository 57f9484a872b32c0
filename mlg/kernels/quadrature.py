"""The inner loops of deterministic evaluation."""

import math

import numpy as np

from mlg.arrays import Floats, Integers
from mlg.kernels.density import CompiledDensity, along_axis, exp, least_square, log_density, sag
from mlg.kernels.runtime import inline, kernel


@kernel
def bound_cells(
    start: int,
    stop: int,
    pdf: CompiledDensity,
    points: Floats,
    cells: Floats,
    cutoff: float,
    radius: float,
    out: Floats,
) -> None:
    """For each cell: an upper bound on P(Y in cell), and how far ln f can bulge along u and v.

    Only symbols that may put more than ``cutoff`` into the cell count towards the bulge, and
    none that lies further than ``radius`` from it counts at all.
    """
    order = points.shape[1]
    for c in range(start, stop):
        left, bottom, width, height = cells[c, 0], cells[c, 1], cells[c, 2], cells[c, 3]
        log_area = math.log(width * height)
        total = bulge_u = bulge_v = 0.0
        for i in range(order):
            u, v = left - points[0, i], bottom - points[1, i]
            if least_square(u, width) + least_square(v, height) > radius**2:
                continue
            top = -np.inf
            for corner in range(4):
                top = max(top, log_density(pdf, u + corner // 2 * width, v + corner % 2 * height))
            sag_u, sag_v = sag(pdf, 0, u, v, width, height)
            mass = exp(min(top + sag_u + sag_v + log_area, 0.0))
            total += mass
            if mass > cutoff:
                bulge_u, bulge_v = max(bulge_u, sag_u), max(bulge_v, sag_v)
        out[c, 0], out[c, 1], out[c, 2] = total / order, bulge_u, bulge_v


@kernel
def masses(
    start: int,
    stop: int,
    pdf: CompiledDensity,
    points: Floats,
    nodes: Floats,
    runs: Integers,
    out: Floats,
) -> None:
    """``out[g, i]`` is Σ weight·f(node − point i) over the nodes ``runs[g, 0]:runs[g, 1]``.

    ``nodes`` has the rows u, v and weight.
    """
    order = points.shape[1]
    scores, total = np.empty(order), np.empty(order)
    for group in range(start, stop):
        total[:] = 0.0
        for n in range(runs[group, 0], runs[group, 1]):
            u, v, weight = nodes[0, n], nodes[1, n], nodes[2, n]
            for i in range(order):
                scores[i] = log_density(pdf, u - points[0, i], v - points[1, i])
            for i in range(order):
                total[i] += weight * exp(scores[i])
        for i in range(order):
            out[group, i] = total[i]


@inline
def _factor(
    pdf: CompiledDensity, quiet: float | None, u: float, levels: Floats, out: Floats
) -> None:
    """One axis's factor of the main term, and of the noise's, for each level."""
    for k in range(len(levels)):
        x = u - levels[k]
        out[0, k] = along_axis(pdf, x) if pdf.table.shape[1] else -pdf.decay * x * x
    for k in range(len(levels)):
        out[0, k] = exp(out[0, k] + pdf.offset / 2)
        out[1, k] = 0.0 if quiet is None else exp(quiet / 2 - (u - levels[k]) ** 2)


@kernel
def masses_on_grid(
    start: int,
    stop: int,
    pdf: CompiledDensity,
    columns: Floats,
    rows: Floats,
    places: Integers,
    nodes: Floats,
    runs: Integers,
    out: Floats,
) -> None:
    """``masses`` for a separable density, with point i at ``places[i]`` of a flattened grid.

    The density is then an outer product, and each node needs it only once a column and a row.
    """
    across, up = np.empty((2, len(columns))), np.empty((2, len(rows)))
    total = np.empty((len(columns), len(rows)))
    flat = total.reshape(-1)
    for group in range(start, stop):
        flat[:] = 0.0
        for n in range(runs[group, 0], runs[group, 1]):
            _factor(pdf, pdf.quiet, nodes[0, n], columns, across)
            _factor(pdf, pdf.quiet, nodes[1, n], rows, up)
            for a in range(len(columns)):
                loud, quiet = nodes[2, n] * across[0, a], nodes[2, n] * across[1, a]
                for b in range(len(rows)):
                    total[a, b] += loud * up[0, b] + quiet * up[1, b]
        for i in range(len(places)):
            out[group, i] = flat[np.uint64(places[i])]
