"""Encoding and layered sum-product decoding of a quasi-cyclic LDPC code.

A layer is z checks that share no bit, so the inner loops run across them. Bits are held as odds
P(0)/P(1) and messages as tanh(L/2), so an update needs no exponential or logarithm.

A short code has too few checks in a layer to fill those loops. So several blocks are decoded
abreast, each in a lane: bit i of a column lies at i·lanes + lane. A block leaves its lane as soon
as its checks hold, and the next one moves in.
"""

from typing import NamedTuple

import numpy as np

from mlg.arrays import Array
from mlg.kernels.runtime import inline, kernel
from mlg.kernels.single import exp32

CORE = 4  # layers, which share their four columns of parity bits. Each later one adds its own
_VECTOR = 16  # loops are padded to a multiple of this, so that none ends in scalar code
_LOOP = 256  # checks of all lanes; with fewer, starting a loop costs more than running it
_MOST_LLR = np.float32(20)  # of the channel, as in Sionna's decoder
_ONE = np.float32(1)
_SUREST = np.float32(1 - 2.0**-22)  # a message of 16 nats; single precision tells no more apart
_LEAST_ODDS, _MOST_ODDS = np.float32(1e-24), np.float32(1e24)  # far beyond any one message


class Graph(NamedTuple):
    """A base graph, lifted by ``z``. A codeword is ``[columns, z]``, and opens with k message bits.

    Layer c has the edges ``starts[c]:starts[c + 1]``. Its check i joins bit (i + shift) mod z of
    each edge's column. Filler bits, which are zero, follow the message up to column ``systematic``.
    """

    k: int
    z: int
    systematic: int
    starts: Array
    columns: Array
    shifts: Array


@inline
def _add_rotated(bits: Array, shift: int, out: Array) -> None:
    head, tail = bits[shift:], out[len(out) - shift :]
    for i in range(len(head)):
        out[i] ^= head[i]
    for i in range(len(tail)):
        tail[i] ^= bits[i]


@kernel
def encode(graph: Graph, words: Array) -> None:
    """Fill in the parity bits of ``words`` [blocks, columns, z], which are zero on entry."""
    z, first, starts = graph.z, graph.systematic, graph.starts
    for word in words:
        # The core's checks add up to one rotation of the first parity column: two others cancel.
        total, rotation = np.zeros(z, np.uint8), 0
        for edge in range(starts[CORE]):
            if graph.columns[edge] < first:
                _add_rotated(word[graph.columns[edge]], graph.shifts[edge], total)
            elif graph.columns[edge] == first:
                rotation ^= graph.shifts[edge]
        _add_rotated(total, (z - rotation) % z, word[first])
        # Every layer but the core's last then has one unknown column, its last, which is unrotated.
        for layer in range(len(word) - first):
            last = starts[layer + 1] - 1
            for edge in range(starts[layer], last if layer != CORE - 1 else 0):
                _add_rotated(
                    word[graph.columns[edge]], graph.shifts[edge], word[graph.columns[last]]
                )


@kernel
def accumulate(llr: Array, flipped: Array, places: Array, out: Array) -> None:
    """Add ``llr`` [rows, bits] at ``places`` in each row of ``out``, negated where ``flipped``."""
    for row in range(len(llr)):
        given, flips, total = llr[row], flipped[row], out[row]
        for j in range(len(places)):
            total[places[j]] += given[j] * np.float32(1 - 2 * np.int32(flips[j]))


# Each loop below touches few arrays, or the compiler would not vectorise it.
@inline
def _withdraw(odds: Array, sent: Array, rest: Array, lean: Array) -> None:
    """Take a check's last message out of a bit's odds. ``rest`` still lacks its divisor."""
    for i in range(len(sent)):
        zero, one = odds[i] * (_ONE - sent[i]), _ONE + sent[i]
        rest[i], lean[i] = zero, (zero - one) / (zero + one)


