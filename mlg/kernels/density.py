"""The compiled twin of ``Density.log_prob``, and what other kernels build on it."""

import math
from typing import NamedTuple

import numpy as np

from mlg.arrays import Array, Complexes, Floats
from mlg.kernels import patches as tree
from mlg.kernels.patches import Patches
from mlg.kernels.runtime import inline, kernel

FAR = 1e150  # squares of anything larger overflow
CELL_BITS, OCTAVES = 6, 64  # a spline has 2**CELL_BITS cells to the octave
TOP = 2.0**OCTAVES
BEND_BITS = 3  # one row of ``CompiledDensity.bend`` covers 2**BEND_BITS cells
_SHIFT = 52 - CELL_BITS
NEGLIGIBLE = -37.0  # e to this is lost beside 1 in a double
_ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))


class CompiledDensity(NamedTuple):
    """A ``Density`` in the form that kernels take: a main term, and perhaps the noise alone.

    The main term is ``offset`` plus ``patches`` if there are any, and else a ``SplineDensity``.
    ``quiet`` adds exp(quiet − |ρ|²) to the density. Numba compiles a kernel anew for a field that
    is not None, so a density pays only for the parts that it has.
    """

    separable: bool
    offset: float
    decay: float
    ring: float
    scale: float
    table: Floats
    bend: Floats
    patches: Patches | None = None
    quiet: float | None = None


class Samples(NamedTuple):
    """Complex ``[n]``, and what gives each a density of its own, if anything does.

    ``h`` are the signal's gains. ``shifts`` are what other samples add to the log odds of a pulse.
    """

    y: Array
    h: Array | None = None
    shifts: Floats | None = None


@inline
def gain_at(h: Array | None, n: int) -> tuple[float, float]:
    return (1.0, 0.0) if h is None else (np.float64(h[n].real), np.float64(h[n].imag))


@inline
def faded(h: Array | None, a: float, b: float, x: float, y: float) -> tuple[float, float]:
    """The point x + jy times the gain a + jb."""
    return (x, y) if h is None else (clip(a * x - b * y), clip(a * y + b * x))


@inline
def clip(x: float) -> float:
    return min(max(x, -FAR), FAR)


@inline
def locate(w: float) -> tuple[np.uint64, float, float]:
    """The table cell of w ≥ 1, the place t within it, and dt/dw, all read off the float's bits."""
    bits = np.float64(w if w < TOP else TOP).view(np.int64)
    cell = (bits >> _SHIFT) - (1023 << CELL_BITS)
    per_w = np.int64((2046 + CELL_BITS - (bits >> 52)) << 52).view(np.float64)
    return np.uint64(cell), float(bits & (2**_SHIFT - 1)) * 2.0**-_SHIFT, float(per_w)


@inline
def cubic(table: Floats, cell: np.uint64, column: int, t: float) -> float:
    high: float = table[cell, column, 0] * t + table[cell, column, 1]
    low: float = table[cell, column, 2] * t + table[cell, column, 3]
    return high * (t * t) + low


@inline
def along_axis(pdf: CompiledDensity, u: float) -> float:
    """One axis's share of a separable ln f."""
    cell, t, _ = locate(1 + pdf.scale * (u * u))
    return cubic(pdf.table, cell, 0, t) - pdf.decay * (u * u)


@inline
def _polar(pdf: CompiledDensity, u: float, v: float) -> float:
    z = u * u + v * v
    cell, t, _ = locate(1 + pdf.scale * z)
    q = math.sqrt(z + 1 / pdf.scale)
    value = pdf.offset - pdf.decay * ((q - pdf.ring) ** 2 if pdf.ring else z)
    value += cubic(pdf.table, cell, 0, t)
    if pdf.table.shape[1] == 1:
        return value
    shrink = 1 / q
    x, norm = u * shrink, z * shrink * shrink
    previous, harmonic, total = 1.0, x, 1.0
    for k in range(1, pdf.table.shape[1]):
        total += cubic(pdf.table, cell, k, t) * harmonic
        previous, harmonic = harmonic, 2 * x * harmonic - norm * previous
    return value + log(total)


@inline
def main_term(pdf: CompiledDensity, patches: Patches | None, u: float, v: float) -> float:
    if patches is not None:
        return pdf.offset + tree.value(patches, u, v)
    if pdf.table.shape[1] == 0:
        return pdf.offset - pdf.decay * (u * u + v * v)
    if pdf.separable:
        return pdf.offset + along_axis(pdf, u) + along_axis(pdf, v)
    return _polar(pdf, u, v)


@inline
def softplus(x: float) -> float:
    """ln(1 + eˣ)."""
    return max(x, 0.0) + (math.log(1 + exp(-abs(x))) if -abs(x) > NEGLIGIBLE else 0.0)


@inline
def with_quiet(main: float, quiet: float | None, u: float, v: float) -> float:
    if quiet is None:
        return main
    noise = quiet - (u * u + v * v)
    return max(main, noise) + softplus(-abs(main - noise))


