"""The compiled routes from samples to LLRs, for one density and one set of labelled points."""

import numpy as np

from mlg.arrays import Array, Floats, Integers, alike, not_finite
from mlg.constellations.labelling import bits_of
from mlg.densities.density import Density
from mlg.detectors.llr_map import LLRMap
from mlg.kernels.decisions import NOT_FINITE, UNSURE
from mlg.kernels.llr import contributors, llr
from mlg.kernels.runtime import spread

_LEAST_FACTORED = 16  # a smaller order saves less than the second pass costs
_LEAST_SKIPPING = 256  # a smaller order has few points that are far from any sample
_SQUARE = 8.0  # the side, in units of the noise's RMS, within which samples share their points
_LEAST_IN_SQUARE = 48  # samples, which pay for choosing those points
_FURTHEST = 1e6  # beyond, rounding would blur a square


class Demapper:
    """Its LLRs are NaN where they rest on tails that are too deep for the density's table."""

    def __init__(self, density: Density, points: Floats) -> None:
        """``points`` are ``[2, M]`` as received, in the order of their labels."""
        self.law, self.points, self._bits = density.law, points, _label_bits(points)
        self.unsure = False  # whether it has ever given a NaN
        separable = self.law.separable and self.law.quiet is None
        self._factors = _factors(points) if separable else None
        self.map = LLRMap(points, density.extent.power)

    def exact(self, y: Array, shifts: Floats | None = None) -> Array:
        """Complex ``[n]`` to ``[n, bits]``, at the same precision."""
        if self._factors:
            return self._by_axis(y, self._factors)
        if shifts is None and self.points.shape[1] >= _LEAST_SKIPPING and len(y) > _LEAST_IN_SQUARE:
            return self._by_square(y)
        return self._over(self.points, self._bits, y, shifts)

    def _by_axis(self, y: Array, factors: list[tuple[Floats, Integers]]) -> Array:
        out = np.empty((len(y), len(self._bits)), y.real.dtype)
        for part, (levels, own) in zip((y.real, y.imag), factors, strict=True):
            out[:, own] = self._over(levels, _label_bits(levels), part.astype(y.dtype))
        return out

    def _by_square(self, y: Array) -> Array:
        out, scattered = np.empty((len(y), len(self._bits)), y.real.dtype), np.ones(len(y), bool)
        corners = _SQUARE * np.floor(np.stack([y.real, y.imag], dtype=np.float64) / _SQUARE)
        squares = [own for own in alike(corners) if len(own) >= _LEAST_IN_SQUARE]
        squares = [own for own in squares if abs(y[own[0]]) < _FURTHEST]

        def fill(start: int, stop: int) -> None:
            for own in squares[start:stop]:
                left, bottom = corners[:, own[0]]
                near = contributors(self.law, self.points, self._bits, left, bottom, _SQUARE)
                points, bits = (x.compress(near, axis=1) for x in (self.points, self._bits))
                out[own], scattered[own] = self._over(points, bits, y[own]), False

        spread(fill, len(squares), _LEAST_IN_SQUARE * self.points.shape[1])
        out[scattered] = self._over(self.points, self._bits, y[scattered])
        return out

    def _over(
        self, points: Floats, bits: Integers, y: Array, shifts: Floats | None = None
    ) -> Array:
        out, status = np.empty((len(y), len(bits)), y.real.dtype), np.zeros(2, np.bool_)
        arguments = self.law, points, bits, y, shifts, float(np.finfo(out.dtype).max), out, status
        spread(llr, len(y), points.shape[1], *arguments)
        if status[NOT_FINITE]:
            raise not_finite("y")
        if status[UNSURE]:
            self.unsure = True
        return out


def _label_bits(points: Floats) -> Integers:
    """``[bits, M]``, the leading bit first."""
    return np.ascontiguousarray(bits_of(np.arange(points.shape[1])).T)


def _factors(points: Floats) -> list[tuple[Floats, Integers]] | None:
    """If each bit moves one coordinate alone: each axis as points on a line, and its bits.

    Under a separable density, a bit's LLR then depends on that coordinate alone.
    """
    cube = points.reshape(2, *[2] * len(_label_bits(points)))
    moves = np.array([[np.diff(x, axis=bit).any() for bit in range(x.ndim)] for x in cube])
    if points.shape[1] < _LEAST_FACTORED or moves.all(axis=0).any() or not moves.any(axis=1).all():
        return None
    factors = []
    for coordinate, own in zip(cube, (moves[0], ~moves[0]), strict=True):
        levels = coordinate[tuple(slice(None) if bit else 0 for bit in own)].ravel()
        factors.append((np.stack([levels, np.zeros_like(levels)]), np.flatnonzero(own)))
    return factors
