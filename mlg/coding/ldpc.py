"""The LDPC code of TS 38.212: Sionna's graphs, rate matching, encoding and decoding."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from mlg import validation
from mlg.arrays import Array
from mlg.coding.from_sionna import sionna
from mlg.execution.threads import spread
from mlg.kernels import ldpc
from mlg.kernels.ldpc import Graph
from mlg.validation import InputError

K, N = 512, 1024
ITERATIONS = 12  # layered ones, which match about 24 of the flooding schedule
MOST_ITERATIONS = 1000
K_RANGE, _MOST_N = (12, 8448), 26_112
_PUNCTURED = 2  # columns at the start of a codeword, which are never sent
# Table 5.4.2.1-2: the column at which each redundancy version starts, by the systematic columns.
_VERSION_STARTS = {22: (0, 17, 33, 56), 10: (0, 13, 25, 43)}


@lru_cache(32)
def lifted(k: int, n: int, base_graph: int | None = None) -> Graph:
    """The graph for k message bits. Without ``base_graph``, the rate k/n decides which it is."""
    encoder_of = sionna("fec.ldpc").LDPC5GEncoder
    try:
        with warnings.catch_warnings(action="ignore"):
            encoder = encoder_of(k, n, bg=base_graph and f"bg{base_graph}", device="cpu")
    except ValueError:
        raise InputError(f"the 5G code has no k={k} with n={n}; keep k/n {_rates(k)}") from None
    z, systematic = encoder.z, encoder.k_ldpc // encoder.z
    # A layer's first check shows its shifts. Columns that hold only filler bits leave the graph.
    layers, places = encoder.pcm[::z].sorted_indices().nonzero()
    kept = (places // z * z < k) | (places // z >= systematic)
    starts = np.append(0, np.bincount(layers[kept]).cumsum())
    return Graph(k, z, systematic, starts, *np.divmod(places[kept].astype(np.int64), z))


def width(graph: Graph, places: Array | None = None) -> int:
    """The columns of a codeword, or only as many as reach these places in it."""
    if places is None:
        return graph.systematic + len(graph.starts) - 1
    return max(int(places.max()) // graph.z + 1, graph.systematic + ldpc.CORE)


def selected(graph: Graph, count: int, rv: int = 0) -> Array:
    """5.4.2.1: the places in the codeword of the bits that are sent, round a circular buffer."""
    places = np.arange(_PUNCTURED * graph.z, width(graph) * graph.z)
    places = np.roll(places, -_VERSION_STARTS[graph.systematic][rv] * graph.z)
    filler = (places >= graph.k) & (places < graph.systematic * graph.z)
    return np.resize(places[~filler], count)


def interleaved(places: Array, bits_per_symbol: int) -> Array:
    """5.4.2.2: the systematic bits go to the first bits of each symbol."""
    return places.reshape(bits_per_symbol, -1).T.ravel()


def encode(graph: Graph, messages: Array, columns: int) -> Array:
    """From bits ``[blocks, k]`` to the first ``columns`` of their codewords, ``[blocks, bits]``."""
    words = np.zeros((len(messages), columns * graph.z), np.uint8)
    words[:, : graph.k] = messages
    ldpc.encode(graph, words.reshape(len(words), columns, graph.z))
    return words


def decode(graph: Graph, llr: Array, iterations: int = ITERATIONS) -> Array:
    """From float32 ``[blocks, columns, z]`` to int8 ``[blocks, k]``, with −1 for an undecided bit.

    The LLR of a bit that was not received is 0.
    """
    out = np.empty((len(llr), graph.k), np.int8)
    spread(ldpc.decode, len(llr), llr.shape[1] * graph.z, graph, llr, iterations, out)
    return out


@dataclass(frozen=True, eq=False)
class LDPCCode:
    """The symbol link's code block, in ``symbols`` symbols. Padding fills the last one.

    Bit j of a block is at ``carried[j]`` in the codeword, and none lies beyond its ``columns``.
    Padding has the place 0, which is punctured, and is discarded.
    """

    graph: Graph
    symbols: int
    columns: int
    carried: Array

    def decode(
        self, llr: Array, scrambler: Array, scale: float = 1.0, iterations: int = ITERATIONS
    ) -> Array:
        """From ``[blocks, bits sent]`` to int8 ``[blocks, k]``, with −1 for an undecided bit."""
        out = np.empty((len(llr), self.graph.k), np.int8)

        def share(start: int, stop: int) -> None:
            soft = np.zeros((stop - start, self.columns, self.graph.z), np.float32)
            given = llr[start:stop] * np.float32(scale)
            ldpc.accumulate(given, scrambler[start:stop], self.carried, soft.reshape(len(soft), -1))
            soft[:, 0, 0] = 0
            ldpc.decode(0, len(soft), self.graph, soft, iterations, out[start:stop])

        spread(share, len(llr), self.columns * self.graph.z)
        return out

    def with_bit_order(self, order: Sequence[int]) -> "LDPCCode":
        """The interleaver's first bit of each symbol is the label's bit ``order[0]``, and so on."""
        by_label = self.carried.reshape(self.symbols, -1)[:, np.argsort(order)]
        return replace(self, carried=by_label.ravel())

    def decodes(self, iterations: int) -> bool:
        """Whether a block that arrives unharmed is decoded: some bits are never sent."""
        sure = np.full((1, len(self.carried)), -1e3, np.float32)
        return not self.decode(sure, np.zeros(sure.shape, np.uint8), 1.0, iterations).any()


def ldpc_code(k: int, n: int, bits_per_symbol: int, iterations: int = ITERATIONS) -> LDPCCode:
    k, n = validation.integer("k", k, *K_RANGE), validation.integer("n", n, 13, _MOST_N)
    graph, symbols = lifted(k, n), -(-n // bits_per_symbol)
    if (most := len(np.unique(places := selected(graph, n)))) < n:
        raise InputError(f"with k={k} the 5G code has at most n={most}")
    carried = interleaved(np.pad(places, (0, -n % bits_per_symbol)), bits_per_symbol)
    code = LDPCCode(graph, symbols, width(graph, places), carried.astype(np.uint32))
    if not code.decodes(iterations):
        fix = "raise iterations or n" if code.decodes(MOST_ITERATIONS) else "raise n"
        raise InputError(
            f"the 5G code with k={k} and n={n} cannot decode even without noise, as it does not "
            f"recover its punctured bits in {iterations} iterations; {fix}"
        )
    return code


def _rates(k: int) -> str:
    """TS 38.212 takes base graph 2 up to k = 3824 or a rate of 1/4, and it holds 3840 bits."""
    if k <= 3824:
        return "from 1/5 to 0.95"
    return "from 1/5 to 1/4, or " * (k <= 3840) + "from 1/3 to 0.95"
