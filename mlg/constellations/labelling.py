"""Which bit pattern each point carries."""

import math
import time

import numpy as np

from mlg.arrays import Complexes, Floats, Integers

_SWITCHING_MAX_ORDER = 256


def has_bits(order: int) -> bool:
    return order & (order - 1) == 0


def bits_of(labels: Integers) -> Integers:
    """``[M]`` to ``[M, log2 M]``, the leading bit first."""
    return (labels[:, None] >> np.arange(len(labels).bit_length() - 1)[::-1]) & 1


def gray(order: int) -> Integers:
    """The reflected Gray code; plain counting where the order is no power of two."""
    index = np.arange(order)
    return index ^ (index >> 1) if has_bits(order) else index


def gray_grid(columns: int, rows: int) -> Integers:
    """A Gray code on each axis, column by column; the leading bits name the column."""
    return np.ravel(gray(columns)[:, None] * rows + gray(rows))


def hamming(a: Integers, b: Integers) -> Integers:
    """The number of bits in which labels differ."""
    return np.asarray(np.bitwise_count(a ^ b), np.int64)


def on_gray_grid(points: Complexes) -> Integers:
    """Equal shares of the points go to each column of a Gray grid, sorted upwards within it."""
    rows = 2 ** ((len(points).bit_length() - 1) // 2)
    columns = np.lexsort((points.imag, points.real)).reshape(-1, rows)
    places = np.take_along_axis(columns, np.argsort(points.imag[columns], kind="stable"), axis=1)
    return gray_grid(len(points) // rows, rows)[np.argsort(places.ravel())]


def quasi_gray(points: Complexes) -> Integers:
    """Labels under which near neighbours differ in few bits, for irregular geometries."""
    order = len(points)
    if not has_bits(order):
        return np.arange(order)
    points = np.round(points, 9)
    labels = on_gray_grid(points)
    if order > _SWITCHING_MAX_ORDER:
        return labels
    squared = abs(points[:, None] - points) ** 2 + np.diag(np.full(order, np.inf))
    # Whole-number weights make the search exact, so labels do not depend on the platform.
    return binary_switching(np.round(1e4 * np.exp(3 * (1 - squared / squared.min()))), labels)


def binary_switching(
    weights: Floats, start: Integers, kicks: int = 200, seconds: float = math.inf
) -> Integers:
    """Lower Σ weights[i, j]·hamming(label i, label j) by swapping labels. Never worse than start.

    While ``seconds`` last, each of ``kicks`` shuffles a few labels of the best, and descends.
    """
    weights = weights + weights.T
    np.fill_diagonal(weights, 0)
    rng, deadline = np.random.default_rng(0), time.perf_counter() + seconds
    best, best_cost = _descend(weights, start.copy())
    for _ in range(kicks):
        if time.perf_counter() > deadline:
            break
        labels = best.copy()
        chosen = rng.permutation(len(labels))[:6]
        labels[chosen] = labels[np.roll(chosen, 1)]
        labels, cost = _descend(weights, labels)
        if cost < best_cost:
            best, best_cost = labels, cost
    return best


def _descend(weights: Floats, labels: Integers) -> tuple[Integers, float]:
    """Make the best swap until none helps."""
    while True:
        distance = hamming(labels[:, None], labels).astype(np.float64)
        borrowed = weights @ distance  # [i, j]: the cost of point i if it had point j's label
        own = np.diag(borrowed)
        change = borrowed + borrowed.T - own[:, None] - own + 2 * weights * distance
        i, j = np.unravel_index(change.argmin(), change.shape)
        if change[i, j] >= -1e-12 * own.sum():
            return labels, float(own.sum())
        labels[[i, j]] = labels[[j, i]]
