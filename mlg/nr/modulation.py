"""The points that a slot sends: the standard's QAM, or a constellation in its place."""

import hashlib
from functools import cached_property, lru_cache

import numpy as np

from mlg.arrays import Array, to_numpy
from mlg.coding.bit_order import bit_order_for
from mlg.constellations.constellation import Constellation
from mlg.constellations.labelling import bits_of
from mlg.validation import InputError


class Modulation(Constellation):
    """A constellation whose labels have their bits in the order of sending. It never changes.

    Two are equal if they send the same samples, so that slots can be compared.
    """

    is_standard = False

    @cached_property
    def by_label(self) -> Array:
        """The points as complex64, in the order of their labels."""
        return to_numpy(self.points[self.labels.argsort()]).astype(np.complex64)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Modulation) and np.array_equal(self.by_label, other.by_label)

    def __hash__(self) -> int:
        return hash(self.order)

    def __repr__(self) -> str:
        """Journals and checkpoints know a slot by its text, so this tells designs apart."""
        digest = hashlib.sha256(self.by_label.tobytes()).hexdigest()[:12]
        return f"<{self.order} points, {digest}>"


@lru_cache(4)
def standard_qam(bits: int) -> Modulation:
    """TS 38.211, 5.1: the bits alternate between I and Q. Each point's index is its label."""
    signs = 1 - 2 * bits_of(np.arange(2**bits)).reshape(-1, bits // 2, 2)
    coordinates = signs[:, -1]
    for level in range(1, bits // 2):
        coordinates = signs[:, -1 - level] * (2**level - coordinates)
    qam = Modulation(coordinates.astype(np.float64))
    qam.name, qam.is_standard = "qam", True
    return qam


def in_place_of_qam(given: object) -> Modulation | None:
    """A copy with the strongest bit of each label first, or None for the standard's QAM.

    5G's interleaver puts the systematic bits on the first bits of a label.
    """
    if given is None or isinstance(given, Modulation):
        return None if given is None or given.is_standard else given
    if not isinstance(given, Constellation):
        raise InputError(
            f"a slot's constellation must be an mlg.Constellation, not {given!r:.40}; "
            "mlg.Constellation.load reads one from a file"
        )
    bits = to_numpy(given.bits)[:, bit_order_for(given, None)]
    labels = bits @ 2 ** np.arange(bits.shape[1])[::-1]
    modulation = Modulation(given.scaled(1.0).T.copy(), labels)
    modulation.name = given.name
    is_square = bits.shape[1] % 2 == 0
    return None if is_square and modulation == standard_qam(bits.shape[1]) else modulation
