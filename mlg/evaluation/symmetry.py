"""The part of the received plane that stands for the whole, in an error rate.

A symmetry counts only if the points, the true density and the detector's density all have it. For
the densities that follows from their form, and for the points it is checked one by one.
"""

from typing import NamedTuple

import numpy as np
import scipy  # its spatial is slow to import, and loads on first use

from mlg.arrays import Complexes, Integers, to_numpy
from mlg.channels.base import Channel
from mlg.densities.density import Density
from mlg.densities.mesh import WHOLE_PLANE, Sector
from mlg.detectors.base import Detector
from mlg.detectors.likelihood import LikelihoodDetector, has_fixed_density
from mlg.identity import overrides

_SAME_POINT = 1e-13  # of the largest point, which is some hundred roundings


class _Symmetry(NamedTuple):
    """It takes z, or with ``conjugates`` its conjugate, times ``factor``."""

    factor: complex
    conjugates: bool

    def of(self, z: Complexes) -> Complexes:
        return self.factor * (z.conj() if self.conjugates else z)


_MIRROR_V, _MIRROR_U = _Symmetry(1, True), _Symmetry(-1, True)
_HALF_TURN, _QUARTER_TURN = _Symmetry(-1, False), _Symmetry(1j, False)
_ALL = frozenset({_MIRROR_V, _MIRROR_U, _HALF_TURN, _QUARTER_TURN})


def sector_for(detector: Detector, channel: Channel, with_bits: bool) -> Sector:
    """In the axes of the true density. A mirror along a diagonal is not used: cells are upright."""
    own_rule = any(overrides(detector, LikelihoodDetector, x) for x in ("forward", "residuals"))
    if not has_fixed_density(detector) or own_rule:
        return WHOLE_PLANE
    truth = channel.residual_density()
    candidates = _of_density(truth, truth.turn) & _of_density(
        detector.residual_density(), truth.turn
    )
    points = detector.constellation.scaled(1.0, truth.turn).T @ np.array([1, 1j])
    labels = to_numpy(detector.constellation.labels) if with_bits else None
    shared = {each for each in candidates if _keeps(each, points, labels)}
    if _QUARTER_TURN in shared or shared >= {_MIRROR_U, _MIRROR_V}:
        return Sector(right=True, upper=True)
    if shared & {_MIRROR_V, _HALF_TURN}:
        return Sector(upper=True)
    return Sector(right=_MIRROR_U in shared)


def _of_density(density: Density, axes: complex) -> frozenset[_Symmetry]:
    pdf = density.compiled
    if pdf.patches is not None:  # a user's density may have any shape
        return frozenset()
    functions = pdf.table.shape[1]
    if functions == 0 or (functions == 1 and not pdf.separable):  # it depends on the radius alone
        return _ALL
    if pdf.separable:
        return _ALL if density.turn == axes else frozenset({_HALF_TURN, _QUARTER_TURN})
    return frozenset({_MIRROR_V} if density.turn == axes else ())  # a sum of cosines of the angle


def _keeps(symmetry: _Symmetry, points: Complexes, labels: Integers | None) -> bool:
    """Whether it takes each point to one of its own, and keeps the distances between ``labels``."""
    tree = scipy.spatial.KDTree(points[:, None].view(np.float64))
    distances, images = map(np.asarray, tree.query(symmetry.of(points)[:, None].view(np.float64)))
    if distances.max() > _SAME_POINT * abs(points).max() or len(set(images)) < len(points):
        return False
    if labels is None:
        return True
    # A map of the labels keeps their distances if it keeps those of 1.
    mapped = labels[images][labels.argsort()]
    bits = 1 << np.arange(len(labels).bit_length() - 1)
    changes = mapped[:, None] ^ mapped[np.arange(len(labels))[:, None] ^ bits]
    return not (changes & (changes - 1)).any()
