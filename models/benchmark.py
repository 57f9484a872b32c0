"""The benchmark's three studies: accuracy and cost, robustness, and few training samples."""

import contextlib
import copy
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import torch

from mlg.channels.analytic import PHASES
from mlg.channels.base import Channel
from mlg.channels.faded import is_integrable
from mlg.channels.layout import Layout
from mlg.channels.sampling import Sampler
from mlg.constellations.constellation import Constellation
from mlg.constellations.labelling import has_bits
from mlg.detectors.base import Detector, DetectorMaker
from mlg.detectors.calling import evaluating
from mlg.detectors.likelihood import LikelihoodDetector
from mlg.execution.workers import in_workers
from mlg.studies.beliefs import build, ordered_for, told
from mlg.studies.measuring import Code, Method
from mlg.studies.rows import Row, grouped, phrase, point_columns
from mlg.studies.scoring import Scoring
from mlg.studies.seeds import mean_over_seeds
from mlg.validation import InputError

from .detectors.learned import LearnedDetector, trainable
from .detectors.residual import GMMDetector, ResidualDetector
from .training.detector_training import pilot_stream
from .training.kept import trained_once
from .training.trainer import train

_TIMED_SECONDS, _LEAST_TIMED, _MOST_TIMED = 0.1, 2**13, 2**21
_LEAST_MAPPED = 2**20  # samples, from which a detector surely takes its map of the LLRs
# Close rivals on a recording need many errors on shared samples to be told apart.
_METHOD = Method(target_errors=None, max_trials=2**18)
_SEP = Scoring(method=_METHOD)
_M_FACTORS, _INR_SHIFTS_DB = (0.25, 0.5, 2.5, 10), (-10, -3, 3, 10)


class Entry(NamedTuple):
    """A detector that is ready to be scored, and what it took to get there."""

    detector: Detector
    seed: int | None = None
    training_seconds: float = 0.0


@dataclass
class TimedTraining:
    effort: float
    trainer: dict[str, Any]
    _warm: bool = False

    def __call__(
        self, detector: Detector, source: Channel, seed: int, pilots: int | None, key: Any
    ) -> Entry:
        """``key`` tells this training from the run's others."""
        if not self._warm:  # the first training in a process pays for torch's lazy imports
            train(copy.deepcopy(detector), source, steps=1, trainer=self.trainer)
            self._warm = True
        steps = max(round(self.effort * trainable(detector).steps), 1)
        options: dict[str, Any] = {"pilots": pilots, "seed": seed, "steps": steps}
        run = partial(train, detector, source, trainer=self.trainer, **options)
        return Entry(detector, seed, trained_once(detector, key, run))


