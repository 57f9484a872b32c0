"""What a design minimises, and under which constraints.

Throughout the search, a constellation is a real ``[M, 2]`` array at unit mean energy, whose row
index is the label. The loss is an error rate, or the bits by which a rate falls short of log₂M.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mlg import validation
from mlg.arrays import Floats, to_numpy
from mlg.channels.base import Channel
from mlg.constellations import geometry
from mlg.constellations.constellation import Constellation
from mlg.constellations.labelling import has_bits
from mlg.detectors.base import Detector, DetectorMaker
from mlg.evaluation.estimate import Estimate
from mlg.search.constraints import Constraints, closest
from mlg.search.nodes import Nodes
from mlg.studies.measuring import Method
from mlg.studies.rows import Row
from mlg.studies.scoring import Scoring
from mlg.validation import InputError

OBJECTIVES = ("sep", "ber", "mi", "gmi")
MAX_ORDER = 256
MIN_DISTANCE = 0.01  # for the SEP, which would otherwise give symbols up by merging them
Loss = Callable[[Floats], tuple[Floats | float, Floats]]  # from points to a value and its gradient


class Problem:
    """The mean of the objective over ``channels``, each with a detector that is made for it.

    A subclass evaluates designs, by numerical integration or from samples. ``precise`` asks it for
    the accuracy of a reported value, and not only for what ranks the designs. ``links`` are the
    channels themselves, or the uplinks that have them.
    """

    work_share = 1.0  # of the usual budget, at an effort of 1

    def __init__(
        self,
        order: int,
        channels: Sequence[Channel],
        detector: DetectorMaker | Detector,
        min_distance: float | None = None,
        objective: str = "sep",
        max_papr_db: float | None = None,
        seed: int = 0,
    ) -> None:
        self.seed = seed
        self.order = validation.integer("the order of a design", order, 2, MAX_ORDER)
        self.objective = validation.choice("objective", objective, OBJECTIVES)
        self.labelled, self.more_is_better = objective in ("ber", "gmi"), objective in ("mi", "gmi")
        if self.labelled and not has_bits(self.order):
            raise InputError(f"the {objective} needs an order that is a power of two, not {order}")
        self.channels, self.receiver = list(channels), detector
        self.links: list[Any] = self.channels
        self.lattice = Constellation(geometry.hexagonal(self.order))
        self.spacing = closest(as_array(self.lattice))
        least = MIN_DISTANCE * (objective == "sep") if min_distance is None else min_distance
        # The lattice proves that a distance can be met, and hardly anything packs tighter.
        self.min_distance = validation.real("min_distance", least, 0, self.spacing * (1 - 1e-9))
        peak = None if max_papr_db is None else validation.real("max_papr_db", max_papr_db, 0, 60)
        self.constraints = Constraints(self.min_distance, peak, self.spacing)
        shapes = (
            self.constraints.feasible(as_array(x)) for x in (self.lattice, Constellation.psk(order))
        )
        if (fallback := next((points for points in shapes if points is not None), None)) is None:
            raise InputError("no design meets both min_distance and max_papr_db; ease one of them")
        self.fallback = fallback

    @property
    def polish_fineness(self) -> float:
        """Of the surrogate on which the finalists descend."""
        raise NotImplementedError

    @property
    def exact_loss(self) -> Loss | None:
        """What ``score`` gives and its gradient, if that is known."""
        return None

    def detector(self, points: Constellation, channel: Channel) -> Detector:
        raise NotImplementedError

    def method(self, precise: bool) -> Method:
        """By which its metrics are measured."""
        raise NotImplementedError

    def nodes(self, fineness: float) -> Sequence[Nodes]:
        """For a surrogate: one set for each channel."""
        raise NotImplementedError

    def score(self, points: Floats) -> float:
        """The loss by which designs are ranked."""
        raise NotImplementedError

    def improves(self, points: Floats, other: Floats, precise: bool) -> bool:
        """Whether the first has the lower loss, by more than the evaluator's error."""
        raise NotImplementedError

    def measure(self, metric: str, points: Constellation, precise: bool) -> Estimate:
        """The value to report."""
        raise NotImplementedError

    def scores(
        self, metrics: Sequence[str], points: Constellation, link: Any, precise: bool
    ) -> Row:
        """The columns of these metrics on one of the ``links``, to report."""
        scoring = Scoring(metrics, self.method(precise))
        (row,) = scoring({"": self.detector(points, link)}, link, self.seed)
        return row

    def differences(
        self, points: Constellation, other: Constellation, precise: bool
    ) -> list[Estimate]:
        """On each channel, the objective of the first less that of the other, to report."""
        raise NotImplementedError

    def confusions(self, points: Constellation) -> Floats:
        """``[M, M]``: in proportion to how often each point is taken for each other."""
        raise NotImplementedError

    def converted(self, value: float) -> float:
        """From the objective to the loss, and back."""
        return math.log2(self.order) - value if self.more_is_better else value

    def as_start(self, points: Constellation) -> Floats:
        """In the order of the labels, if those count."""
        array = as_array(points)
        return array[to_numpy(points.labels).argsort()] if self.labelled else array


def mean_of(estimates: Sequence[Estimate]) -> Estimate:
    """Errors may be correlated, so they are averaged too."""
    return Estimate(*np.mean([(each.value, each.error) for each in estimates], axis=0).tolist())


def as_array(constellation: Constellation) -> Floats:
    return np.ascontiguousarray(constellation.scaled(1.0).T)
