"""The inner loops of deterministic evaluation."""

import math

import numpy as np

from mlg.arrays import Floats, Integers
from mlg.kernels.density import Law, exp, log_density, sag
from mlg.kernels.runtime import kernel


@kernel
def bound_cells(
    start: int, stop: int, law: Law, points: Floats, cells: Floats, cutoff: float, out: Floats
) -> None:
    """For each cell: an upper bound on P(Y in cell), and how far ln f can bulge along u and v.

    Only symbols that may put more than ``cutoff`` into the cell count towards the bulge.
    """
    order = points.shape[1]
    for c in range(start, stop):
        left, bottom, width, height = cells[c, 0], cells[c, 1], cells[c, 2], cells[c, 3]
        log_area = math.log(width * height)
        total = bulge_u = bulge_v = 0.0
        for i in range(order):
            u, v = left - points[0, i], bottom - points[1, i]
            top = -np.inf
            for corner in range(4):
                top = max(top, log_density(law, u + corner // 2 * width, v + corner % 2 * height))
            sag_u, sag_v = sag(law, 0, u, v, width, height)
            mass = exp(min(top + sag_u + sag_v + log_area, 0.0))
            total += mass
            if mass > cutoff:
                bulge_u, bulge_v = max(bulge_u, sag_u), max(bulge_v, sag_v)
        out[c, 0], out[c, 1], out[c, 2] = total / order, bulge_u, bulge_v


@kernel
def masses(
    start: int,
    stop: int,
    law: Law,
    points: Floats,
    nodes: Floats,
    edges: Integers,
    out: Floats,
) -> None:
    """``out[g, i]`` is Σ weight·f(node − point i) over the nodes ``edges[g]:edges[g + 1]``.

    ``nodes`` has the rows u, v and weight.
    """
    order = points.shape[1]
    scores, total = np.empty(order), np.empty(order)
    for group in range(start, stop):
        total[:] = 0.0
        for n in range(edges[group], edges[group + 1]):
            u, v, weight = nodes[0, n], nodes[1, n], nodes[2, n]
            for i in range(order):
                scores[i] = log_density(law, u - points[0, i], v - points[1, i])
            for i in range(order):
                total[i] += weight * exp(scores[i])
        for i in range(order):
            out[group, i] = total[i]
