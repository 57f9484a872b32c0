"""A density and its derivatives, along a row of nodes."""

import math

import numpy as np

from mlg.arrays import Floats
from mlg.kernels.density import CompiledDensity, cubic, exp, locate, with_quiet
from mlg.kernels.patches import Patches, value_and_slopes
from mlg.kernels.runtime import inline


@inline
def _slope(table: Floats, cell: np.uint64, column: int, t: float) -> float:
    """The derivative of ``cubic`` in t."""
    high: float = 3 * table[cell, column, 0] * t + 2 * table[cell, column, 1]
    return float(high * t + table[cell, column, 2])


@inline
def _axis(pdf: CompiledDensity, u: float) -> tuple[float, float]:
    """One axis of a separable density, and its derivative."""
    cell, t, per_w = locate(1 + pdf.scale * (u * u))
    value = cubic(pdf.table, cell, 0, t) - pdf.decay * u * u
    return value, 2 * u * (_slope(pdf.table, cell, 0, t) * per_w * pdf.scale - pdf.decay)


@inline
def _polar(pdf: CompiledDensity, u: float, v: float) -> tuple[float, float, float]:
    z = u * u + v * v
    cell, t, per_w = locate(1 + pdf.scale * z)
    q, per_z = math.sqrt(z + 1 / pdf.scale), per_w * pdf.scale
    shrink = 1 / q
    value = pdf.offset - pdf.decay * ((q - pdf.ring) ** 2 if pdf.ring else z)
    value += cubic(pdf.table, cell, 0, t)
    radial = _slope(pdf.table, cell, 0, t) * per_z - pdf.decay * (1 - pdf.ring * shrink)
    # The harmonics are Re(sᵏ) with s = (u + jv)/q, which moves with u and v, and with z.
    x, y, real, imag = u * shrink, v * shrink, 1.0, 0.0
    total, by_z, by_u, by_v = 1.0, 0.0, 0.0, 0.0
    for k in range(1, pdf.table.shape[1]):
        weight = cubic(pdf.table, cell, k, t)
        by_u += k * weight * real
        by_v -= k * weight * imag
        real, imag = real * x - imag * y, real * y + imag * x
        total += weight * real
        by_z += (_slope(pdf.table, cell, k, t) * per_z - 0.5 * k * weight * shrink**2) * real
    share = 1 / total
    radial = 2 * (radial + by_z * share)
    share *= shrink
    return value + math.log(total), u * radial + by_u * share, v * radial + by_v * share


@inline
def fill(pdf: CompiledDensity, u: Floats, v: Floats, x: float, y: float, out: Floats) -> None:
    """ln f at the nodes less the point (x, y), and its derivatives, as the rows of ``out``."""
    _fill_main(pdf, pdf.patches, u, v, x, y, out)
    _add_quiet(pdf.quiet, u, v, x, y, out)


@inline
def _add_quiet(quiet: float | None, u: Floats, v: Floats, x: float, y: float, out: Floats) -> None:
    if quiet is None:
        return
    for n in range(len(u)):
        total = with_quiet(out[0, n], quiet, u[n] - x, v[n] - y)
        loud = exp(out[0, n] - total)
        out[0, n] = total
        out[1, n] = loud * out[1, n] + 2 * (1 - loud) * (x - u[n])
        out[2, n] = loud * out[2, n] + 2 * (1 - loud) * (y - v[n])


@inline
def _fill_main(
    pdf: CompiledDensity,
    patches: Patches | None,
    u: Floats,
    v: Floats,
    x: float,
    y: float,
    out: Floats,
) -> None:
    if patches is not None:
        for n in range(len(u)):
            value, out[1, n], out[2, n] = value_and_slopes(patches, u[n] - x, v[n] - y)
            out[0, n] = pdf.offset + value
    elif pdf.table.shape[1] == 0:
        for n in range(len(u)):
            out[0, n] = pdf.offset - pdf.decay * ((u[n] - x) ** 2 + (v[n] - y) ** 2)
            out[1, n], out[2, n] = 2 * pdf.decay * (x - u[n]), 2 * pdf.decay * (y - v[n])
    elif pdf.separable:
        for n in range(len(u)):
            first, out[1, n] = _axis(pdf, u[n] - x)
            second, out[2, n] = _axis(pdf, v[n] - y)
            out[0, n] = pdf.offset + first + second
    else:
        for n in range(len(u)):
            out[0, n], out[1, n], out[2, n] = _polar(pdf, u[n] - x, v[n] - y)
