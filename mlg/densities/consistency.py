"""Whether a density integrates to 1, and whether samples follow it."""

import numpy as np

from mlg.arrays import Array, Complexes, Floats
from mlg.densities.density import Extent
from mlg.densities.mesh import Mesh
from mlg.kernels.density import CompiledDensity, evaluate

DRAWS = 2**15
_CUTOFF = 1e-9  # probability of a cell that is left out
_MASS_TOLERANCE = 5e-4  # half the evaluator's default
_SIGNIFICANT = 6.5  # standard errors: a right density fails one check in about a billion
_LEVELS = np.array([0.005, 0.02, *np.arange(1, 16) / 16, 0.98, 0.995])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def fault(pdf: CompiledDensity, extent: Extent, draws: Complexes) -> str:
    """What is wrong and how to mend it, or nothing."""
    mesh = Mesh(pdf, extent, np.zeros((2, 1)))
    cells = mesh.resolve(mesh.root(), _CUTOFF)[0]
    unit: Array = (_NODES[:, None] + 1 + 1j * (_NODES + 1)).ravel() / 2
    weights = np.outer(_WEIGHTS, _WEIGHTS).ravel() / 4
    masses = _times_area(pdf, cells[:, None], _placed(cells[:, None], unit)) @ weights
    if not abs(masses.sum() - 1) < _MASS_TOLERANCE:
        return f"integrates to {masses.sum():.4g}, not 1; check its normalising constant"

    # Importance sampling: cells by their mass, and then evenly within them.
    rng = np.random.default_rng(0)
    chosen = np.arange(len(cells)).repeat(rng.multinomial(DRAWS, masses / masses.sum()))
    modelled = _placed(cells[chosen], rng.random(2 * DRAWS).view(np.complex128))
    weights = _times_area(pdf, cells[chosen], modelled) / masses[chosen]
    for (name, drawn), (_, own) in zip(_views(pdf, draws), _views(pdf, modelled), strict=True):
        if (gap := _gap(drawn, own, weights / weights.sum())) > 0:
            return (
                f"disagrees with the channel's samples: the distributions of {name} differ by "
                f"{gap:.2g}; it must be the density of I + N, with noise of power 1"
            )
    return ""


def _placed(cells: Floats, unit: Complexes) -> Complexes:
    """Places in the unit square, moved into cells."""
    u, v = cells[..., 0] + cells[..., 2] * unit.real, cells[..., 1] + cells[..., 3] * unit.imag
    return u + 1j * v


def _times_area(pdf: CompiledDensity, cells: Floats, places: Complexes) -> Floats:
    values = np.exp(np.minimum(evaluate(pdf, places.ravel()), 100)).reshape(places.shape)
    return np.asarray(values * cells[..., 2] * cells[..., 3])


def _views(pdf: CompiledDensity, z: Complexes) -> list[tuple[str, Floats]]:
    return [
        ("the real part", z.real),
        ("the imaginary part", z.imag),
        ("their product", z.real * z.imag),
        ("the envelope", np.abs(z)),
        ("the log density", evaluate(pdf, z)),
    ]


def _gap(drawn: Floats, modelled: Floats, weights: Floats) -> float:
    """The largest difference between two distribution functions that chance cannot explain."""
    edges = np.quantile(drawn, _LEVELS)
    bins = np.searchsorted(edges, modelled)
    below, squares = (np.bincount(bins, w, len(edges) + 1).cumsum() for w in (weights, weights**2))
    share, squared = below[:-1], squares[:-1]
    of_weights = squared * (1 - share) ** 2 + (squares[-1] - squared) * share**2
    error = np.sqrt(_LEVELS * (1 - _LEVELS) / len(drawn) + of_weights)
    gaps = abs(share - _LEVELS)
    return float(gaps[gaps > _SIGNIFICANT * error].max(initial=0.0))
