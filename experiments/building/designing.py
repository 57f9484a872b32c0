"""What ``design`` and ``design_compare`` share: the problem from the config, and its methods."""

import inspect
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from matplotlib.figure import Figure

import mlg
from mlg import validation
from mlg.channels.stages import changed
from mlg.constellations.labelling import has_bits
from mlg.detectors.analytic import LABELS as DETECTORS
from mlg.detectors.suitability import has_regions
from mlg.plots import decision_regions, searches
from mlg.search.posing import posed
from mlg.search.problem import OBJECTIVES, Problem
from mlg.search.search import Design
from mlg.studies.beliefs import Receiver, belief_columns, build
from mlg.studies.learned import warn_if_out_of_place
from mlg.studies.metrics import METRICS
from mlg.studies.rows import Row, phrase, point_columns, title
from mlg.studies.scoring import Scoring
from mlg.studies.sweep import Sweep
from mlg.validation import InputError

from ..reporting.designs import DIFFERENCE
from ..running import paths
from ..running.run import Run
from . import components
from .config import LinkConfig, SweepConfig, given
from .design_records import outcome, with_limits

_PRECISE_UP_TO = 64  # above this order, the finer tolerance would take longer than the search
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
    belief: dict[str, Any] = field(default_factory=dict)
    slot: dict[str, Any] = field(default_factory=dict)
    link: dict[str, Any] = field(default_factory=dict)
    receiver: dict[str, Any] | None = None


