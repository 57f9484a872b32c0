"""The compiled twin of ``Surrogate.loss``: a design's loss and its gradient in the points.

At each node, the loss is Σ sent·cost over the symbols. ``sent`` is a symbol's probability there,
and ``cost`` follows from ``chance``, the detector's soft decision. A symbol's index is its label.
"""

import math

import numpy as np

from mlg.arrays import Floats
from mlg.kernels.density import Law, exp, softplus
from mlg.kernels.runtime import inline, kernel
from mlg.kernels.slopes import fill

BLOCK = 128  # nodes summed together, so that results do not depend on the number of threads
SEP, BER, MI, GMI = range(4)
_TINY = 1e-300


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
def design_loss(
    start: int,
    stop: int,
    objective: int,
    truth: Law,
    belief: Law,
    matched: bool,
    nodes: Floats,
    points: Floats,
    temperature: float,
    scales: Floats,
    out: Floats,
) -> None:
    """For ``points`` [sets, M, 2] and ``nodes`` [3, n], fill ``out`` [sets, blocks, M + 1, 3].

    Its last axis holds a symbol's share of the loss, and the whole loss's derivatives in that
    point. Row M holds 0, and two derivatives in the scale of the LLRs. Rates are in nats, and the
    BER counts bits. If ``matched``, the two laws are one.
    """
    order, blocks = points.shape[1], out.shape[1]
    bits = round(math.log2(order)) if objective in (BER, GMI) else 0
    true, own = np.empty((order, 3, BLOCK)), np.empty((order, 3, BLOCK))
    believed = true if matched else own
    sent, chance = np.empty((order, BLOCK)), np.empty((order, BLOCK))
    sums, terms = np.empty((bits, 2, 2, BLOCK)), np.empty((bits, 2, 2, BLOCK))
    top, norm, mean, cost, pull = np.empty((5, BLOCK))
    for task in range(start, stop):
        which, block = divmod(task, blocks)
        part = slice(block * BLOCK, (block + 1) * BLOCK)
        u, v, weight, result = nodes[0][part], nodes[1][part], nodes[2][part], out[which, block]
        for n in range(BLOCK):
            top[n], norm[n], mean[n] = -np.inf, 0.0, 0.0
        for i in range(order):
            fill(truth, u, v, points[which, i, 0], points[which, i, 1], true[i])
            if not matched:
                fill(belief, u, v, points[which, i, 0], points[which, i, 1], own[i])
            for n in range(len(u)):
                top[n] = max(top[n], believed[i, 0, n])
        for i in range(order):
            for n in range(len(u)):
                sent[i, n] = weight[n] * exp(true[i, 0, n])
            for n in range(len(u)):
                chance[i, n] = exp((believed[i, 0, n] - top[n]) / temperature)
            _add(chance[i], norm)
        for n in range(len(u)):
            top[n], norm[n] = top[n] + math.log(norm[n]), 1 / norm[n]
        _clear(sums.reshape(-1))
        for i in range(order):
            for n in range(len(u)):
                chance[i, n] *= norm[n]
            for bit in range(bits):
                _add(sent[i], sums[bit, (i >> bit) & 1, 0])
                _add(chance[i], sums[bit, (i >> bit) & 1, 1])
        _clear(result[order])
        for bit in range(bits):
            _by_bit(objective, scales[which], sums[bit], terms[bit], result[order])
            for n in range(len(u)):
                mean[n] += terms[bit, 0, 1, n] * sums[bit, 0, 1, n]
                mean[n] += terms[bit, 1, 1, n] * sums[bit, 1, 1, n]
        for i in range(order if objective == SEP else 0):
            for n in range(len(u)):
                mean[n] -= sent[i, n] * chance[i, n]
        for i in range(order):
            # ``pull`` is the loss's derivative in this symbol's chance, and ``mean`` its mean.
            _clear(cost)
            _clear(pull)
            for bit in range(bits):
                _add(terms[bit, (i >> bit) & 1, 0], cost)
                _add(terms[bit, (i >> bit) & 1, 1], pull)
            for n in range(len(u) if objective == SEP else 0):
                cost[n], pull[n] = 1 - chance[i, n], -sent[i, n]
            for n in range(len(u) if objective == MI else 0):
                cost[n] = top[n] - true[i, 0, n]
            total = by_x = by_y = 0.0
            for n in range(len(u)):
                lost = sent[i, n] * cost[n]
                by_score = chance[i, n] * (pull[n] - mean[n]) / temperature
                total += lost
                by_x -= by_score * believed[i, 1, n] + lost * true[i, 1, n]
                by_y -= by_score * believed[i, 2, n] + lost * true[i, 2, n]
            result[i, 0], result[i, 1], result[i, 2] = total, by_x, by_y
