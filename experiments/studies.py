"""The benchmark's three studies: accuracy and cost, robustness, and learning from pilots."""

import copy
import time
import warnings
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import torch

import mlg
from mlg import models
from mlg.constellations.labelling import has_bits
from mlg.experiments.building import components, points, scoring
from mlg.experiments.building.config import ChannelConfig, ConstellationConfig
from mlg.experiments.building.entrants import Entrant
from mlg.limits import DB_RANGE, M_RANGE
from mlg.models.learned import LearnedDetector
from mlg.models.store import MODELS
from mlg.models.training import pilot_stream
from mlg.plots.rows import Row

_WARM_UP = 2**13  # samples, enough to reach every kernel


@dataclass
class Scenario:
    constellation: str
    order: int
    snr_db: float
    inr_db: float
    m: float


class Player(NamedTuple):
    detector: mlg.Detector
    seed: int | None = None
    training_seconds: float = 0.0


@dataclass
class Coach:
    """Trains models. A conditioned model is trained once a seed, and serves every scenario."""

    effort: float
    trainer: dict[str, Any]
    _conditioned: dict[int, tuple[LearnedDetector, float]] = field(default_factory=dict)
    _warm: bool = False

    def train(
        self, detector: LearnedDetector, source: mlg.Channel, seed: int, pilots: int | None = None
    ) -> Player:
        shared = isinstance(detector, models.ConditionedDetector)
        if shared and seed in self._conditioned:
            known, seconds = self._conditioned[seed]
            return Player(known.retarget(detector.constellation, detector.channel), seed, seconds)
        if not self._warm:  # the first training in a process pays for torch's lazy imports
            models.train(copy.deepcopy(detector), source, steps=1, trainer=self.trainer)
            self._warm = True
        steps, began = max(round(self.effort * detector.steps), 1), time.perf_counter()
        models.train(detector, source, pilots=pilots, seed=seed, steps=steps, trainer=self.trainer)
        seconds = time.perf_counter() - began
        if shared:
            self._conditioned[seed] = detector, seconds
        return Player(detector, seed, seconds)


class Arena:
    """One scenario, and the detectors that compete in it."""

    def __init__(
        self,
        name: str,
        scenario: Scenario,
        channel: ChannelConfig,
        entrants: list[Entrant],
        model_names: list[str],
        coach: Coach,
    ) -> None:
        self.name, self.shape, self.entrants, self.coach = (
            name,
            scenario.constellation,
            entrants,
            coach,
        )
        self.points = components.constellation(ConstellationConfig(self.shape, scenario.order))
        m = None if channel.m is None else scenario.m
        self.link = components.link(
            replace(channel, snr_db=scenario.snr_db, inr_db=scenario.inr_db, m=m)
        )
        self.nakagami = isinstance(self.link.truth, mlg.NakagamiChannel)
        self.models = [n for n in model_names if self.nakagami or n != "conditioned"]
        for model in self.models:
            self._untrained(model)  # a scenario outside its ranges is refused now

    def analytic(self) -> dict[str, Player]:
        return {e.name: Player(self.link.believing(e.build, self.points)) for e in self.entrants}

    def learned(self, seed: int) -> dict[str, Player]:
        return {
            n: self.coach.train(self._untrained(n), self.link.source, seed) for n in self.models
        }

    def accuracy_and_cost(self, players: dict[str, Player]) -> list[Row]:
        rows, truth = self._score(players, self.link.truth), self.link.truth
        for row, (detector, _, seconds) in zip(rows, players.values(), strict=True):
            known = truth.has_density and has_bits(self.points.order)
            rate = mlg.gmi(detector, truth) if known else None
            row["gmi"], row["gmi_error"] = (rate.value, rate.error) if rate else (None, None)
            row["parameters"] = sum(weights.numel() for weights in detector.parameters())
            row |= {"training_seconds": seconds, "symbols_per_s": self._throughput(detector)}
        return rows

    def robustness(self, players: dict[str, Player]) -> list[Row]:
        """Nothing is rebuilt or retrained; only the truth moves."""
        truth = self.link.truth
        if not isinstance(truth, mlg.NakagamiChannel):
            return []
        changes: dict[str, dict[str, Any]] = {"as built": {}}
        for m in (truth.m * factor for factor in (0.25, 0.5, 2.5, 10)):
            changes |= {f"m = {m:g}": {"m": m}} if M_RANGE[0] <= m <= M_RANGE[1] else {}
        for inr in (truth.inr_db + shift for shift in (-10, -3, 3, 10)):
            changes |= (
                {f"INR {inr:g} dB": {"inr_db": inr}} if DB_RANGE[0] <= inr <= DB_RANGE[1] else {}
            )
        for phase in sorted({"nakagami", "gaussian", "uniform"} - {truth.phase}):
            changes[f"{phase} phase"] = {"phase": phase}
        return [
            row | {"mismatch": name}
            for name, change in changes.items()
            for row in self._score(players, truth.replace(**change))
        ]

    def with_pilots(self, count: int, seed: int) -> list[Row]:
        """Every detector gets the same pilots, and nothing else but the SNR."""
        source = self.link.source
        probe = models.GMMDetector(self.points, self.link.belief)
        link = self.link.fitted(probe.draw(source, count, pilot_stream(seed))[0])
        built = {e.name: link.believing(e.build, self.points) for e in self.entrants}
        # One that comes with weights has seen more than these pilots.
        players = {
            n: Player(each, seed) for n, each in built.items() if not list(each.parameters())
        }
        if left_out := ", ".join(name for name in built if name not in players):
            warnings.warn(f"the pilot study leaves out {left_out}, trained before", stacklevel=1)
        for name in self.models:
            detector = self._untrained(name)
            if not isinstance(detector, models.ConditionedDetector):
                players[name] = self.coach.train(detector, source, seed, count)
        return [row | {"pilots": count} for row in self._score(players, self.link.truth)]

    def _untrained(self, name: str) -> LearnedDetector:
        return MODELS[name](self.points, self.link.belief)

    def _score(self, players: dict[str, Player], truth: mlg.Channel) -> list[Row]:
        if not players:
            return []
        point = {"scenario": self.name} | points.columns(self.shape, self.points.order, truth)
        # Close rivals on a recording need many errors on shared draws to be told apart.
        method = scoring.MethodConfig(target_errors=None, max_trials=2**18)
        rows = scoring.score({name: each.detector for name, each in players.items()}, truth, method)
        return [point | row | {"seed": players[row["detector"]].seed} for row in rows]

    def _throughput(self, detector: mlg.Detector) -> float:
        """Hard decisions a second, on the longest stream that takes about a fifth of one."""
        count, generator = _WARM_UP, torch.Generator().manual_seed(0)
        while True:
            symbols = torch.randint(self.points.order, (count,), generator=generator)
            y = self.link.truth(self.points(symbols).to(torch.complex64), generator)
            detector(y[:_WARM_UP])  # compiles or loads the kernels
            began = time.perf_counter()
            detector(y)
            if (spent := time.perf_counter() - began) > 0.1 or count >= 2**21:
                return count / spent
            count *= 4
