"""Encoding and layered sum-product decoding of a quasi-cyclic LDPC code.

A layer is z checks that share no bit, so the inner loops run across them. Bits are held as odds
P(0)/P(1) and messages as tanh(L/2), so an update needs no exponential or logarithm.
"""

from typing import NamedTuple

import numpy as np

from mlg.arrays import Array
from mlg.kernels.runtime import inline, kernel
from mlg.kernels.single import exp32

CORE = 4  # layers, which share their four columns of parity bits. Each later one adds its own
_VECTOR = 16  # loops are padded to a multiple of this, so that none ends in scalar code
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
def _repeat(odds: Array, z: int) -> None:
    """A column is held twice in a row, so that any rotation of it is one slice."""
    again = odds[z:]
    for i in range(z):
        again[i] = odds[i]


@inline
def _offset(graph: Graph, edge: int, rotations: Array) -> int:
    """Where an edge's first check finds its bit. Each column stays as it was last rotated."""
    offset: int = graph.shifts[edge] - rotations[graph.columns[edge]]
    return offset + graph.z * (offset < 0)


@inline
def _update(
    graph: Graph, layer: int, odds: Array, rotations: Array, sent: Array, work: Array
) -> None:
    """Each edge gets the product of the others' leanings: those before it, and those after."""
    rest, lean, before, after = work[0], work[1], work[2], work[3]
    first, degree = graph.starts[layer], graph.starts[layer + 1] - graph.starts[layer]
    for n in range(degree):
        seen = odds[graph.columns[first + n], _offset(graph, first + n, rotations) :]
        _withdraw(seen, sent[first + n], rest[n], lean[n])
        _multiply(before[n], lean[n], before[n + 1])
    for back in range(degree):
        n = degree - 1 - back
        column = graph.columns[first + n]
        _deliver(rest[n], before[n], after[back], sent[first + n], odds[column])
        _repeat(odds[column], graph.z)
        _multiply(after[back], lean[n], after[back + 1])
        rotations[column] = graph.shifts[first + n]


@inline
def _holds(graph: Graph, layer: int, odds: Array, rotations: Array, signs: Array) -> bool:
    """Whether all its checks hold, and none of its bits is undecided."""
    for i in range(len(signs)):
        signs[i] = 1
    for edge in range(graph.starts[layer], graph.starts[layer + 1]):
        seen = odds[graph.columns[edge], _offset(graph, edge, rotations) :]
        for i in range(len(signs)):
            signs[i] *= np.float32(seen[i] > _ONE) - np.float32(seen[i] < _ONE)
    failing = 0
    for i in range(graph.z):
        failing += signs[i] < _ONE
    return failing == 0


@inline
def _load(graph: Graph, llr: Array, odds: Array, layers: Array) -> int:
    """Start the odds, and list the layers that matter. Returns how many those are.

    A layer whose own parity bits were not received says nothing.
    """
    count = 0
    for column in range(len(llr)):
        given, own, layer = llr[column], odds[column], column - graph.systematic
        received = 0
        for i in range(graph.z):
            received += given[i] != 0
        if layer >= CORE and not received:
            continue
        for i in range(graph.z):
            own[i] = exp32(-min(max(given[i], -_MOST_LLR), _MOST_LLR))
        if layer >= 0:
            layers[count], count = layer, count + 1
        else:
            for i in range(max(graph.k - column * graph.z, 0), graph.z):
                own[i] = _MOST_ODDS
        _repeat(own, graph.z)
    return count


@kernel
def decode(start: int, stop: int, graph: Graph, llr: Array, iterations: int, out: Array) -> None:
    """Decode ``llr`` [blocks, columns, z] into ``out`` [blocks, k]: 1, 0, or −1 where undecided.

    A block stops as soon as its checks hold.
    """
    z, columns = graph.z, llr.shape[1]
    width = -(-z // _VECTOR) * _VECTOR
    odds, rotations = np.ones((columns, z + width), np.float32), np.zeros(columns, np.int64)
    sent = np.empty((graph.starts[columns - graph.systematic], width), np.float32)
    work = np.ones((4, np.diff(graph.starts).max() + 1, width), np.float32)
    work[3], signs, listed = _SUREST, np.empty(width, np.float32), np.empty(columns, np.int64)
    for block in range(start, stop):
        layers = listed[: _load(graph, llr[block], odds, listed)]
        rotations[:] = 0
        for layer in layers:
            sent[graph.starts[layer] : graph.starts[layer + 1]] = 0
        for _ in range(iterations):
            for layer in layers:
                _update(graph, layer, odds, rotations, sent, work)
            for layer in layers:
                if not _holds(graph, layer, odds, rotations, signs):
                    break
            else:
                break
        for column in range(-(-graph.k // z)):
            final, bits = odds[column, (z - rotations[column]) % z :], out[block, column * z :]
            for i in range(min(z, len(bits))):
                bits[i] = np.int8(final[i] < _ONE) - np.int8(final[i] == _ONE)
