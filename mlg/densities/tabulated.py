"""Any log density of the residual, a user's or a network's, as a table for the kernels."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple, SupportsFloat

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import Complexes, Floats, as_tensor, to_numpy
from mlg.densities import consistency
from mlg.densities.density import Accuracy, Density, Extent, within_range
from mlg.densities.patching import Function, PatchFitter
from mlg.densities.spline import SplineDensity
from mlg.densities.table import KNOTS
from mlg.identity import Cache, value_of
from mlg.kernels.density import CompiledDensity, evaluate
from mlg.kernels.patches import Patches, look_up
from mlg.tracing import recording, violated
from mlg.validation import InputError

_FLOOR = -650.0  # e to this is the evaluator's least probability, and clear of underflow
_UNDERFLOWED = -800.0  # what is tabulated where a function gives −∞
# A table first meets each tolerance where errors are likely, and then deepens while it has room.
_FLOORS = (-40.0, -150.0, _FLOOR)
_TOLERANCE, _SINGLE_TOLERANCE, _FALLBACK = 1e-6, 1e-4, 100
_MOST_NEGLECTED = 1e-6
_SET_UP = 2**19  # values, about as many as a usual table takes
_WITNESSES = 2**12
_GROWTH, _MOST_GROWTH = 1.25, 2.0**24  # of the square, in search of its edge


class _Table(NamedTuple):
    compiled: CompiledDensity
    extent: Extent
    accuracy: Accuracy


class TabulatedDensity(Density):
    """``function`` serves torch as it is. The kernels get a table of it, made on first use.

    Args:
        name: what messages call the function.
        draw: gives that many residuals, the same each time, which must follow the density. One that
            is only assumed has none, and gives the RMS of the residuals that it expects.
        tables: where the table is kept, for as long as the value of ``state`` stays the same.
    """

    def __init__(
        self,
        function: Callable[[Tensor], Tensor],
        name: str,
        draw: Callable[[int], Complexes] | SupportsFloat,
        tables: Cache,
        state: Any,
    ) -> None:
        self._function, self._name, self._tables, self._state = function, name, tables, state
        self._sampled = callable(draw)
        self._draw = draw if callable(draw) else partial(_typical, draw)

    def log_prob(self, u: Tensor, v: Tensor) -> Tensor:
        values = self._call(torch.complex(within_range(u), within_range(v)))
        if violated(values < math.inf):
            raise self._unusable("")
        if u.requires_grad and torch.is_grad_enabled() and not values.requires_grad:
            raise InputError(f"gradients need {self._name} to be written in torch throughout")
        # An underflow to −∞ would make NaN of the LLRs.
        return values.to(u.dtype).clamp(min=torch.finfo(u.dtype).min / 4)

    @property
    def compiled(self) -> CompiledDensity:
        return self._table.compiled

    @property
    def extent(self) -> Extent:
        return self._table.extent

    @property
    def accuracy(self) -> Accuracy:
        return self._table.accuracy

    @property
    def set_up(self) -> int:
        return _SET_UP

    @cached_property
    def _table(self) -> _Table:
        return self._tables.get(value_of(self._state), self._tabulate)

    def _tabulate(self) -> _Table:
        draws = self._draw(consistency.DRAWS)
        single = self._raw(draws[:1]).dtype != np.float64
        half, edge = _square(self._floored, 1.1 * float(abs(draws).max()))
        fitter = PatchFitter(self._finite, half, _witnesses(draws[:_WITNESSES]))
        finest = _SINGLE_TOLERANCE if single else _TOLERANCE
        tolerance, floor = _FALLBACK * finest, math.inf
        for goal in [(tolerance, _FLOORS[0]), *((finest, depth) for depth in _FLOORS)]:
            if not fitter.refine(*goal):
                break
            tolerance, floor = goal
        patches = fitter.patches(tolerance, max(floor, edge))
        pdf = CompiledDensity(
            False, 0.0, 0.0, 0.0, 1.0, np.empty((0, 0, 4)), np.empty((0, 2)), patches
        )
        extent = _extent(patches, draws)
        neglected = fitter.mass_beyond(tolerance) + math.exp(min(edge, 0)) * (5 * half) ** 2
        if not neglected < _MOST_NEGLECTED:
            fault = (
                "is too rough or too wide for a table; it must be that of I + N, which is smooth"
            )
        else:
            fault = consistency.fault(pdf, extent, draws) if self._sampled else ""
        named = f"{self._name} {fault}" if fault else None
        return _Table(pdf, extent, Accuracy(fitter.worst(tolerance), neglected, named))

    def _call(self, residuals: Tensor) -> Tensor:
        values = as_tensor(self._name, self._function(residuals))
        if values.is_complex() or (not recording() and values.shape != residuals.shape):
            raise InputError(f"{self._name} must return one real value for each residual")
        return values

    def _raw(self, residuals: Complexes) -> Floats:
        with torch.no_grad(), np.errstate(all="ignore"):
            return to_numpy(self._call(torch.from_numpy(residuals.copy())))

    def _floored(self, residuals: Complexes) -> Floats:
        values = self._raw(residuals).astype(np.float64)
        return np.where(values == -np.inf, _UNDERFLOWED, values)

    def _finite(self, residuals: Complexes) -> Floats:
        values = self._floored(residuals)
        if len(bad := residuals[~np.isfinite(values)]):
            raise self._unusable(f" at {bad[abs(bad).argmin()]:.3g}")
        return values

    def _unusable(self, where: str) -> InputError:
        return InputError(f"{self._name} gave NaN or +∞{where}; keep it in the log domain")


class SplinedDensity(TabulatedDensity):
    """For a function whose owner can give it as a spline, which is far cheaper than patches."""

    def __init__(self, spline: Callable[[], SplineDensity], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._spline = spline

    @property
    def set_up(self) -> int:
        return len(KNOTS)

    def _tabulate(self) -> _Table:
        spline, residuals = self._spline(), self._draw(_WITNESSES).astype(np.complex128)
        values = self._finite(residuals)
        errors = abs(evaluate(spline.compiled, residuals) - values) / np.maximum(1, abs(values))
        return _Table(spline.compiled, spline.extent, Accuracy(float(errors.max())))


def _typical(spread: SupportsFloat, count: int) -> Complexes:
    """Residuals at every scale from the noise's to ``spread``."""
    scales = np.random.default_rng(0).permutation(np.geomspace(1, float(spread), count))
    pairs = np.random.default_rng(1).standard_normal(2 * count, np.float32)
    return np.asarray(scales * (pairs * np.float32(math.sqrt(0.5))).view(np.complex64))


