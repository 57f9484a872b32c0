"""SEP, BER and the confusion matrix by adaptive numerical integration.

Every cell is integrated twice, whole and in quarters. The quarters give the value and the
difference gives the error. Only wrong decisions are summed, so tiny rates lose no accuracy.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import Floats, Integers, to_numpy
from mlg.channels.base import Channel
from mlg.constellations import labelling
from mlg.densities.mesh import Sector
from mlg.detectors.base import Detector
from mlg.detectors.calling import evaluating
from mlg.evaluation.adaptive import TOLERANCE, in_chunks, integrate, mesh_for, tolerance
from mlg.evaluation.estimate import Estimate
from mlg.evaluation.rules import place
from mlg.evaluation.scanning import Scanner
from mlg.evaluation.symmetry import sector_for


@dataclass(frozen=True)
class Confusion:
    """``matrix[i, j]`` is P(decide j | sent i), and ``per_symbol[i]`` is P(error | sent i).

    ``error`` and ``per_symbol_error`` estimate their absolute errors, entry by entry.
    """

    matrix: Tensor
    error: Tensor
    per_symbol: Tensor
    per_symbol_error: Tensor

    def __repr__(self) -> str:
        rate = Estimate(self.per_symbol.mean().item(), self.per_symbol_error.mean().item())
        return f"Confusion(order={len(self.matrix)}, sep={rate})"


def sep(detector: Detector, channel: Channel, *, tol: float = TOLERANCE) -> Estimate:
    """Return the symbol error probability, by numerical integration to a relative ``tol``.

    ``channel`` is the true channel, and must have a density. The detector must have no memory.

    Examples:
        >>> import mlg
        >>> channel = mlg.NakagamiChannel(snr_db=20, inr_db=2, m=2)
        >>> print(f"{sep(mlg.MLDetector(mlg.Constellation.qam(4), channel), channel):.2e}")
        5.11e-13
    """
    return rates(detector, channel, tol, with_bits=False)[0]


def ber(detector: Detector, channel: Channel, *, tol: float = TOLERANCE) -> Estimate:
    """Return the bit error rate of hard decisions, integrated numerically to a relative ``tol``."""
    return rates(detector, channel, tol, with_bits=True)[1]


def rates(detector: Detector, channel: Channel, tol: float, with_bits: bool) -> list[Estimate]:
    """The SEP and, if asked, the BER from one mesh."""
    bits = detector.constellation.bits.shape[1] if with_bits else 0
    labels = to_numpy(detector.constellation.labels)
    mistakes = _Mistakes(detector, channel, tol, partial(sector_for, detector, channel, with_bits))

    def measure(cells: Floats) -> tuple[Floats, Floats]:
        sums = np.zeros((len(cells), 2, 1 + with_bits))
        for cell, decision, sent, masses in mistakes.blocks(cells):
            np.add.at(sums[..., 0], cell, masses.sum(axis=2))
            if with_bits:
                spoiled = labelling.hamming(labels[decision, None], labels[sent]) / bits
                np.add.at(sums[..., 1], cell, np.einsum("grm,gm->gr", masses, spoiled))
        return sums[:, 1], sums[:, 1] - sums[:, 0]

    with evaluating(detector):
        return integrate(mistakes.mesh, measure, tol)[0]


def confusion(detector: Detector, channel: Channel, *, tol: float = TOLERANCE) -> Confusion:
    """Return the confusion matrix and the error rate of each symbol, by numerical integration.

    The errors of the off-diagonal entries add up to at most ``tol`` times the sum of those entries.
    """
    mistakes = _Mistakes(detector, channel, tol)
    order = detector.constellation.order

    def measure(cells: Floats) -> tuple[Floats, Floats]:
        value, error = np.zeros((2, len(cells), 1))
        for cell, _, _, masses in mistakes.blocks(cells):
            np.add.at(value[:, 0], cell, masses[:, 1].sum(axis=1))
            np.add.at(error[:, 0], cell, abs(masses[:, 1] - masses[:, 0]).sum(axis=1))
        return value, error

    matrix, error = np.zeros((2, order, order))
    with evaluating(detector):
        (total,), cells = integrate(mistakes.mesh, measure, tol)
        for chunk in in_chunks(cells):
            for _, decision, sent, masses in mistakes.blocks(chunk):
                np.add.at(matrix, (sent, decision[:, None]), order * masses[:, 1])
                np.add.at(
                    error, (sent, decision[:, None]), order * abs(masses[:, 1] - masses[:, 0])
                )
    # What no single entry accounts for (faint cells, unseen slivers) may fall on any of them.
    shared = max(total.error - error.sum() / order, 0.0)
    wrong, wrong_error = matrix.sum(axis=1), error.sum(axis=1) + shared
    error += shared
    np.fill_diagonal(matrix, 1 - wrong)
    np.fill_diagonal(error, wrong_error)
    return Confusion(*map(torch.from_numpy, (matrix, error, wrong, wrong_error)))


class _Mistakes:
    """The probability of each wrong decision, cell by cell."""

    def __init__(
        self,
        detector: Detector,
        channel: Channel,
        tol: float,
        sector_of: Callable[[], Sector] = Sector,
    ) -> None:
        tol = tolerance(tol)
        self.mesh = mesh_for(detector.constellation, channel, detector, sector_of)
        self.scanner = Scanner(detector, tol, self.mesh.turn)

    def blocks(self, cells: Floats) -> Iterator[tuple[Integers, Integers, Integers, Floats]]:
        """Yield cell, decision, sent symbols, and masses ``[·, whole or quartered, sent]``."""
        order = self.mesh.order
        rows, cuts = self.scanner.scan(cells)
        pairs, pair = np.unique(rows.cell[cuts.line] * order + cuts.decision, return_inverse=True)
        group = 2 * pair + rows.quartered[cuts.line]
        ranked = np.argsort(group, kind="stable")
        line = cuts.line[ranked]
        start, stop = cuts.start[ranked], cuts.stop[ranked]
        stretch, t, weights = place(start, stop, rows.quartered[line], self.scanner.short)
        nodes = rows.origin[line][stretch] + t * rows.span[line][stretch]
        weights *= (abs(rows.span) * rows.weight)[line][stretch]
        edges = np.searchsorted(group[ranked][stretch], np.arange(2 * len(pairs) + 1))
        for groups, sent, masses in self.mesh.masses(nodes, weights, edges, parts=2):
            cell, decision = np.divmod(pairs[groups], order)
            right, place_in_sent = np.nonzero(decision[:, None] == sent)
            masses[right, :, place_in_sent] = 0
            yield cell, decision, sent, masses