@inline
def log_density(pdf: CompiledDensity, u: float, v: float) -> float:
    return shifted_density(pdf, 0.0, u, v)


@inline
def shifted_density(pdf: CompiledDensity, shift: float, u: float, v: float) -> float:
    """With the odds of the main term raised by ``shift`` nats."""
    return with_quiet(main_term(pdf, pdf.patches, u, v) + shift, pdf.quiet, u, v)


@inline
def shift_at(shifts: Floats | None, n: int) -> float:
    return 0.0 if shifts is None else shifts[n]


@inline
def floor(patches: Patches | None) -> float:
    """Below this, ln f is only known to be below it."""
    return -np.inf if patches is None else patches.floor


@inline
def exp(x: float) -> float:
    """eˣ to 1e-14 for x < 709, and 0 below −700. Unlike the library's, it vectorises."""
    clipped = x if x > -700.0 else -700.0
    power = np.floor(clipped * (1 / math.log(2)) + 0.5)
    r = clipped - power * math.log(2)
    series = 1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800)))
    series = 1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * series)))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * series)))
    scale = np.int64((np.int64(power) + 1023) << 52).view(np.float64)
    return float(series * scale) if x > -700.0 else 0.0


@inline
def log(x: float) -> float:
    """ln x to 1e-15, for a positive, normal x. Unlike the library's, it vectorises."""
    bits = np.float64(x).view(np.int64)
    power = (bits - _ROOT_HALF) >> 52
    near_one = np.int64(bits - (power << 52)).view(np.float64)
    s = (near_one - 1) / (near_one + 1)
    z = s * s
    series = 1 / 9 + z * (1 / 11 + z * (1 / 13 + z * (1 / 15 + z * (1 / 17))))
    series = 1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * series)))
    return float(power * math.log(2) + 2 * s * series)


@inline
def sag(
    pdf: CompiledDensity, side: int, u: float, v: float, width: float, height: float
) -> tuple[float, float]:
    """How far ln f strays from the interpolation of its corners, along each axis of a box.

    The box's lower left residual is (u, v). ``side`` is 0 for above and 1 for below. A function
    whose second derivative is at most c leaves a chord of length h by at most c·h²/8.
    """
    bend_u, bend_v = _bend(pdf, pdf.patches, side, u, v, width, height)
    main = bend_u * width**2 / 8, bend_v * height**2 / 8
    return _sag_with_quiet(pdf, pdf.quiet, main, side, u, v, width, height)


@inline
def _bend(
    pdf: CompiledDensity,
    patches: Patches | None,
    side: int,
    u: float,
    v: float,
    width: float,
    height: float,
) -> tuple[float, float]:
    if patches is not None:
        return tree.largest_bend(patches, side, u, v, width, height)
    near_u, near_v = least_square(u, width), least_square(v, height)
    if not pdf.separable:
        near_u = near_v = near_u + near_v
    row_u = locate(1 + pdf.scale * near_u)[0] >> np.uint64(BEND_BITS)
    row_v = locate(1 + pdf.scale * near_v)[0] >> np.uint64(BEND_BITS)
    return pdf.bend[row_u, side], pdf.bend[row_v, side]


@inline
def least_square(start: float, length: float) -> float:
    """The least square on an interval."""
    return max(start, -start - length, 0.0) ** 2


@inline
def _sag_with_quiet(
    pdf: CompiledDensity,
    quiet: float | None,
    main: tuple[float, float],
    side: int,
    u: float,
    v: float,
    width: float,
    height: float,
) -> tuple[float, float]:
    if quiet is None:
        return main
    lowest, least_odds, most_odds = np.inf, np.inf, -np.inf
    for corner in range(4):
        x, y = u + corner // 2 * width, v + corner % 2 * height
        loud, noise = main_term(pdf, pdf.patches, x, y), quiet - (x * x + y * y)
        lowest = min(lowest, max(loud, noise))
        least_odds, most_odds = min(least_odds, noise - loud), max(most_odds, noise - loud)
    if side == 0:
        # The noise bends no more than it does alone, and adds no more than its own peak.
        peak = softplus(quiet - least_square(u, width) - least_square(v, height) - lowest)
        own_u, own_v = width**2 / 4, height**2 / 4
        return max(main[0], min(own_u, main[0] + peak)), max(main[1], min(own_v, main[1] + peak))
    # Where one term hands over to the other, ln f dips as softplus does below its chord.
    dip = min((most_odds - least_odds) ** 2 / 32, softplus(most_odds), softplus(-least_odds))
    return main[0] + dip / 2, main[1] + dip / 2


@kernel
def evaluate(pdf: CompiledDensity, residuals: Complexes) -> Floats:
    out = np.empty(len(residuals))
    for n in range(len(residuals)):
        out[n] = log_density(pdf, residuals[n].real, residuals[n].imag)
    return out