@inline
def _multiply(first: Array, second: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = first[i] * second[i]


@inline
def _deliver(rest: Array, before: Array, after: Array, sent: Array, odds: Array) -> None:
    for i in range(len(sent)):
        message = before[i] * after[i]
        value = rest[i] * (_ONE + message) / ((_ONE + sent[i]) * (_ONE - message))
        value = value if value < _MOST_ODDS else _MOST_ODDS
        sent[i], odds[i] = message, value if value > _LEAST_ODDS else _LEAST_ODDS


@inline
def _repeat(odds: Array, length: int) -> None:
    """A column is held twice in a row, so that any rotation of it is one slice."""
    again = odds[length:]
    for i in range(length):
        again[i] = odds[i]


@inline
def _offset(graph: Graph, edge: int, rotations: Array) -> int:
    """Where an edge's first check finds its bit. Each column stays as it was last rotated."""
    offset: int = graph.shifts[edge] - rotations[graph.columns[edge]]
    return offset + graph.z * (offset < 0)


@inline
def _update(
    graph: Graph, layer: int, lanes: int, odds: Array, rotations: Array, sent: Array, work: Array
) -> None:
    """Each edge gets the product of the others' leanings: those before it, and those after."""
    rest, lean, before, after = work[0], work[1], work[2], work[3]
    first, degree = graph.starts[layer], graph.starts[layer + 1] - graph.starts[layer]
    for n in range(degree):
        seen = odds[graph.columns[first + n], lanes * _offset(graph, first + n, rotations) :]
        _withdraw(seen, sent[first + n], rest[n], lean[n])
        _multiply(before[n], lean[n], before[n + 1])
    for back in range(degree):
        n = degree - 1 - back
        column = graph.columns[first + n]
        _deliver(rest[n], before[n], after[back], sent[first + n], odds[column])
        _repeat(odds[column], lanes * graph.z)
        _multiply(after[back], lean[n], after[back + 1])
        rotations[column] = graph.shifts[first + n]


@inline
def _check(
    graph: Graph, layer: int, odds: Array, rotations: Array, signs: Array, holding: Array
) -> None:
    """A lane stays ``holding`` if the layer's checks hold, and none of their bits is undecided."""
    lanes = len(holding)
    for i in range(len(signs)):
        signs[i] = 1
    for edge in range(graph.starts[layer], graph.starts[layer + 1]):
        seen = odds[graph.columns[edge], lanes * _offset(graph, edge, rotations) :]
        for i in range(len(signs)):
            signs[i] *= np.float32(seen[i] > _ONE) - np.float32(seen[i] < _ONE)
    for lane in range(lanes):
        if holding[lane]:
            least = _ONE
            for i in range(graph.z):
                least = min(least, signs[np.uint64(i * lanes + lane)])
            holding[lane] = least > 0


@inline
def _load(graph: Graph, column: int, llr: Array, out: Array) -> None:
    """A column's odds, twice in a row. Filler bits are sure."""
    for i in range(graph.z):
        out[i] = exp32(-min(max(llr[i], -_MOST_LLR), _MOST_LLR))
    if column < graph.systematic:
        for i in range(max(graph.k - column * graph.z, 0), graph.z):
            out[i] = _MOST_ODDS
    _repeat(out, graph.z)


@inline
def _forget(sent: Array, stays: Array) -> None:
    for i in range(len(sent)):
        sent[i] *= stays[i]


@inline
def _decide(graph: Graph, odds: Array, rotations: Array, lanes: int, lane: int, out: Array) -> None:
    for column in range(-(-graph.k // graph.z)):
        final = odds[column, (graph.z - rotations[column]) * lanes + lane :]
        bits = out[column * graph.z :]
        for i in range(min(graph.z, len(bits))):
            own = final[np.uint64(i * lanes)]
            bits[i] = np.int8(own < _ONE) - np.int8(own == _ONE)


@inline
def _is_received(llr: Array, column: int) -> bool:
    for block in range(len(llr)):
        given, count = llr[block, column], 0
        for i in range(len(given)):
            count += given[i] != 0
        if count:
            return True
    return False


@kernel
def decode(start: int, stop: int, graph: Graph, llr: Array, iterations: int, out: Array) -> None:
    """Decode ``llr`` [blocks, columns, z] into ``out`` [blocks, k]: 1, 0, or −1 where undecided."""
    z, first = graph.z, graph.systematic
    # A layer whose own parity bits were not received says nothing.
    columns = [x for x in range(llr.shape[1]) if x < first + CORE or _is_received(llr, x)]
    layers = [x - first for x in columns[first:]]
    lanes = max(min(_LOOP // z, stop - start), 1)
    width = -(-z * lanes // _VECTOR) * _VECTOR
    odds = np.ones((llr.shape[1], z * lanes + width), np.float32)
    rotations = np.zeros(llr.shape[1], np.int64)
    sent = np.zeros((graph.starts[layers[-1] + 1], width), np.float32)
    work = np.ones((4, np.diff(graph.starts).max() + 1, width), np.float32)
    work[3] = _SUREST
    loaded = np.empty(2 * z, np.float32)
    signs, stays = np.empty((2, width), np.float32)
    blocks, ages = np.full(lanes, -1), np.zeros(lanes, np.int64)
    holding = np.empty(lanes, np.bool_)
    waiting, finished = start, start
    while finished < stop:
        stays[:], entered = 1, False
        for lane in range(lanes):
            if blocks[lane] < 0 and waiting < stop:
                for column in columns:
                    _load(graph, column, llr[waiting, column], loaded)
                    rotated, own = loaded[rotations[column] :], odds[column, lane:]
                    for i in range(z):
                        own[np.uint64(i * lanes)] = rotated[i]
                stays[lane : z * lanes : lanes] = 0
                blocks[lane], ages[lane], waiting, entered = waiting, 0, waiting + 1, True
        if entered:
            for column in columns:
                _repeat(odds[column], z * lanes)
            for layer in layers:
                for edge in range(graph.starts[layer], graph.starts[layer + 1]):
                    _forget(sent[edge], stays)

        for layer in layers:
            _update(graph, layer, lanes, odds, rotations, sent, work)
        for lane in range(lanes):
            holding[lane] = blocks[lane] >= 0
        for layer in layers:
            _check(graph, layer, odds, rotations, signs, holding)
            if not holding.any():
                break

        for lane in range(lanes):
            ages[lane] += 1
            if blocks[lane] >= 0 and (holding[lane] or ages[lane] >= iterations):
                _decide(graph, odds, rotations, lanes, lane, out[blocks[lane]])
                blocks[lane], finished = -1, finished + 1