def _square(function: Function, half: float) -> tuple[float, float]:
    """The half-side beyond which the function stays below the floor, and its level there.

    A heavy tail never gets that low, and a formula may overflow first: the square ends there.
    """
    level, limit = _highest_on_edge(function, half), _MOST_GROWTH * half
    while level > _FLOOR and half < limit:
        wider = _highest_on_edge(function, _GROWTH * half)
        if not wider < math.inf:
            break
        half, level = _GROWTH * half, wider
    return half, level


def _highest_on_edge(function: Function, half: float) -> float:
    """A scan of the square's edge, and then a closer one, since a ridge may be narrow."""
    centre, span, highest = 0.0, np.pi, []
    for _ in range(2):
        angles = centre + np.linspace(-span, span, 257)
        way = np.exp(1j * angles)
        values = function(half * way / np.maximum(abs(way.real), abs(way.imag)))
        centre, span = angles[values.argmax()], angles[1] - angles[0]
        highest.append(values.max())
    return float(np.max(highest))


def _witnesses(draws: Complexes) -> Complexes:
    """Samples; the same pushed outwards, to follow ridges into the tails; and a grid over them."""
    mean = draws.mean()
    pushed = mean + (draws - mean) * np.geomspace(1, 16, len(draws))
    ticks = 1.5 * abs(draws).max() * np.linspace(-1, 1, math.isqrt(len(draws)))
    return np.concatenate([draws, pushed, (ticks + 1j * ticks[:, None]).ravel()])


def _extent(patches: Patches, draws: Complexes) -> Extent:
    """Ring and width are those of a Gaussian tail that falls by 5 and 20 nats at the same radii."""
    power, near, far = float(np.mean(abs(draws) ** 2)), 5, 20
    places = (draws.mean() + (draws[:256, None] - draws.mean()) * np.geomspace(0.5, 8, 64)).ravel()
    values = look_up(patches, places)[1]
    inner, outer = (float(abs(places[values > values.max() - x]).max()) for x in (near, far))
    width = (outer - inner) / (math.sqrt(far) - math.sqrt(near))
    width = min(max(width, 1.0), 3 * math.sqrt(power))  # a heavy tail has no width of its own
    ring = max(inner - width * math.sqrt(near), 0.0)
    return Extent(max(power - 1, 0.0), width, ring, patches.half)
