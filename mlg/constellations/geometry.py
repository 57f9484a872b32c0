"""Where the points of the standard constellations lie, at any scale."""

import itertools
import math

import numpy as np

from mlg.arrays import Complexes, Floats, Integers
from mlg.validation import InputError

# Ring radii of DVB-S2 at code rate 3/4.
_APSK_RADII = {16: (1.0, 2.85), 32: (1.0, 2.84, 5.27)}


def first_alike(points: Floats) -> Integers:
    """For each point of ``[M, 2]``, the lowest index of a point in the same place."""
    _, first, place = np.unique(points @ [1, 1j], return_index=True, return_inverse=True)
    return first[place]


def pam(order: int) -> Floats:
    return np.arange(1.0 - order, order, 2)


def psk(order: int, offset: float = 0.0) -> Complexes:
    """Points on the unit circle, anticlockwise from ``offset`` steps past the real axis."""
    return np.exp(2j * np.pi * (np.arange(order) + offset) / order)


def qam_sides(order: int) -> tuple[int, int]:
    """Columns and rows of the square or 2:1 rectangle that a QAM is made from."""
    bits = order.bit_length() - 1
    if order != 2**bits:
        raise InputError(
            f"there is no {order}-QAM; use a power of two such as {2**bits} or {2 ** (bits + 1)}"
        )
    return 2 ** (bits - bits // 2), 2 ** (bits // 2)


def qam(order: int) -> Complexes:
    """The rectangle column by column. From 32 points, a 2:1 rectangle is folded into a cross."""
    columns, rows = qam_sides(order)
    i, q = (axis.ravel() for axis in np.meshgrid(pam(columns), pam(rows), indexing="ij"))
    if columns > rows >= 4:
        # This fold keeps most Gray neighbours of the rectangle side by side.
        s, x, y = rows // 2, abs(i), abs(q)
        outside, high = x > 3 * s, y > s
        i = np.where(outside, np.sign(i) * np.where(high, x - 2 * s, 4 * s - x), i)
        q = np.where(outside, np.sign(q) * np.where(high, 4 * s - y, y + 2 * s), q)
    return np.asarray(i + 1j * q)


def apsk(order: int) -> Complexes:
    """Rings of 4, 12, 20, … points at radii 1, 3, 5, …; the last takes what is left."""
    count = math.ceil(math.sqrt(order) / 2)
    sizes = [min(8 * k + 4, order - 4 * k * k) for k in range(count)]
    radii = _APSK_RADII.get(order, range(1, 2 * count, 2))
    rings = [radius * psk(size, 0.5) for radius, size in zip(radii, sizes, strict=True)]
    return np.concatenate(rings)


def hexagonal(order: int) -> Complexes:
    """The disc-shaped patch of the hexagonal lattice with the least energy, centred."""
    steps = np.arange(-math.isqrt(order) - 2, math.isqrt(order) + 3)
    slant = np.exp(1j * np.pi / 3)
    lattice = (steps[:, None] + slant * steps).ravel()
    patches = []
    # Rounding settles ties in the same way on every platform.
    for a, b in itertools.product(np.arange(13) / 24, repeat=2):
        distance = np.round(abs(lattice - a - b * slant), 9)
        patch = lattice[np.sort(np.argsort(distance, kind="stable")[:order])]
        patches.append(patch - patch.mean())
    return np.asarray(min(patches, key=lambda patch: round(float(np.var(patch)), 9)))
