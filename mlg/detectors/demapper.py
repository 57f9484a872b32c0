"""The compiled routes from samples to LLRs, for one density and one set of labelled points."""

import numpy as np

from mlg.arrays import Array, Floats, Integers, alike, not_finite
from mlg.constellations.labelling import bits_of
from mlg.densities.density import Density
from mlg.detectors.llr_map import LLRMap
from mlg.execution.threads import spread
from mlg.kernels.decisions import NOT_FINITE, UNSURE
from mlg.kernels.density import Samples
from mlg.kernels.faded_llr import SingleDensity, faded_llr
from mlg.kernels.llr import contributors, llr

_LEAST_FACTORED = 16  # a smaller order saves less than the second pass costs
_LEAST_SKIPPING = 256  # a smaller order has few points that are far from any sample
_SQUARE = 8.0  # the side, in units of the noise's RMS, within which samples share their points
_LEAST_IN_SQUARE = 48  # samples, which pay for choosing those points
_MOST_SINGLE_GAIN = 200.0  # beyond, single precision rounds y − √S·h·x too coarsely
_SINGLE_FUNCTIONS = 3  # of a table; ML-G's third harmonic is below 2e-6
_FURTHEST = 1e6  # beyond, rounding would blur a square


class Demapper:
    """Its LLRs are NaN where they rest on tails that are too deep for the density's table."""

    def __init__(self, density: Density, points: Floats) -> None:
        """``points`` are ``[2, M]`` as received, in the order of their labels."""
        self.compiled, self.points, self._bits = density.compiled, points, _label_bits(points)
        self.unsure = False  # whether it has ever given a NaN
        separable = self.compiled.separable and self.compiled.quiet is None
        self._factors = _factors(points) if separable else None
        self.map = LLRMap(points, density.extent.power)

    def __call__(self, samples: Samples) -> Array:
        """Complex ``[n]`` to ``[n, bits]``, at the same precision.

        The input alone picks the route, never what came before, so that results repeat.
        """
        y, h, shifts = samples
        single = y.dtype == np.complex64 and shifts is None
        if h is None and shifts is None:
            return (
                self.map(y, self.exact) if single and self.map.pays_for(len(y)) else self.exact(y)
            )
        if single and self.compiled.patches is None and abs(self.points).max() < _MOST_SINGLE_GAIN:
            return self._faded(samples)
        return self._over(self.points, self._bits, samples)

    def exact(self, y: Array) -> Array:
        if self._factors:
            return self._by_axis(y, self._factors)
        if self.points.shape[1] >= _LEAST_SKIPPING and len(y) > _LEAST_IN_SQUARE:
            return self._by_square(y)
        return self._over(self.points, self._bits, Samples(y))

    def _faded(self, samples: Samples) -> Array:
        (y, h, _), pdf = samples, self.compiled
        assert h is not None
        quiet = -np.inf if pdf.quiet is None else pdf.quiet - pdf.offset
        table = pdf.table.transpose(1, 0, 2)[:_SINGLE_FUNCTIONS].astype(np.float32, order="C")
        decay, ring, scale, quiet = np.array([pdf.decay, pdf.ring, pdf.scale, quiet], np.float32)
        single = SingleDensity(pdf.separable, decay, ring, scale, quiet, table)
        out, missed = np.empty((len(y), len(self._bits)), np.float32), np.empty(len(y), np.bool_)
        points = self.points.astype(np.float32, order="C")
        spread(faded_llr, len(y), points.shape[1] / 4, single, points, y, h, out, missed)
        if len(left := np.flatnonzero(missed)):
            out[left] = self._over(self.points, self._bits, Samples(y[left], h[left]))
        return out

    def _by_axis(self, y: Array, factors: list[tuple[Floats, Integers]]) -> Array:
        out = np.empty((len(y), len(self._bits)), y.real.dtype)
        for part, (levels, own) in zip((y.real, y.imag), factors, strict=True):
            out[:, own] = self._over(levels, _label_bits(levels), Samples(part.astype(y.dtype)))
        return out

    def _by_square(self, y: Array) -> Array:
        out, scattered = np.empty((len(y), len(self._bits)), y.real.dtype), np.ones(len(y), bool)
        corners = _SQUARE * np.floor(np.stack([y.real, y.imag], dtype=np.float64) / _SQUARE)
        squares = [own for own in alike(corners) if len(own) >= _LEAST_IN_SQUARE]
        squares = [own for own in squares if abs(y[own[0]]) < _FURTHEST]

        def fill(start: int, stop: int) -> None:
            for own in squares[start:stop]:
                left, bottom = corners[:, own[0]]
                near = contributors(self.compiled, self.points, self._bits, left, bottom, _SQUARE)
                points, bits = (x.compress(near, axis=1) for x in (self.points, self._bits))
                out[own], scattered[own] = self._over(points, bits, Samples(y[own])), False

        spread(fill, len(squares), _LEAST_IN_SQUARE * self.points.shape[1])
        out[scattered] = self._over(self.points, self._bits, Samples(y[scattered]))
        return out

    def _over(self, points: Floats, bits: Integers, samples: Samples) -> Array:
        y = samples.y
        out, status = np.empty((len(y), len(bits)), y.real.dtype), np.zeros(2, np.bool_)
        arguments = (
            self.compiled,
            points,
            bits,
            samples,
            float(np.finfo(out.dtype).max),
            out,
            status,
        )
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
