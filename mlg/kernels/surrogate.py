"""The compiled twin of ``Surrogate.loss``: a design's loss and its gradient in the points.

A node is a point of a grid, or a random sample. At each node, the loss is Σ sent·cost over the
symbols. ``sent`` is a symbol's probability there, and ``cost`` follows from ``chance``, the
detector's soft decision. A symbol's index is its label.

Both kernels take ``points`` [sets, M, 2] and fill ``out`` [sets, blocks, M + 1, 3]. Its last axis
holds a symbol's share of the loss, and the whole loss's derivatives in that point. Row M holds 0,
and two derivatives in the scale of the LLRs. Rates are in nats, and the BER counts bits.
"""

import math
from typing import NamedTuple

import numpy as np

from mlg.arrays import Floats, Integers
from mlg.kernels.density import CompiledDensity, exp, softplus
from mlg.kernels.runtime import inline, kernel
from mlg.kernels.slopes import fill

BLOCK = 128  # nodes summed together, so that results do not depend on the number of threads
SEP, BER, MI, GMI = range(4)
_TINY = 1e-300


class _Work(NamedTuple):
    """For one block of nodes, which are the last axis of each array."""

    scores: Floats  # [M, 3]: the detector's ln f, and its derivatives in the residual
    sent: Floats  # [M]
    lost: Floats  # [M]: each symbol's share of the loss
    by_score: Floats  # [M]: the loss's derivative in each symbol's ln f
    chance: Floats  # [M]
    sums: Floats  # [bits, 2, 2], and so are the terms: see ``_by_bit``
    terms: Floats
    rows: Floats  # [5]


@kernel
def _work(objective: int, order: int) -> _Work:
    bits = round(math.log2(order)) if objective in (BER, GMI) else 0
    by_symbol, by_bit = np.empty((4, order, BLOCK)), np.empty((2, bits, 2, 2, BLOCK))
    sent, lost, by_score, chance = by_symbol[0], by_symbol[1], by_symbol[2], by_symbol[3]
    scores, rows = np.empty((order, 3, BLOCK)), np.empty((5, BLOCK))
    return _Work(scores, sent, lost, by_score, chance, by_bit[0], by_bit[1], rows)


@inline
def _add(values: Floats, total: Floats) -> None:
    for n in range(len(values)):
        total[n] += values[n]


@inline
def _clear(values: Floats) -> None:
    for n in range(len(values)):
        values[n] = 0.0


@inline
def _by_bit(objective: int, scale: float, sums: Floats, terms: Floats, by_scale: Floats) -> None:
    """For one bit. ``sums[value]`` holds sent and chance, over the symbols with that value.

    ``terms[value]`` gets the cost of sending that value, and the loss's derivative in its chance.
    """
    for n in range(sums.shape[2]):
        zeros, ones = sums[0, 0, n], sums[1, 0, n]
        for_zero, for_one = sums[0, 1, n] + _TINY, sums[1, 1, n] + _TINY
        if objective == BER:
            terms[0, 0, n], terms[1, 0, n] = for_one, for_zero
            terms[0, 1, n], terms[1, 1, n] = ones, zeros
            continue
        llr = math.log(for_one / for_zero)
        cost = softplus(-scale * llr)
        terms[0, 0, n], terms[1, 0, n] = cost + scale * llr, cost
        sure = exp(-cost)
        pull = (zeros + ones) * sure - ones
        terms[0, 1, n], terms[1, 1, n] = -scale * pull / for_zero, scale * pull / for_one
        by_scale[1] += pull * llr
        by_scale[2] += (zeros + ones) * sure * (1 - sure) * llr * llr


@kernel
def _decide(
    objective: int, temperature: float, scale: float, work: _Work, by_scale: Floats
) -> None:
    """From ``scores`` and ``sent`` to ``lost`` and ``by_score``."""
    scores, sent, lost, by_score, chance, sums, terms, rows = work
    top, norm, mean, cost, pull = rows[0], rows[1], rows[2], rows[3], rows[4]
    order, bits, count = len(sent), len(sums), len(top)
    for n in range(count):
        top[n], norm[n], mean[n] = -np.inf, 0.0, 0.0
    for i in range(order):
        for n in range(count):
            top[n] = max(top[n], scores[i, 0, n])
    for i in range(order):
        for n in range(count):
            chance[i, n] = exp((scores[i, 0, n] - top[n]) / temperature)
        _add(chance[i], norm)
    for n in range(count):
        top[n], norm[n] = top[n] + math.log(norm[n]), 1 / norm[n]
    _clear(sums.reshape(-1))
    for i in range(order):
        for n in range(count):
            chance[i, n] *= norm[n]
        for bit in range(bits):
            _add(sent[i], sums[bit, (i >> bit) & 1, 0])
            _add(chance[i], sums[bit, (i >> bit) & 1, 1])
    _clear(by_scale)
    for bit in range(bits):
        _by_bit(objective, scale, sums[bit], terms[bit], by_scale)
        for n in range(count):
            mean[n] += terms[bit, 0, 1, n] * sums[bit, 0, 1, n]
            mean[n] += terms[bit, 1, 1, n] * sums[bit, 1, 1, n]
    for i in range(order):
        for n in range(count if objective == SEP else 0):
            mean[n] -= sent[i, n] * chance[i, n]
        for n in range(count if objective == MI else 0):
            mean[n] -= sent[i, n]
    for i in range(order):
        # ``pull`` is the loss's derivative in this symbol's chance, and ``mean`` its mean.
        _clear(cost)
        _clear(pull)
        for bit in range(bits):
            _add(terms[bit, (i >> bit) & 1, 0], cost)
            _add(terms[bit, (i >> bit) & 1, 1], pull)
        for n in range(count if objective == SEP else 0):
            cost[n], pull[n] = 1 - chance[i, n], -sent[i, n]
        for n in range(count):
            by_score[i, n] = chance[i, n] * (pull[n] - mean[n]) / temperature
        for n in range(count if objective == MI else 0):
            cost[n] = top[n] - scores[i, 0, n]
            by_score[i, n] -= sent[i, n]
        for n in range(count):
            lost[i, n] = sent[i, n] * cost[n]


