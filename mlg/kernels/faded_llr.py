"""Single-precision LLRs where each sample has a gain of its own, so that no map of the plane helps.

Every loop runs over a batch of samples, with a fixed length and few arrays, so that it vectorises.
"""

from typing import NamedTuple

import numpy as np

from mlg.arrays import Array
from mlg.kernels.density import CELL_BITS, OCTAVES
from mlg.kernels.runtime import inline, kernel
from mlg.kernels.single import BATCH, F32, bit_llr, exp32, log32, raise_to

_SHIFT = 23 - CELL_BITS
_TOP = F32(2.0**OCTAVES)
_HEADROOM = F32(75)  # is added to exponents, so that sums span twice the range
_FAINT = F32(1e-26)  # a sum below this may be mostly terms that were raised to the floor
_DEEPEST = F32(-1000)  # a best score below this has too few digits left for its LLRs


class SingleDensity(NamedTuple):
    """A ``CompiledDensity`` without patches.

    ``table`` is ``[functions, cells, 4]``, and ``quiet`` may be −∞.
    """

    separable: bool
    decay: np.float32
    ring: np.float32
    scale: np.float32
    quiet: np.float32
    table: Array


@inline
def _locate(scale: np.float32, squared: Array, cell: Array, t: Array) -> None:
    for n in range(BATCH):
        w = F32(1) + scale * squared[n]
        bits = F32(w if w < _TOP else _TOP).view(np.int32)
        cell[n] = (bits >> _SHIFT) - (127 << CELL_BITS)
        t[n] = F32(np.int32(bits & (2**_SHIFT - 1))) * F32(2.0**-_SHIFT)


@inline
def _add_cubic(table: Array, cell: Array, t: Array, out: Array) -> None:
    for n in range(BATCH):
        c, x = cell[n], t[n]
        out[n] += ((table[c, 0] * x + table[c, 1]) * x + table[c, 2]) * x + table[c, 3]


@inline
def _add_harmonics(pdf: SingleDensity, cell: Array, work: Array, out: Array) -> None:
    """As in ``density._polar``. ``work`` holds u, z and t, and room for five more rows."""
    u, z, t, x, norm, previous, harmonic, total = (
        work[0], work[2], work[3], work[4], work[5], work[6], work[7], work[8],
    )  # fmt: skip
    weight = work[1]
    for n in range(BATCH):
        shrink = F32(1) / np.sqrt(z[n] + F32(1) / pdf.scale)
        x[n], norm[n] = u[n] * shrink, z[n] * shrink * shrink
    for n in range(BATCH):
        previous[n], harmonic[n], total[n] = 1, x[n], 1
    for k in range(1, len(pdf.table)):
        for n in range(BATCH):
            weight[n] = 0
        _add_cubic(pdf.table[k], cell, t, weight)
        for n in range(BATCH):
            total[n] += weight[n] * harmonic[n]
        for n in range(BATCH):
            previous[n], harmonic[n] = (
                harmonic[n],
                F32(2) * x[n] * harmonic[n] - norm[n] * previous[n],
            )
    for n in range(BATCH):
        out[n] += log32(total[n])


@inline
def _score(pdf: SingleDensity, cell: Array, work: Array, out: Array) -> None:
    """From the Gaussian factor to ln f, less its offset. ``work`` opens with u, v and z."""
    z, t = work[2], work[3]
    if pdf.ring:
        for n in range(BATCH):
            off = np.sqrt(z[n] + F32(1) / pdf.scale) - pdf.ring
            out[n] = -pdf.decay * off * off
    if len(pdf.table) and pdf.separable:
        for axis in range(2):
            for n in range(BATCH):
                work[axis, n] *= work[axis, n]
            _locate(pdf.scale, work[axis], cell, t)
            _add_cubic(pdf.table[0], cell, t, out)
    elif len(pdf.table):
        _locate(pdf.scale, z, cell, t)
        _add_cubic(pdf.table[0], cell, t, out)
        if len(pdf.table) > 1:
            _add_harmonics(pdf, cell, work, out)
    if pdf.quiet > -np.inf:
        for n in range(BATCH):
            loud, noise = out[n], pdf.quiet - z[n]
            out[n] = (loud if loud > noise else noise) + log32(F32(1) + exp32(-abs(loud - noise)))


@kernel
def faded_llr(
    start: int,
    stop: int,
    pdf: SingleDensity,
    points: Array,
    y: Array,
    h: Array,
    out: Array,
    missed: Array,
) -> None:
    """``points`` are in the order of their labels. A sample that is ``missed`` needs doubles."""
    order, bits = points.shape[1], out.shape[1]
    scores, low_bits = np.empty((order, BATCH), F32), bits // 2
    rows, columns = np.empty((order >> low_bits, BATCH), F32), np.empty((1 << low_bits, BATCH), F32)
    given, work = np.zeros((4, BATCH), F32), np.empty((9, BATCH), F32)
    top, zero, one = np.empty(BATCH, F32), np.empty(BATCH, F32), np.empty(BATCH, F32)
    cell, ratio = np.empty(BATCH, np.uint32), np.empty(BATCH, F32)
    for first in range(start, stop, BATCH):
        count = min(BATCH, stop - first)
        for n in range(count):
            sample, gain = y[first + n], h[first + n]
            given[0, n], given[1, n] = sample.real, sample.imag
            given[2, n], given[3, n] = gain.real, gain.imag
        top[:] = -np.inf
        for i in range(order):
            a, b = points[0, i], points[1, i]
            for n in range(BATCH):
                u = given[0, n] - (given[2, n] * a - given[3, n] * b)
                v = given[1, n] - (given[2, n] * b + given[3, n] * a)
                work[0, n], work[1, n], work[2, n] = u, v, u * u + v * v
                scores[i, n] = -pdf.decay * (u * u + v * v)
            _score(pdf, cell, work, scores[i])
            raise_to(scores[i], top)
        # Labels form a grid. Its row sums serve the leading bits, and its column sums the others.
        rows[:], columns[:] = 0, 0
        for i in range(order):
            row, column = rows[i >> low_bits], columns[i & (len(columns) - 1)]
            for n in range(BATCH):
                weight = exp32(scores[i, n] - top[n] + _HEADROOM)
                row[n], column[n] = row[n] + weight, column[n] + weight
        for level in range(bits):
            sums, step = (
                (columns, 1 << level) if level < low_bits else (rows, 1 << level >> low_bits)
            )
            zero[:], one[:] = 0, 0
            for i in range(len(sums)):
                total = one if i & step else zero
                for n in range(BATCH):
                    total[n] += sums[i, n]
            faint = 0
            for n in range(BATCH):
                ratio[n] = log32(one[n]) - log32(zero[n])
                faint += (one[n] < _FAINT) | (zero[n] < _FAINT)
            if faint:
                bit_llr(scores, 1 << level, work, ratio)
            for n in range(count):
                out[first + n, bits - 1 - level] = ratio[n]
        for n in range(count):
            missed[first + n] = not top[n] > _DEEPEST
