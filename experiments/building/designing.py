"""What ``design`` and ``design_compare`` share: the problem from the config, and its methods."""

import inspect
import itertools
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from typing import Any

from matplotlib.figure import Figure

import mlg
from mlg import limits
from mlg.channels.stages import changed
from mlg.constellations.labelling import has_bits
from mlg.detectors.analytic import LABELS as DETECTORS
from mlg.detectors.suitability import has_regions
from mlg.evaluation.estimate import Estimate
from mlg.limits import InputError
from mlg.plots import decision_regions, searches
from mlg.search.posing import posed
from mlg.search.problem import OBJECTIVES
from mlg.search.search import Design, Step
from mlg.studies.metrics import METRICS
from mlg.studies.rows import Row, point_columns, title
from mlg.studies.scoring import Scoring

from ..running import paths
from ..running.run import Run
from . import components
from .config import LinkConfig, given

_PRECISE_UP_TO = 64  # above this order, the finer tolerance would take longer than the search
_ESTIMATES = ("sep", "sep_before_refinement", "value")
LABELS = {"de": "DE", "autoencoder": "Autoencoder"}


@dataclass
class MethodConfig:
    """The keys of both methods; each method's YAML file sets its own."""

    name: str
    population: int | None = None
    loss: str | None = None
    receiver: str | None = None
    restarts: int | None = None
    steps: int | None = None
    resume: str | None = None
    trainer: dict[str, Any] | None = None


@dataclass(kw_only=True)
class ProblemConfig(LinkConfig):
    detector: dict[str, Any]
    over: dict[str, list[Any] | None]
    min_distance: float | None
    objective: str = "sep"
    max_papr_db: float | None = None
    trained: str | None = None


class Designer:
    def __init__(self, config: ProblemConfig, out: Run) -> None:
        self.config = config
        self.detector = components.trained_or(config.trained, config.detector, out)
        shape = config.constellation
        self.start = components.constellation(shape) if shape.name else None
        self.channel = components.channel(config.channel)
        varied = {key: values for key, values in config.over.items() if values is not None}
        for key in varied:
            out.unused(f"channel.{key}", f"on the design, beside over.{key}")
        channels = [
            changed(self.channel, dict(zip(varied, values, strict=True)))
            for values in itertools.product(*varied.values())
        ]
        if not channels:
            raise InputError("a list under `over` is empty; give it values, or null")
        order: Any = self.start.order if self.start else shape.order
        self._terms = {
            key: getattr(config, key) for key in ("min_distance", "objective", "max_papr_db")
        }
        self.problem = posed(order, channels, self.detector.build, seed=config.seed, **self._terms)
        if self.detector.label == DETECTORS["ml"] and not self.channel.has_density:
            self.detector = replace(self.detector, label="Fitted ML")
        self.metric = METRICS[config.objective]

    def method(self, config: MethodConfig) -> Callable[..., Design]:
        """The method with the problem and its own settings bound."""
        options = given(config)
        name = limits.choice("method", options.pop("name"), LABELS)
        function: Any = mlg.design_de if name == "de" else mlg.models.design_autoencoder
        problem = self.problem
        if config.resume:
            options["resume"] = paths.located(config.resume)
        options |= self._terms | {"start": self.start}
        shared = (problem.order, problem.channels, problem.receiver)
        for key in options.keys() - inspect.signature(function).parameters:
            raise InputError(f"method={name} has no key {key}; drop method.{key}")
        return lambda **more: function(*shared, **options, **more)

    def standard(self, shape: str) -> mlg.Constellation:
        made: mlg.Constellation = getattr(mlg.Constellation, shape)(self.problem.order)
        return made

    def rows(self, name: str, found: mlg.Constellation, **more: Any) -> list[Row]:
        """A constellation's SEP, BER, MI and GMI, where those exist, at each point designed for."""
        problem, rows = self.problem, []
        metrics = OBJECTIVES if has_bits(found.order) else ("sep", "mi")
        for channel in problem.channels:
            known = [each for each in metrics if each != "mi" or channel.has_density]
            score = Scoring(known, problem.method(precise=found.order <= _PRECISE_UP_TO))
            detector = {self.detector.name: problem.detector(found, channel)}
            (row,) = score(detector, channel, self.config.seed)
            rows.append(point_columns(name, found.order, channel) | row | more)
        return rows

    def figure(self, panels: list[tuple[str, mlg.Detector]]) -> Figure:
        """Decision regions, or the points alone where y does not decide by itself."""
        title = self.title(self.problem.channels[0])
        if all(has_regions(detector) for _, detector in panels):
            return decision_regions.side_by_side(panels, title)
        return searches.side_by_side([(name, x.constellation) for name, x in panels], title)

    def title(self, channel: mlg.Channel | None = None, axis: str | None = None) -> str:
        channels, order = self.problem.channels, self.problem.order
        if channel is None and len(channels) > 1:
            return f"M = {order}, {self.detector.label}, mean of {len(channels)} points"
        return title(point_columns(self.detector.label, order, channel or channels[0]), axis)


def outcome(design: Design) -> dict[str, Any]:
    """Columns that describe the search. Its values are means over the points designed for."""
    row = {
        "sep_before_refinement": design.sep_before_refinement.value,
        "sep_after_refinement": design.sep.value,
        "seconds": design.seconds,
        "objective": design.objective,
    }
    if (gap := design.difference_from_qam) is not None:
        ends = {"": gap.value, "_low": gap.value - gap.error, "_high": gap.value + gap.error}
        row |= {f"difference_from_qam{end}": value for end, value in ends.items()}
    return row


def difference_text(design: Design) -> str:
    """With its sign and its error."""
    if (gap := design.difference_from_qam) is None:
        return ""
    return f"{gap.value:+.3g} ± {gap.error:.2g}"


def packed(design: Design) -> dict[str, Any]:
    """As plain data, for a journal. Of each step, only its time and its value are kept."""
    estimates = {key: astuple(getattr(design, key)) for key in _ESTIMATES}
    steps = [(step.seconds, step.progress, step.sep, step.value) for step in design.history]
    gap = design.difference_from_qam
    rest = {"seconds": design.seconds, "objective": design.objective}
    rest["difference_from_qam"] = None if gap is None else astuple(gap)
    return packed_points(design.constellation) | estimates | rest | {"steps": steps}


def unpacked(data: dict[str, Any]) -> Design:
    points = unpacked_points(data)
    sep, before, value = (Estimate(*data[key]) for key in _ESTIMATES)
    history = [Step(time, share, own, points, x) for time, share, own, x in data["steps"]]
    gap = Estimate(*own) if (own := data.get("difference_from_qam")) else None
    found = points, sep, before, data["seconds"], history, False, data["objective"], value
    return Design(*found, difference_from_qam=gap)


def packed_points(points: mlg.Constellation) -> dict[str, Any]:
    return {"coordinates": points.coordinates.tolist(), "labels": points.labels.tolist()}


def unpacked_points(data: dict[str, Any]) -> mlg.Constellation:
    return mlg.Constellation(data["coordinates"], data["labels"])
