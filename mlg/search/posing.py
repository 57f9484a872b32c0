"""From the arguments of a design method to its problem."""

from collections.abc import Sequence
from typing import Any

from mlg import validation
from mlg.channels.base import Channel
from mlg.channels.faded import is_integrable
from mlg.channels.stages import source_of
from mlg.constellations.constellation import Constellation
from mlg.detectors.analytic import MLGDetector
from mlg.detectors.base import Detector, DetectorMaker
from mlg.detectors.likelihood import has_fixed_density
from mlg.identity import overrides
from mlg.nr import Receiver, Uplink
from mlg.search.integrated import IntegratedProblem
from mlg.search.problem import Problem, as_array
from mlg.search.sampled import SampledProblem
from mlg.search.uplink import UplinkProblem
from mlg.validation import InputError

Links = Channel | Sequence[Channel] | Uplink | Sequence[Uplink]
DesignedFor = DetectorMaker | Detector | Receiver | None


def posed(
    order: int,
    channel: Links,
    detector: DesignedFor,
    min_distance: float | None = None,
    objective: str = "sep",
    max_papr_db: float | None = None,
    seed: int = 0,
) -> Problem:
    """It is integrated numerically if every channel and the detector allow that."""
    channels: list[Any] = [channel] if isinstance(channel, Channel | Uplink) else list(channel)
    constraints = min_distance, objective, max_papr_db, validation.seed(seed)
    if channels and all(isinstance(each, Uplink) for each in channels):
        return UplinkProblem(order, channels, detector, *constraints)
    if not channels or not all(isinstance(each, Channel) for each in channels):
        raise InputError("a design needs a channel or an uplink, or a list of one of those kinds")
    if isinstance(detector, Receiver):
        raise InputError("a receiver serves only the uplink; design for an mlg.nr.Uplink")
    terms = order, channels, MLGDetector if detector is None else detector, *constraints
    if all(map(is_integrable, channels)):
        problem = IntegratedProblem(*terms)
        if has_fixed_density(problem.detector(problem.lattice, channels[0])):
            return problem
    for each in channels:
        if objective == "mi" and not each.has_density:
            raise InputError("mi needs a density; on this channel, design for the gmi")
        if overrides(source := source_of(each), Channel, "forward"):
            name = type(source).__name__
            raise InputError(
                f"a design needs {name} to write interference; do not override forward"
            )
    sampled = SampledProblem(*terms)
    # A network that serves only the points it was trained on refuses any others.
    sampled.detector(Constellation(-as_array(sampled.lattice)), channels[0])
    return sampled
