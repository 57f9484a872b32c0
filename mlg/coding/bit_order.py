"""The order in which a label's bits meet the interleaver.

5G's interleaver puts the systematic bits on the first bits that it is handed, and counts on those
being the strongest.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch

from mlg import validation
from mlg.arrays import to_numpy
from mlg.channels.analytic import AWGNChannel
from mlg.constellations.constellation import Constellation
from mlg.detectors.analytic import EuclideanDetector
from mlg.validation import InputError

# At an SNR of M/4, the strongest bit is not yet sure, and the weakest is no longer lost.
_SNR_PER_POINT = 1 / 4
_NODES, _WEIGHTS = np.polynomial.hermite.hermgauss(8)  # for each axis of the noise
_DIGITS = 5  # bits whose strengths agree this far are equally strong


def bit_order_for(points: Constellation, given: Sequence[int] | None) -> tuple[int, ...]:
    """The order that is given, checked, or else the strongest bit first."""
    count = points.bits.shape[1]
    if given is None:
        return _strongest_first(points.scaled(1.0).tobytes(), tuple(points.labels.tolist()))
    listed = given if np.ndim(np.array(given, object)) == 1 else ()
    order = tuple(validation.integer("each of bit_order", bit, 0) for bit in listed)
    if sorted(order) != list(range(count)):
        raise InputError(
            f"bit_order must list each of 0 … {count - 1} once for {points.order} points, "
            f"got {given!r:.60}"
        )
    return order


@lru_cache(8)
def _strongest_first(coordinates: bytes, labels: tuple[int, ...]) -> tuple[int, ...]:
    """By each bit's mutual information in Gaussian noise, which only the geometry decides."""
    i, q = np.frombuffer(coordinates).reshape(2, -1)
    points = Constellation(i + 1j * q, labels)
    awgn = AWGNChannel(10 * math.log10(_SNR_PER_POINT * points.order))
    y = awgn.gain * (i + 1j * q)[:, None] + (_NODES[:, None] + 1j * _NODES).ravel()
    llr = to_numpy(EuclideanDetector(points, awgn).llr(torch.from_numpy(y)))
    bits = to_numpy(points.bits)
    nats = np.logaddexp(0, llr * (1 - 2 * bits[:, None])).mean(axis=0)
    lost = (np.outer(_WEIGHTS, _WEIGHTS).ravel() / math.pi @ nats).round(_DIGITS)
    # Of equals, the bit that changes last on a walk up the columns goes first: I before Q.
    walk = bits[np.lexsort((q.round(9), i.round(9)))]
    changes = (walk != walk[0]).T.tolist()
    return tuple(sorted(range(len(lost)), key=lambda bit: (lost[bit], changes[bit])))
