"""Hard decisions through a map of the plane, and the refinement of that map.

A map is a square ``grid`` over [−half, half]². An entry ≥ 0 is the decision for its whole cell.
An entry ~p points to the cell's candidates in ``pool``: their count at p, then the symbols.
"""

import math

import numpy as np

from mlg.arrays import Array, Floats, Integers
from mlg.kernels.density import (
    CompiledDensity,
    Samples,
    clip,
    faded,
    floor,
    gain_at,
    log_density,
    sag,
    shift_at,
    shifted_density,
)
from mlg.kernels.runtime import kernel

_MARGIN = 1e-6  # covers rounding in the scores
# What a kernel leaves in its ``status``.
NOT_FINITE, UNSURE = 0, 1


@kernel
def decide(
    start: int,
    stop: int,
    pdf: CompiledDensity,
    points: Floats,
    half: float,
    grid: Array,
    pool: Array,
    samples: Samples,
    out: Integers,
    status: Array,
) -> None:
    """A sample whose scores all lie below the density's floor gets −1."""
    side, (y, h, shifts) = len(grid), samples
    zoom = side / (2 * half)
    # Look-ups come first and apart, so that their cache misses overlap.
    for first in range(start, stop, 1024):
        last = min(first + 1024, stop)
        for n in range(first, last):
            column, row = (y[n].real + half) * zoom, (y[n].imag + half) * zoom
            inside = (column >= 0) & (column < side) & (row >= 0) & (row < side)
            # The pool opens with the list of all symbols, which serves outside the map.
            out[n] = grid[np.uint64(column), np.uint64(row)] if inside else ~0
        for n in range(first, last):
            if out[n] >= 0:
                continue
            if not (math.isfinite(y[n].real) and math.isfinite(y[n].imag)):
                status[NOT_FINITE] = True
                return
            u, v = clip(np.float64(y[n].real)), clip(np.float64(y[n].imag))
            at, (a, b) = ~out[n], gain_at(h, n)
            best, top = np.int64(0), -np.inf
            for slot in range(at + 1, at + 1 + pool[at]):
                i = np.uint64(pool[np.uint64(slot)])
                x_i, y_i = faded(h, a, b, points[0, i], points[1, i])
                score = shifted_density(pdf, shift_at(shifts, n), u - x_i, v - y_i)
                if score > top:
                    best, top = np.int64(i), score
            if top < floor(pdf.patches):
                best, status[UNSURE] = np.int64(-1), True
            out[n] = best


@kernel
def prune(
    start: int,
    stop: int,
    pdf: CompiledDensity,
    points: Floats,
    half: float,
    grid: Array,
    pool: Array,
    mixed: Integers,
    kept: Array,
) -> None:
    """Quarter the mixed cells. Bit c of ``kept`` says that a candidate can win in quarter c.

    A candidate goes only if a leader beats it at all four corners by more than the two scores
    can bend in between, so no island or sliver is lost.
    """
    step = half / len(grid)
    scores = np.empty((points.shape[1], 3, 3))
    for cell in mixed[start:stop]:
        column, row = divmod(cell, len(grid))
        left, bottom = 2 * column * step - half, 2 * row * step - half
        at = ~grid[column, row] + 1
        count = pool[at - 1]
        for k in range(count):
            u, v = left - points[0, pool[at + k]], bottom - points[1, pool[at + k]]
            for node in range(9):
                a, b = divmod(node, 3)
                scores[k, a, b] = log_density(pdf, u + a * step, v + b * step)
        for quarter in range(4):
            a, b = divmod(quarter, 2)
            x, y = left + a * step, bottom + b * step
            leader, leader_sag, top = 0, 0.0, -np.inf
            for k in range(count):
                i = pool[at + k]
                sag_u, sag_v = sag(pdf, 1, x - points[0, i], y - points[1, i], step, step)
                level = (scores[k, a, b] + scores[k, a + 1, b + 1]) / 2 - sag_u - sag_v
                if level > top:
                    leader, leader_sag, top = k, sag_u + sag_v, level
            left_edge = min(scores[leader, a, b], scores[leader, a, b + 1])
            right_edge = min(scores[leader, a + 1, b], scores[leader, a + 1, b + 1])
            if top == -np.inf or min(left_edge, right_edge) - leader_sag < floor(pdf.patches):
                leader_sag = np.inf
            for k in range(count):
                i = pool[at + k]
                sag_u, sag_v = sag(pdf, 0, x - points[0, i], y - points[1, i], step, step)
                lead = np.inf
                for corner in range(4):
                    c, d = a + corner // 2, b + corner % 2
                    lead = min(lead, scores[leader, c, d] - scores[k, c, d])
                if lead <= leader_sag + sag_u + sag_v + _MARGIN:
                    kept[at + k] |= 1 << quarter


@kernel
def rebuild(grid: Array, pool: Array, kept: Array, finer: Array, new_pool: Array, end: int) -> int:
    """Fill the map of twice the side from ``prune``'s verdicts. Returns its pool's length."""
    for column in range(len(finer)):
        for row in range(len(finer)):
            entry = grid[column // 2, row // 2]
            if entry < 0:
                bit = 1 << (2 * (column % 2) + row % 2)
                count = 0
                for slot in range(~entry + 1, ~entry + 1 + pool[~entry]):
                    if kept[slot] & bit:
                        count += 1
                        new_pool[end + count] = pool[slot]
                if count == 1:
                    entry = new_pool[end + 1]
                else:
                    entry, new_pool[end] = ~end, count
                    end += count + 1
            finer[column, row] = entry
    return end
