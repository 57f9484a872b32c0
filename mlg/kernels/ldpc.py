"""Layered sum-product decoding of many blocks abreast.

Each block has a lane, and the inner loops run across lanes. A block leaves its lane as soon as
its checks hold, and the next one moves in. Beliefs are odds P(0)/P(1) and messages are
tanh(L/2), so an update needs no exponential or logarithm.
"""

import numpy as np

from mlg.arrays import Array
from mlg.kernels.density import exp
from mlg.kernels.runtime import inline, kernel

LANES = 64  # fewer leave the loops too short, and more spill out of the cache
_MOST_LLR = 20.0  # of the channel, as in Sionna's decoder
_ONE = np.float32(1)
_SUREST = np.float32(1 - 2.0**-22)  # a message of 16 nats; single precision tells no more apart
_LEAST_ODDS, _MOST_ODDS = np.float32(1e-24), np.float32(1e24)  # far beyond any one message


# Each loop below touches few arrays, or the compiler would not vectorise it.
@inline
def _withdraw(odds: Array, sent: Array, started: Array, lean: Array) -> None:
    """Take a check's last message out of a belief. A new block has had none yet."""
    for lane in range(len(odds)):
        old = sent[lane] * started[lane]
        odds[lane] *= (_ONE - old) / (_ONE + old)
    for lane in range(len(odds)):
        lean[lane] = (odds[lane] - _ONE) / (odds[lane] + _ONE)


@inline
def _multiply(first: Array, second: Array, out: Array) -> None:
    for lane in range(len(out)):
        out[lane] = first[lane] * second[lane]


@inline
def _deliver(odds: Array, sent: Array) -> None:
    for lane in range(len(odds)):
        belief = odds[lane] * (_ONE + sent[lane]) / (_ONE - sent[lane])
        belief = belief if belief < _MOST_ODDS else _MOST_ODDS
        odds[lane] = belief if belief > _LEAST_ODDS else _LEAST_ODDS


@inline
def _update(variables: Array, odds: Array, sent: Array, started: Array, work: Array) -> None:
    """One check. Each edge gets the product of the others' leanings: those before, and after."""
    lean, before, after, degree = work[0], work[1], work[2], len(variables)
    for edge in range(degree):
        _withdraw(odds[variables[edge]], sent[edge], started, lean[edge])
        _multiply(before[edge], lean[edge], before[edge + 1])
    for back in range(degree):
        edge = degree - 1 - back
        _multiply(before[edge], after[back], sent[edge])
        _multiply(after[back], lean[edge], after[back + 1])
        _deliver(odds[variables[edge]], sent[edge])


@inline
def _check(edges: Array, variables: Array, odds: Array, signs: Array, broken: Array) -> None:
    """Mark the lanes in which a check fails, or a bit is still undecided."""
    broken[0], words = 0, signs.view(np.uint64)
    for variable in range(np.uint64(len(odds))):
        for lane in range(np.uint64(odds.shape[1])):
            signs[variable, lane] = odds[variable, lane] < _ONE
            broken[0, lane] |= odds[variable, lane] == _ONE
    marks = broken.view(np.uint64)
    for check in range(len(edges) - 1):
        for word in range(LANES // 8):
            parity = np.uint64(0)
            for edge in range(np.uint64(edges[check]), np.uint64(edges[check + 1])):
                parity ^= words[variables[edge], word]
            marks[0, word] |= parity


@kernel
def decode(
    edges: Array,
    variables: Array,
    carried: Array,
    count: int,
    llr: Array,
    scrambler: Array,
    scale: float,
    iterations: int,
    out: Array,
) -> None:
    """Decode ``llr`` [blocks, bits] into ``out`` [blocks, k]: 1, 0, or −1 where undecided.

    Check c joins ``variables[edges[c]:edges[c + 1]]``, of ``count`` in all. Bit j of a block is
    variable ``carried[j]``, plus ``scrambler[block, j]``. Padding carries variable ``count``.
    """
    odds = np.ones((count + 1, LANES), np.float32)
    sent = np.zeros((len(variables), LANES), np.float32)
    work = np.ones((3, np.diff(edges).max() + 1, LANES), np.float32)
    work[2], started = _SUREST, np.zeros(LANES, np.float32)
    signs, broken = np.zeros((count, LANES), np.uint8), np.zeros((1, LANES), np.uint8)
    blocks, ages = np.full(LANES, -1), np.zeros(LANES, np.int64)
    received, waiting, busy = np.empty(llr.shape[1], np.float32), 0, 0
    punctured = np.ones(count + 1, np.bool_)
    punctured[carried] = False
    unheard = np.flatnonzero(punctured)
    while waiting < len(llr) or busy:
        for lane in range(LANES):
            if blocks[lane] < 0 and waiting < len(llr):
                for j in range(len(received)):
                    value = min(max(scale * llr[waiting, j], -_MOST_LLR), _MOST_LLR)
                    received[j] = exp(value if scrambler[waiting, j] else -value)
                for j in range(len(received)):
                    odds[carried[j], lane] = received[j]
                for variable in unheard:
                    odds[variable, lane] = _ONE
                blocks[lane], ages[lane], waiting, busy = waiting, 0, waiting + 1, busy + 1
            started[lane] = ages[lane] > 0
        for check in range(len(edges) - 1):
            first, last = edges[check], edges[check + 1]
            _update(variables[first:last], odds, sent[first:last], started, work)
        _check(edges, variables, odds[:count], signs, broken)
        for lane in range(LANES):
            ages[lane] += 1
            if blocks[lane] >= 0 and (ages[lane] >= iterations or not broken[0, lane]):
                for j in range(out.shape[1]):
                    out[blocks[lane], j] = -1 if odds[j, lane] == _ONE else signs[j, lane]
                blocks[lane], busy = -1, busy - 1
