"""Where descents start: standard shapes, random clouds, and changes to a good design."""

import numpy as np

from mlg.arrays import Complexes, Floats
from mlg.constellations import geometry, labelling
from mlg.constellations.constellation import Constellation
from mlg.search.constraints import normalised
from mlg.search.problem import Problem, as_array

# The shares of moves that relocate points and that add noise. The rest rotate or reflect.
_RELOCATE, _PERTURB = 0.6, 0.25
_CLOUD = 0.8  # the spread of the places that a point may be moved to
_CENTRAL = 0.3  # how much a place near the origin, which costs less energy, is preferred


def standard_shapes(problem: Problem) -> list[Floats]:
    """Where labels count, every product of two Gray codes, in Cartesian and in polar form."""
    order = problem.order
    if not problem.labelled:
        shapes = [problem.lattice, Constellation.psk(order), Constellation.pam(order)]
        shapes += [Constellation.qam(order)] if labelling.has_bits(order) else []
        return [as_array(x) for x in shapes]
    found = [problem.as_start(Constellation.qam(order))]
    for rows in reversed([2**k for k in range((order.bit_length() + 1) // 2)]):
        columns = order // rows
        by_label = labelling.gray_grid(columns, rows).argsort()
        # Rings that hold equal shares of a Gaussian.
        radii = np.sqrt(-np.log1p(-(np.arange(rows) + 0.5) / rows))
        polar = geometry.psk(columns, 0.5)[:, None] * radii
        grid = geometry.pam(columns)[:, None] + 1j * geometry.pam(rows)
        found += [_pairs(x.ravel()[by_label]) for x in (polar, grid)]
    return found


def scattered(order: int, rng: np.random.Generator) -> Floats:
    """Random points in a cloud of random shape: good designs are often far from round."""
    return normalised(_rotated(rng.normal(size=(order, 2)) * [1, rng.uniform(0.2, 1)], rng))


def folded(order: int, rng: np.random.Generator) -> Floats:
    """A labelled start: each bit, at random, reflects the points so far in a line beside them."""
    points = np.zeros(1, np.complex128)
    while len(points) < order:
        square = rng.random() < 0.8
        points = points * np.exp(0.5j * np.pi * (rng.integers(4) if square else 4 * rng.random()))
        points = points - points.real.min() + rng.choice([0.3, 1, 1, 2]) - 1j * points.imag.mean()
        points = np.append(points, -points.conj())
    return _pairs(points)


def varied(points: Floats, problem: Problem, rng: np.random.Generator) -> Floats:
    points, move, order = points.copy(), rng.random(), problem.order
    if move < _RELOCATE and problem.labelled:
        _exchange_labels(points, rng)
    elif move < _RELOCATE:
        for index in rng.choice(order, rng.integers(1, 3), replace=False):
            # The roomiest of a few places is likely to be a hole in the pattern.
            places = rng.normal(0, _CLOUD, (rng.integers(1, 8), 2))
            room = np.linalg.norm(places[:, None] - points, axis=2).min(axis=1)
            points[index] = places[np.argmax(room - _CENTRAL * np.linalg.norm(places, axis=1))]
    elif move < _RELOCATE + _PERTURB:
        most = 1.0 if problem.labelled else 0.4
        points += rng.normal(0, problem.spacing * rng.uniform(0.1, most), points.shape)
    else:
        points = _rotated(points * [1, rng.choice([-1, 1])], rng)
    return normalised(points)


def _exchange_labels(points: Floats, rng: np.random.Generator) -> None:
    """Between two neighbours, or between all pairs that differ from them in the same few bits."""
    labels, first = np.arange(len(points)), rng.integers(len(points))
    nearest = np.argsort(np.linalg.norm(points - points[first], axis=1))
    difference = first ^ nearest[min(int(rng.integers(1, 7)), len(points) - 1)]
    # The labels that agree with the first in these bits take part.
    fixed = rng.integers(len(points)) | rng.integers(len(points)) if rng.random() < 0.7 else -1
    chosen = labels[((labels ^ first) & fixed & ~difference == 0)]
    chosen = chosen[np.isin((chosen ^ first) & difference, (0, difference))]
    points[chosen] = points[chosen ^ difference]


def _rotated(points: Floats, rng: np.random.Generator) -> Floats:
    angle = rng.uniform(0, 2 * np.pi)
    cos, sin = np.cos(angle), np.sin(angle)
    return np.asarray(points @ np.array([[cos, sin], [-sin, cos]]))


def _pairs(points: Complexes) -> Floats:
    return normalised(np.stack([points.real, points.imag], axis=1))