@kernel
def grid_loss(
    start: int,
    stop: int,
    objective: int,
    points: Floats,
    temperature: float,
    scales: Floats,
    out: Floats,
    truth: CompiledDensity,
    assumed: CompiledDensity,
    matched: bool,
    nodes: Floats,
) -> None:
    """``nodes`` [3, n] are I, Q and weight. If ``matched``, the two densities are the same."""
    order, blocks = points.shape[1], out.shape[1]
    work = _work(objective, order)
    scores, sent, lost, by_score = work.scores, work.sent, work.lost, work.by_score
    true = scores if matched else np.empty_like(scores)
    for task in range(start, stop):
        which, block = divmod(task, blocks)
        part = slice(block * BLOCK, (block + 1) * BLOCK)
        u, v, weight, result = nodes[0][part], nodes[1][part], nodes[2][part], out[which, block]
        for i in range(order):
            fill(truth, u, v, points[which, i, 0], points[which, i, 1], true[i])
            if not matched:
                fill(assumed, u, v, points[which, i, 0], points[which, i, 1], scores[i])
            for n in range(len(u)):
                sent[i, n] = weight[n] * exp(true[i, 0, n])
        _decide(objective, temperature, scales[which], work, result[order])
        for i in range(order):
            total = by_x = by_y = 0.0
            for n in range(len(u)):
                total += lost[i, n]
                by_x -= by_score[i, n] * scores[i, 1, n] + lost[i, n] * true[i, 1, n]
                by_y -= by_score[i, n] * scores[i, 2, n] + lost[i, n] * true[i, 2, n]
            result[i, 0], result[i, 1], result[i, 2] = total, by_x, by_y


@kernel
def sampled_loss(
    start: int,
    stop: int,
    objective: int,
    points: Floats,
    temperature: float,
    scales: Floats,
    out: Floats,
    assumed: CompiledDensity,
    samples: Floats,
    symbols: Integers,
) -> None:
    """``samples`` [5, n] are I and Q of the disturbance, I and Q of the gain, and a weight."""
    order, blocks = points.shape[1], out.shape[1]
    work = _work(objective, order)
    scores, sent, lost, by_score = work.scores, work.sent, work.lost, work.by_score
    y_i, y_q, u, v = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    back_x, back_y = np.empty(BLOCK), np.empty(BLOCK)
    for task in range(start, stop):
        which, block = divmod(task, blocks)
        part, result = slice(block * BLOCK, (block + 1) * BLOCK), out[which, block]
        a, b, weight, own = samples[2][part], samples[3][part], samples[4][part], symbols[part]
        for n in range(len(own)):
            x, y = points[which, own[n], 0], points[which, own[n], 1]
            y_i[n] = samples[0, block * BLOCK + n] + a[n] * x - b[n] * y
            y_q[n] = samples[1, block * BLOCK + n] + a[n] * y + b[n] * x
        for i in range(order):
            x, y = points[which, i, 0], points[which, i, 1]
            for n in range(len(own)):
                u[n], v[n] = y_i[n] - (a[n] * x - b[n] * y), y_q[n] - (a[n] * y + b[n] * x)
            for n in range(len(own)):
                sent[i, n] = weight[n] if own[n] == i else 0.0
            fill(assumed, u, v, 0.0, 0.0, scores[i])
        _decide(objective, temperature, scales[which], work, result[order])
        # A point moves its own residual one way. The point that was sent moves all the other way.
        _clear(back_x)
        _clear(back_y)
        for i in range(order):
            total = by_x = by_y = 0.0
            for n in range(len(own)):
                along_x = by_score[i, n] * (a[n] * scores[i, 1, n] + b[n] * scores[i, 2, n])
                along_y = by_score[i, n] * (a[n] * scores[i, 2, n] - b[n] * scores[i, 1, n])
                total, by_x, by_y = total + lost[i, n], by_x - along_x, by_y - along_y
                back_x[n], back_y[n] = back_x[n] + along_x, back_y[n] + along_y
            result[i, 0], result[i, 1], result[i, 2] = total, by_x, by_y
        for n in range(len(own)):
            result[own[n], 1] += back_x[n]
            result[own[n], 2] += back_y[n]
