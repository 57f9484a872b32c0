"""The standard's shift registers: its Gold sequence and its CRCs."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlg.arrays import Array
from mlg.kernels.link import added_modulo_2

_REGISTER, _DISCARDED = 31, 1600
_AT_ONCE = 28  # bits that the recursions give before they need one of their own


def gold(seeds: Array, length: int) -> Array:
    """TS 38.211, 5.2.1: bits ``[..., length]`` for each value of c_init ``[...]``."""
    first, second = 1, np.asarray(seeds, np.int64)
    words, mask = [], 2**_AT_ONCE - 1
    for _ in range(-(-(_DISCARDED + length) // _AT_ONCE)):
        words.append(first ^ second)
        new_first = first ^ first >> 3
        new_second = second ^ second >> 1 ^ second >> 2 ^ second >> 3
        first = first >> _AT_ONCE | (new_first & mask) << _REGISTER - _AT_ONCE
        second = second >> _AT_ONCE | (new_second & mask) << _REGISTER - _AT_ONCE
    bits = np.stack(words, -1)[..., None] >> np.arange(_AT_ONCE) & 1
    return bits.reshape(*np.shape(seeds), -1)[..., _DISCARDED:][..., :length].astype(np.uint8)


class CRC(NamedTuple):
    """TS 38.212, 5.1. Bit i of ``polynomial`` is the coefficient of D^i."""

    polynomial: int

    @property
    def length(self) -> int:
        return self.polynomial.bit_length() - 1

    def attached(self, bits: Array) -> Array:
        """``[..., count]`` to ``[..., count + length]``."""
        shifts = np.arange(self.length - 1, -1, -1)
        parity = self._remainder(bits)[..., None] >> shifts & 1
        return np.concatenate([bits, parity.astype(bits.dtype)], -1)

    def holds(self, bits: Array) -> Array:
        return np.asarray(self._remainder(bits) == 0)

    def _remainder(self, bits: Array) -> Array:
        """The CRC is linear, so it is the sum of what each bit would give alone."""
        rows = np.ascontiguousarray(bits, np.uint8).reshape(-1, bits.shape[-1])
        return added_modulo_2(rows, _remainders(self, bits.shape[-1])).reshape(bits.shape[:-1])


CRC24A, CRC24B, CRC16, NO_CRC = CRC(0x1864CFB), CRC(0x1800063), CRC(0x11021), CRC(1)


@lru_cache(64)
def _remainders(crc: CRC, count: int) -> Array:
    value, found = crc.polynomial ^ 1 << crc.length, []
    for _ in range(count):
        found.append(value)
        value = min(value << 1, value << 1 ^ crc.polynomial)
    return np.array(found[::-1], np.int32)
