"""From a transport block to its coded bits and back: TS 38.212, 6.2, and TS 38.211, 6.3.1.1."""

from typing import NamedTuple

import numpy as np

from mlg.arrays import Array
from mlg.coding import ldpc
from mlg.kernels.ldpc import accumulate
from mlg.nr.sequences import CRC16, CRC24A, CRC24B, NO_CRC, gold

# A pulse that the receiver has not seen gives large, wrong LLRs, from which no decoder recovers.
# So one transmission adds no more than this. At ±20, `pilots` would lose a quarter of its
# throughput under a radar, and every gain over it would look too large.
MOST_LLR = 8.0
_MOST_WITH_SHORT_CRC = 3824  # bits of a transport block
_LARGEST_CODE_BLOCK = {1: 8448, 2: 3840}  # by base graph


class Decoded(NamedTuple):
    """``ok`` is for each transport block, and ``passed`` for each of its code blocks."""

    bits: Array
    ok: Array
    passed: Array


def base_graph(block_size: int, code_rate: float) -> int:
    """6.2.2. It goes by the MCS's code rate, and by the block's size without its CRC."""
    short = block_size <= 292 or (block_size <= _MOST_WITH_SHORT_CRC and code_rate <= 0.67)
    return 2 if short or code_rate <= 0.25 else 1


class TransportCode:
    """CRCs, segmentation into code blocks, LDPC coding, rate matching and scrambling.

    A soft buffer holds the LLRs of the code blocks' whole codewords. HARQ adds to it.
    """

    def __init__(
        self, block_size: int, code_rate: float, symbols: int, bits_per_symbol: int, c_init: int
    ) -> None:
        self.block_size, kind = block_size, base_graph(block_size, code_rate)
        self._block_crc = CRC24A if block_size > _MOST_WITH_SHORT_CRC else CRC16
        total, largest = block_size + self._block_crc.length, _LARGEST_CODE_BLOCK[kind]
        self._segment_crc = CRC24B if total > largest else NO_CRC
        self.code_blocks = -(-total // (largest - self._segment_crc.length))
        k = total // self.code_blocks + self._segment_crc.length
        self._graph = ldpc.lifted(k, 2 * k, kind)
        self._scrambler = gold(np.array(c_init), symbols * bits_per_symbol)
        # 5.4.2.1: where the symbols do not divide evenly, the last code blocks get one more.
        shares = (symbols + np.arange(self.code_blocks)) // self.code_blocks
        self._places = [
            self._matched(shares * bits_per_symbol, bits_per_symbol, rv) for rv in range(4)
        ]

    def encode(self, bits: Array, rv: int) -> Array:
        """Bits ``[blocks, block_size]`` to ``[blocks, coded bits]``."""
        segments = self._block_crc.attached(bits).reshape(len(bits) * self.code_blocks, -1)
        words = ldpc.encode(
            self._graph, self._segment_crc.attached(segments), ldpc.width(self._graph)
        )
        coded: Array = words.reshape(len(bits), -1).take(self._places[rv], axis=1)
        return coded ^ self._scrambler

    def soft_buffer(self, blocks: int) -> Array:
        graph = self._graph
        return np.zeros((blocks, self.code_blocks, ldpc.width(graph), graph.z), np.float32)

    def combine(self, soft: Array, llr: Array, rv: int) -> None:
        """Add one transmission's LLRs ``[blocks, coded bits]`` to a soft buffer."""
        flipped = np.broadcast_to(self._scrambler, llr.shape)
        clipped = np.ascontiguousarray(llr.clip(-MOST_LLR, MOST_LLR))
        accumulate(clipped, flipped, self._places[rv], soft.reshape(len(soft), -1))

    def decode(self, soft: Array, iterations: int) -> tuple[Array, Array]:
        """The bits ``[blocks, block_size]``, and whether each block's CRCs hold."""
        return self.decode_code_blocks(soft, iterations)[:2]

    def decode_code_blocks(self, soft: Array, iterations: int) -> Decoded:
        """Like ``decode``, and with each code block's own verdict.

        A block with an undecided bit fails. Otherwise silence would pass, as a block of zeros.
        """
        decided = ldpc.decode(self._graph, soft.reshape(-1, *soft.shape[2:]), iterations)
        bits = (decided > 0).view(np.uint8)
        is_decided = decided.min(axis=1) >= 0
        passed = (self._segment_crc.holds(bits) & is_decided).reshape(len(soft), -1)
        joined = bits[:, : self._graph.k - self._segment_crc.length].reshape(len(soft), -1)
        ok = passed.all(axis=1) & self._block_crc.holds(joined)
        return Decoded(joined[:, : self.block_size], ok, passed)

    def _matched(self, lengths: Array, bits_per_symbol: int, rv: int) -> Array:
        """The place of each coded bit among the codewords of a block, which lie end to end."""
        size = ldpc.width(self._graph) * self._graph.z
        longest = ldpc.selected(self._graph, lengths.max(), rv)
        places = [
            index * size + ldpc.interleaved(longest[:length], bits_per_symbol)
            for index, length in enumerate(lengths)
        ]
        return np.concatenate(places).astype(np.uint32)
