"""Single-precision LLRs at a cost that does not depend on the density, and hardly on the order."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from mlg.arrays import Array, Complexes, Floats
from mlg.execution.threads import spread
from mlg.kernels.llr_map import TERMS, TILE, look_up

# Of max(1, |LLR|), as the dropped coefficients estimate it. A third of what is promised.
_TOLERANCE = 3e-4
_CUTS = (1, 2, 4, 8)  # patches to a tile's side
_COVERED = 2.5  # RMS residuals beyond the points; about one sample in a thousand falls further out
_MOST_SIDE = 128  # tiles
_MOST_PATCHES, _PATCHES_PER_TILE = 2**17, 32  # 8 MB for each bit, and set-up in proportion
_LEAST_SAMPLES, _SAMPLES_PER_TILE = 2**17, 64  # below either, the set-up would not pay
_FITTED_AT_ONCE = 2**12

_NODES = chebyshev.chebpts2(TERMS + 2)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS + 1))
# Column k is the Chebyshev polynomial Tₖ(2x − 1), in powers of x.
_TO_POWERS = np.array([[1, -1, 1, -1], [0, 2, -8, 18], [0, 0, 8, -48], [0, 0, 0, 32]])

Exact = Callable[[Array], Array]  # from complex [n] to LLRs [n, bits]


class LLRMap:
    """Cubic patches over the plane, fitted when they are first needed."""

    def __init__(self, points: Floats, power: float) -> None:
        """``points`` are as received, and ``power`` is that of the interference."""
        outermost = float(abs(points).max())
        half = outermost + _COVERED * math.sqrt(1 + power)
        self._side = min(math.ceil(2 * half / TILE), _MOST_SIDE)
        self._covers_points = 2 * outermost < self._side * TILE
        self._fitted: tuple[Array, Array] | None = None

    def pays_for(self, samples: int) -> bool:
        least = max(_LEAST_SAMPLES, _SAMPLES_PER_TILE * self._side**2)
        return self._covers_points and samples >= least

    def __call__(self, y: Array, exact: Exact) -> Array:
        """``exact`` is what the patches follow, and serves wherever none is accurate."""
        tiles, patches = self._fitted = self._fitted or self._fit(exact)
        out = np.empty((len(y), patches.shape[2] // TERMS), np.float32)
        missed = np.empty(len(y), np.bool_)
        spread(look_up, len(y), 4, tiles, patches, y, out, missed)
        left = np.flatnonzero(missed)
        out[left] = exact(y[left])
        return out

    def _fit(self, exact: Exact) -> tuple[Array, Array]:
        """Cut tiles ever finer until their patches hold, the central ones first."""
        ticks = (np.arange(self._side) - self._side / 2) * TILE
        corners = (ticks[:, None] + 1j * ticks).ravel()
        pending = np.argsort(abs(corners), kind="stable")
        room = min(_MOST_PATCHES, _PATCHES_PER_TILE * len(corners))
        tiles, kept = np.zeros((len(corners), 2), np.uint32), list[Array]()
        for cuts, finer in zip(_CUTS, [*_CUTS[1:], 0], strict=True):
            steps = np.arange(cuts) * TILE / cuts
            own = (corners[pending, None, None] + steps[:, None] + 1j * steps).ravel()
            parts = np.array_split(own, 1 + len(own) // _FITTED_AT_ONCE)
            patches = np.concatenate([_patches(exact, part, TILE / cuts) for part in parts])
            failed = np.isnan(patches[:, 0, 0]).reshape(len(pending), cuts**2).any(axis=1)
            room -= len(patches)
            onward = failed & (failed.cumsum() * finer**2 <= room) & (finer > 0)
            kept = kept or [np.full((1, *patches.shape[1:]), np.nan, np.float32)]
            done = pending[~onward]
            tiles[done, 0] = sum(map(len, kept)) + cuts**2 * np.arange(len(done))
            tiles[done, 1] = cuts
            kept.append(patches[np.repeat(~onward, cuts**2)])
            pending = pending[onward]
        return tiles.reshape(self._side, self._side, 2), np.concatenate(kept)


def _patches(exact: Exact, corners: Complexes, width: float) -> Array:
    """One for each square with such a lower left corner; NaN if it misses the tolerance."""
    offsets = (_NODES + 1) * width / 2
    nodes = corners[:, None, None] + offsets[:, None] + 1j * offsets
    values = exact(nodes.ravel())
    bits = values.shape[1]
    values = values.reshape(len(corners), offsets.size**2, bits).transpose(0, 2, 1)
    values = values.reshape(-1, offsets.size**2)
    series = (values @ np.kron(_TO_SERIES, _TO_SERIES).T).reshape(-1, *nodes.shape[1:])
    own = series[:, :TERMS, :TERMS].reshape(-1, TERMS**2)
    error = abs(series).sum(axis=(1, 2)) - abs(own).sum(axis=1)
    least = np.maximum(np.maximum(values.min(axis=1), -values.max(axis=1)), 1)
    powers = (own @ np.kron(_TO_POWERS, _TO_POWERS).T).reshape(-1, bits, TERMS, TERMS)
    powers[~(error <= _TOLERANCE * least).reshape(-1, bits).all(axis=1)] = np.nan
    return np.asarray(powers.transpose(0, 2, 1, 3).reshape(-1, TERMS, TERMS * bits), np.float32)