class Designer:
    """``conditions`` are the combinations of the settings under ``over``, one for each channel."""

    def __init__(self, config: ProblemConfig, out: Run) -> None:
        self.config = config
        self.start = (
            components.constellation(config.constellation) if config.constellation.name else None
        )
        self.conditions = _conditions(config, out)
        self._terms = {
            key: getattr(config, key) for key in ("min_distance", "objective", "max_papr_db")
        }
        self._assumed: Row = {}
        self.problem = self._posed(
            self.start.order if self.start else config.constellation.order, out
        )
        self.metric = METRICS[config.objective]

    def _posed(self, order: Any, out: Run) -> Problem:
        """It also sets the ``detector`` and the ``channel``, and what the methods design for."""
        config = self.config
        self.detector = components.trained_or(config.trained, config.detector, out)
        self.channel = components.channel(config.channel)
        channels = [changed(self.channel, each) for each in self.conditions]
        self.receiver: Receiver = self.detector.build
        if config.belief:
            self._fix_detector(order, out)
        problem = posed(order, channels, self.receiver, seed=config.seed, **self._terms)
        for channel in channels if config.trained else ():
            warn_if_out_of_place(problem.detector(problem.lattice, channel), channel)
        if self.detector.label == DETECTORS["ml"] and not self.channel.has_density:
            self.detector = replace(self.detector, label="Fitted ML")
        return problem

    def _fix_detector(self, order: int, out: Run) -> None:
        """One detector for all the conditions, which assumes ``channel`` with ``belief``."""
        belief = self.config.belief
        if "snr_db" in belief:
            raise InputError("a design's detector is given the SNR; drop belief.snr_db")
        if self.config.objective == "mi":
            out.unused("belief", "on the MI, which does not depend on the detector")
        points = mlg.Constellation.psk(order)  # any will do, since each design replaces them
        detector = build({"": self.receiver}, points, self.channel, belief).detectors[""]
        if self.config.trained and not detector.follows_channel:
            out.unused("belief", "on a detector that keeps the interference of its training")
            return
        detector.follows_channel = False
        self.receiver = detector
        unvaried = {key: detector.channel.settings.get(key) for key in self.conditions[0]}
        unvaried.pop("snr_db", None)
        self._assumed = belief_columns(
            {k: x for k, x in unvaried.items() if x is not None} | belief
        )
        if self.detector.label == DETECTORS["ml"]:
            self.detector = replace(self.detector, label="ML")

    def method(self, config: MethodConfig) -> Callable[..., Design]:
        """The method with the problem and its own settings bound."""
        options = given(config)
        name = validation.choice("method", options.pop("name"), LABELS)
        function: Any = mlg.design_de if name == "de" else mlg.models.design_autoencoder
        problem = self.problem
        if config.resume:
            options["resume"] = paths.located(config.resume)
        options |= self._terms | {"start": self.start}
        shared = (problem.order, problem.links, problem.receiver)
        for key in options.keys() - inspect.signature(function).parameters:
            raise InputError(f"method={name} has no key {key}; drop method.{key}")
        return lambda **more: function(*shared, **options, **more)

    def sweep(self, config: SweepConfig) -> Sweep | None:
        """Along which to compare finished designs, if the user has asked for one."""
        return Sweep(self.channel, config.axis, config.values) if given(config) else None

    def standard(self, shape: str) -> mlg.Constellation:
        made: mlg.Constellation = getattr(mlg.Constellation, shape)(self.problem.order)
        return made

    def rows(self, name: str, found: mlg.Constellation, **more: Any) -> list[Row]:
        """A constellation's SEP, BER, MI and GMI, where those exist, in each condition."""
        problem, rows = self.problem, []
        metrics = OBJECTIVES if has_bits(found.order) else ("sep", "mi")
        for channel in problem.channels:
            known = [each for each in metrics if each != "mi" or channel.has_density]
            score = Scoring(known, problem.method(self._precise))
            detector = {self.detector.name: problem.detector(found, channel)}
            (row,) = score(detector, channel, self.config.seed)
            rows.append(point_columns(name, found.order, channel) | self._assumed | row | more)
        return rows

    def design_rows(self, name: str, design: Design, **more: Any) -> list[Row]:
        """``rows``, with the search's outcome and with each condition's difference from QAM."""
        rows = self.rows(name, design.constellation, **more, **outcome(design))
        if len(rows) == 1 or not has_bits(self.problem.order):
            return rows
        gaps = self.problem.differences(design.constellation, self.standard("qam"), self._precise)
        return [row | with_limits(DIFFERENCE, gap) for row, gap in zip(rows, gaps, strict=True)]

    def network_rates(self, network: mlg.Detector) -> Row:
        """The columns that differ for the network that an autoencoder trained with its points."""
        (row,) = Scoring()({"network": network}, self.problem.channels[0], self.config.seed)
        # These describe the other detector, on the points and labels that were saved.
        others = [name + end for name in ("mi", "gmi") for end in ("", "_low", "_high")]
        return row | dict.fromkeys([*others, "gmi_scale", "gap_to_ml"])

    @property
    def _precise(self) -> bool:
        return self.problem.order <= _PRECISE_UP_TO

    def figure(self, panels: list[tuple[str, mlg.Detector]]) -> Figure:
        """Decision regions, or the points alone where y does not decide by itself."""
        title = self.title(self.problem.channels[0])
        if len(self.conditions) > 1:
            title += f". The values are means over {len(self.conditions)} conditions."
        if all(has_regions(detector) for _, detector in panels):
            return decision_regions.side_by_side(panels, title)
        return searches.side_by_side([(name, x.constellation) for name, x in panels], title)

    def title(self, channel: mlg.Channel | None = None, axis: str | None = None) -> str:
        """Of one channel, or by default of all the conditions."""
        problem = self.problem
        row = point_columns(self.detector.full_label, problem.order, channel or problem.channels[0])
        assumed = [phrase(*setting) for setting in self._assumed.items()]
        if channel is not None or len(problem.channels) == 1:
            return ", ".join([title(row, axis), *assumed])
        shared = title(row | dict.fromkeys(self.conditions[0]))
        return ", ".join([shared, *assumed, f"mean of {len(problem.channels)} conditions"])


def _conditions(config: ProblemConfig, out: Run) -> list[Row]:
    varied = {key: values for key, values in config.over.items() if values is not None}
    if not all(varied.values()):
        raise InputError("a list under `over` is empty; give it values, or null")
    for key in varied:
        is_assumed = config.belief and key not in (*config.belief, "snr_db")
        if not is_assumed:
            out.unused(f"channel.{key}", f"on the design, beside over.{key}")
    return [dict(zip(varied, each, strict=True)) for each in itertools.product(*varied.values())]