class Scenario:
    """One constellation on one channel, with the detectors and the models to be trained there."""

    def __init__(
        self,
        name: str,
        points: Constellation,
        truth: Channel,
        detectors: Mapping[str, DetectorMaker],
        models: Mapping[str, DetectorMaker],
        training: TimedTraining,
        metrics: Sequence[str] = (),
    ) -> None:
        self.name, self.points = name, points
        self.truth = ordered_for(truth, [*detectors.values(), *models.values()], points, metrics)
        self._detectors, self._models, self._training = detectors, dict(models), training
        for model in list(models):
            # A scenario outside a model's ranges is refused now.
            if reason := self._cannot_train(model, None):
                warnings.warn(f"{name} leaves out {model}: {reason}", stacklevel=1)
                del self._models[model]

    def entered(self, trained: dict[str, Entry], with_analytic: bool) -> dict[str, Entry]:
        """An analytic detector is the same at every seed, and so is entered at only one."""
        built = build(self._detectors if with_analytic else {}, self.points, self.truth).detectors
        return trained | {name: Entry(detector) for name, detector in self._suited(built).items()}

    def untrained(self, pilots: int | None = None) -> dict[str, Detector]:
        names = [name for name in self._models if not self._cannot_train(name, pilots)]
        return {name: self._untrained(name) for name in names}

    def train(self, name: str, detector: Detector, seed: int, pilots: int | None = None) -> Entry:
        return self._training(detector, self.truth, seed, pilots, [self.name, name, seed, pilots])

    def accuracy_and_cost(
        self, entries: dict[str, Entry], metrics: Sequence[str], code: Code
    ) -> list[Row]:
        """The SEP, BER and GMI, and any further ``metrics``."""
        always = ["sep", "gmi"] if has_bits(self.points.order) else ["sep"]
        rows = self._score(entries, self.truth, Scoring([*always, *metrics], _METHOD, code))
        throughput = partial(_throughput, cache(self._stream))  # drawing is slower than detecting
        for row, (detector, _, seconds) in zip(rows, entries.values(), strict=True):
            rate = row.setdefault("gmi", None)
            row["gmi_error"] = rate and max(rate - row["gmi_low"], row["gmi_high"] - rate)
            row["parameters"] = sum(weights.numel() for weights in detector.parameters())
            row |= {"training_seconds": seconds, "symbols_per_s": throughput(detector, detector)}
            row["llr_symbols_per_s"] = rate and throughput(detector, detector.llr)
            row |= {"threads": torch.get_num_threads(), "told": told(detector, self.truth)}
            row |= {"network_symbols_per_s": None, "table_error": None}
            if isinstance(detector, ResidualDetector):
                untabulated = partial(Detector.forward, detector)
                row["network_symbols_per_s"] = throughput(detector, untabulated)
                row["table_error"] = detector.table_error
        return rows

    def robustness(self, entries: dict[str, Entry]) -> list[Row]:
        """Nothing is rebuilt or retrained; only the truth moves. It needs exact ML to compare."""
        truth, changes = self.truth, list[tuple[str, Any]]()
        if not truth.has_density:
            return []
        settings = truth.settings
        if "m" in settings:
            changes += [("m", settings["m"] * factor) for factor in _M_FACTORS]
        if "inr_db" in settings:
            changes += [("inr_db", settings["inr_db"] + shift) for shift in _INR_SHIFTS_DB]
        if settings.get("phase") in PHASES:
            changes += [("phase", phase) for phase in sorted({*PHASES} - {settings["phase"]})]
        truths = {"as built": truth}
        for key, value in changes:
            with contextlib.suppress(ValueError):  # beyond the channel's limits
                truths[phrase(key, value)] = truth.replace(**{key: value})
        return [
            row | {"mismatch": name}
            for name, moved in truths.items()
            for row in self._score(entries, moved)
        ]

    def with_pilots(self, count: int, seed: int) -> list[Row]:
        """Every detector gets the same training samples, and nothing else but the SNR."""
        truth = self.truth
        drawn = GMMDetector(self.points, truth).draw(truth, count, pilot_stream(seed))
        pilots = drawn[0].numpy().astype(complex)
        built = self._suited(build(self._detectors, self.points, truth, residuals=pilots).detectors)
        # One that comes with weights has seen more than these samples.
        entries = {n: Entry(each, seed) for n, each in built.items() if not list(each.parameters())}
        if left_out := ", ".join(name for name in built if name not in entries):
            warnings.warn(
                f"the training-size study leaves out {left_out}, trained before", stacklevel=1
            )
        entries |= {n: self.train(n, x, seed, count) for n, x in self.untrained(count).items()}
        return [row | {"pilots": count} for row in self._score(entries, truth)]

    def _suited(self, built: dict[str, Detector]) -> dict[str, Detector]:
        suited = {}
        for name, detector in built.items():
            try:
                detector.require_link(self.truth)
                suited[name] = detector
            except InputError as error:
                warnings.warn(f"{self.name} leaves out {name}: {error}", stacklevel=1)
        return suited

    def _untrained(self, name: str) -> Detector:
        return build({name: self._models[name]}, self.points, self.truth).detectors[name]

    def _cannot_train(self, name: str, pilots: int | None) -> str | None:
        kind: Any = getattr(self._models[name], "func", self._models[name])
        try:
            if issubclass(kind, LearnedDetector):
                kind.check_training(self.truth, pilots)
        except InputError as error:
            return str(error).partition(";")[0]
        trainable(self._untrained(name))
        return None

    def _score(
        self, entries: dict[str, Entry], truth: Channel, scoring: Scoring = _SEP
    ) -> list[Row]:
        if not entries:
            return []
        point = {"scenario": self.name} | point_columns(self.points.name, self.points.order, truth)
        # Only detectors with memory need Monte Carlo, unless all do. They share its samples.
        groups: dict[bool, dict[str, Detector]] = {}
        for name, (detector, *_) in entries.items():
            groups.setdefault(detector.has_memory and is_integrable(truth), {})[name] = detector
        found = {row["detector"]: row for own in groups.values() for row in scoring(own, truth)}
        rows = [found[name] for name in entries]
        return [point | row | {"seed": entries[row["detector"]].seed} for row in rows]

    def _stream(self, count: int) -> list[torch.Tensor]:
        """A detector's arguments for this many symbols."""
        layout, _ = Layout.for_batch(self.truth, count, length=count)
        batch = Sampler(layout, self.points.points).draw(1, torch.Generator().manual_seed(0))
        return [x[0] for x in batch.arrived(np.complex64)]


def _throughput(
    stream: Callable[[int], list[torch.Tensor]], detector: Detector, decide: Callable[..., object]
) -> float:
    """Symbols a second, on a stream that is long enough to time."""
    mapped = isinstance(detector, LikelihoodDetector) and decide == detector.llr
    count = _LEAST_MAPPED if mapped else _LEAST_TIMED
    while True:
        y = stream(count)
        with evaluating(detector), torch.no_grad():
            decide(*y)  # compiles or loads the kernels, and makes the tables
            began = time.perf_counter()
            decide(*y)
        if (spent := time.perf_counter() - began) > _TIMED_SECONDS or count >= _MOST_TIMED:
            return count / spent
        count *= 4


def trained(
    cases: Sequence[tuple[Scenario, int]], progress: Callable[[float], None]
) -> list[dict[str, Entry]]:
    """The models of each scenario and seed. One that follows its channel serves every scenario."""
    models = [scenario.untrained() for scenario, _ in cases]
    jobs, keys = dict[Any, Callable[[], Entry]](), {}
    for case, ((scenario, seed), own) in enumerate(zip(cases, models, strict=True)):
        for name, model in own.items():
            key = (not model.has_memory, name, seed, "" if model.follows_channel else scenario.name)
            keys[case, name] = key
            jobs.setdefault(key, partial(scenario.train, name, model, seed))
    order = sorted(jobs)  # those with memory take longest, and so start first
    entries = dict(zip(order, in_workers([jobs[key] for key in order], progress), strict=True))

    def serving(entry: Entry, model: Detector) -> Entry:
        if not model.follows_channel:
            return entry
        return entry._replace(detector=entry.detector.retarget(model.constellation, model.channel))

    return [
        {name: serving(entries[keys[case, name]], model) for name, model in own.items()}
        for case, own in enumerate(models)
    ]


def over_seeds(rows: list[Row], key: str) -> list[Row]:
    """One row for each detector and value of ``key``."""
    return [mean_over_seeds(own) for own in grouped(rows, [key, "detector"])]
