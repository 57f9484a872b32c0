"""What a design minimises, and under which constraints.

Throughout the search, a constellation is a real ``[M, 2]`` array at unit mean energy, whose row
index is the label. The loss is an error rate, or the bits by which a rate falls short of log₂M.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch

from mlg import limits
from mlg.arrays import Floats, to_numpy
from mlg.channels import replay
from mlg.channels.base import Channel
from mlg.channels.rotated import RotatedChannel, turn_of
from mlg.channels.stages import source_of, split_at_receiver, staged, stages_of
from mlg.constellations import geometry
from mlg.constellations.constellation import Constellation
from mlg.constellations.labelling import has_bits
from mlg.detectors.base import Detector, DetectorMaker
from mlg.detectors.likelihood import LikelihoodDetector
from mlg.evaluation.error_rates import ber, sep
from mlg.evaluation.estimate import Estimate
from mlg.evaluation.gradient import differentiable_sep
from mlg.evaluation.information import gmi, mutual_information
from mlg.fitting.data import model_of
from mlg.limits import InputError
from mlg.search.constraints import Constraints, closest

OBJECTIVES = ("sep", "ber", "mi", "gmi")
MAX_ORDER = 256
MIN_DISTANCE = 0.01  # for the SEP, which would otherwise give symbols up by merging them
_SCORED_EXPONENT = 400  # an SEP and its gradient still fit a double


class Problem:
    """The mean of the objective over ``channels``, each with a detector that knows it.

    A capture is replaced by its fitted model. The search then runs in that model's axes, and
    ``turn`` takes points from there to the capture's.
    """

    def __init__(
        self,
        order: int,
        channels: Channel | Sequence[Channel],
        detector: DetectorMaker | Detector,
        min_distance: float | None = None,
        objective: str = "sep",
        max_papr_db: float | None = None,
    ) -> None:
        self.order = limits.integer("the order of a design", order, 2, MAX_ORDER)
        self.objective = limits.choice("objective", objective, OBJECTIVES)
        self.labelled, self.more_is_better = objective in ("ber", "gmi"), objective in ("mi", "gmi")
        if self.labelled and not has_bits(self.order):
            raise InputError(f"the {objective} needs an order that is a power of two, not {order}")
        given = [channels] if isinstance(channels, Channel) else list(channels)
        if not given or not all(isinstance(each, Channel) for each in given):
            raise InputError("a design needs a channel, or a list of them")
        if any(split_at_receiver(each)[1] for each in given):
            raise InputError(
                "a design cannot take fading or OFDM; design without, and judge it with compare"
            )
        self.detector = detector.retarget if isinstance(detector, Detector) else detector
        lattice = geometry.hexagonal(self.order)
        self.lattice = Constellation(lattice)
        self.channels, self.turn = given, 1 + 0j
        if not replay.is_model(given[0]):
            # A detector that has learned the capture's axes needs a model that has none.
            circular = self.detector(self.lattice, given[0]).assumed_model is None
            self.channels = [model_of(each, circular) for each in given]
            if not isinstance(detector, Detector):  # one that is built keeps its own axes
                self.turn = turn_of(self.channels[0])
                self.channels = list(map(_upright, self.channels))
        probe = self.detector(self.lattice, self.channels[0])
        if (
            not isinstance(probe, LikelihoodDetector)
            or not probe.follows_density
            or probe.has_memory
        ):
            raise InputError(
                "a design needs an analytic detector without memory, or a trained metric or gmm"
            )
        self.spacing = closest(as_array(self.lattice))
        least = MIN_DISTANCE * (objective == "sep") if min_distance is None else min_distance
        # The lattice proves that a distance can be met, and hardly anything packs tighter.
        self.min_distance = limits.real("min_distance", least, 0, self.spacing * (1 - 1e-9))
        peak = None if max_papr_db is None else limits.real("max_papr_db", max_papr_db, 0, 60)
        self.constraints = Constraints(self.min_distance, peak, self.spacing)
        shapes = (
            self.constraints.feasible(as_array(x)) for x in (self.lattice, Constellation.psk(order))
        )
        if (fallback := next((points for points in shapes if points is not None), None)) is None:
            raise InputError("no design meets both min_distance and max_papr_db; ease one of them")
        self.fallback = fallback
        self._scored = self.backed_off(_SCORED_EXPONENT)

    def backed_off(self, exponent: float) -> list[Channel]:
        """The channels, with less SNR wherever the SEP would fall far below exp(−exponent)."""
        lowered = []
        for channel in self.channels:
            extent = channel.residual_density().extent
            gain = 2 * (math.sqrt(extent.power) + extent.width * math.sqrt(exponent)) / self.spacing
            snr_db = 20 * math.log10(gain)
            lowered.append(channel.replace(snr_db=snr_db) if snr_db < channel.snr_db else channel)
        return lowered

    def measure(
        self, metric: str, points: Constellation, tol: float, channels: Sequence[Channel] = ()
    ) -> Estimate:
        """The mean over the channels, by quadrature."""
        found = [
            mutual_information(points, each, tol=tol)
            if metric == "mi"
            else {"sep": sep, "ber": ber, "gmi": gmi}[metric](
                self.detector(points, each), each, tol=tol
            )
            for each in channels or self.channels
        ]
        return Estimate(*np.mean([(each.value, each.error) for each in found], axis=0).tolist())

    def score(self, points: Floats, tol: float) -> Estimate:
        """The loss; or, where a double cannot hold it, the loss at an SNR where it can."""
        found = self.measure(self.objective, Constellation(points), tol, self._scored)
        return Estimate(self.converted(found.value), found.error)

    def converted(self, value: float) -> float:
        """From the objective to the loss, and back."""
        return math.log2(self.order) - value if self.more_is_better else value

    def exact(self, points: Floats) -> tuple[float, Floats]:
        """The SEP, as ``score`` gives it, and its gradient."""
        leaf = torch.tensor(points, requires_grad=True)
        rates = [differentiable_sep(self.detector(Constellation(leaf), c), c) for c in self._scored]
        mean = torch.stack(rates).mean()
        return mean.item(), torch.autograd.grad(mean, leaf)[0].numpy()

    def as_start(self, points: Constellation) -> Floats:
        """In the search's axes, and in the order of the labels if those count."""
        array = as_array(self.turned(points, back=True))
        return array[to_numpy(points.labels).argsort()] if self.labelled else array

    def turned(self, points: Constellation, back: bool = False) -> Constellation:
        if self.turn == 1:
            return points
        return Constellation(points.points * (1 / self.turn if back else self.turn), points.labels)


def _upright(channel: Channel) -> Channel:
    kept = [stage for stage in stages_of(channel) if not isinstance(stage, RotatedChannel)]
    return staged(source_of(channel), kept)


def as_array(constellation: Constellation) -> Floats:
    return np.ascontiguousarray(constellation.scaled(1.0).T)
