"""Train a detector of the symbol link, on fresh samples or on a fixed number of them."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from torch import Tensor

from mlg import validation
from mlg.arrays import to_numpy
from mlg.channels import replay
from mlg.channels.base import Channel
from mlg.channels.settings import BeliefWarning
from mlg.channels.streams import seeded
from mlg.detectors.base import Detector
from mlg.validation import InputError

from ..detectors.learned import LearnedDetector, trainable
from .checkpoints import Identity, channel_settings
from .one_cycle import Changes, Epoch, OneCycle, Schedule

PILOT_RANGE = (10, 10_000_000)
_PATIENCE = 10  # epochs
_HELD_OUT = 0.2
_FRESH_VALIDATION = 2**14
_LARGEST_BATCH = 2**20


def pilot_stream(seed: int) -> np.random.Generator:
    """The stream of a fixed set of training samples, so that every detector gets the same ones."""
    return np.random.default_rng([seed, 0])


class DetectorTraining(OneCycle):
    detector: LearnedDetector

    def __init__(
        self,
        detector: Detector,
        channel: Any,
        pilots: int | None,
        changes: Changes,
        seed: int,
        callback: Callable[[Epoch], None] | None,
    ) -> None:
        model = trainable(detector)
        if not isinstance(channel, Channel | None):
            raise InputError(
                f"train takes samples from a Channel, not a {type(channel).__name__}; for measured "
                "pairs, pass mlg.RecordedChannel(y - gain * x, snr_db, inr_db, add_noise=False)"
            )
        source = replay.for_training(channel or detector.channel)
        defaults = Schedule(model.steps, model.batch_size, model.learning_rate)
        schedule = defaults.changed(changes, _LARGEST_BATCH)
        if pilots is not None:
            pilots = validation.integer("pilots", pilots, *PILOT_RANGE)
            # Few samples are learned by heart early, so the whole cycle is made shorter.
            steps = min(schedule.steps, round(10 * math.sqrt(pilots)) + 100)
            schedule = schedule._replace(steps=steps)
        model.check_training(source, pilots)
        super().__init__(model, schedule, seed, callback)
        self.source, self.most_gradient = source, model.most_gradient
        self.elsewhere = repr(channel or detector.channel) != repr(detector.channel)
        required = {
            "channel": repr(source),
            "constellation": to_numpy(detector.constellation.coordinates).tolist(),
            "pilots": pilots,
        }
        self.identity = Identity(required, channel_settings(channel or detector.channel))
        if pilots:
            drawn = model.draw_pilots(source, pilots, pilot_stream(seed))
            self.patience = _PATIENCE
        else:
            drawn = model.draw_with_pulses(source, _FRESH_VALIDATION, pilot_stream(seed))
        held = round(_HELD_OUT * len(drawn[0])) if pilots else len(drawn[0])
        self.validation = [part[:held] for part in drawn]
        self.pilots = [part[held:] for part in drawn] if pilots else None
        with seeded(seed):
            model.prepare(*(self.pilots or drawn))

    def batch_loss(self, rng: np.random.Generator) -> Tensor:
        if self.pilots is None:
            batch = self.detector.draw(self.source, self.schedule.batch_size, rng)
        else:
            batch = self.detector.resample(self.pilots, self.schedule.batch_size, rng)
        return self.detector.loss(*(part.to(self.device) for part in batch))

    def validation_loss(self) -> float:
        blocks = zip(*(part.split(_FRESH_VALIDATION) for part in self.validation), strict=True)
        sums = [len(b[0]) * self.detector.loss(*(x.to(self.device) for x in b)) for b in blocks]
        return float(sum(sums)) / len(self.validation[0])

    def finish(self, trained: Any) -> None:
        if self.pilots is None:
            self.detector.eval().finish(self.source)
        else:
            with warnings.catch_warnings(action="ignore", category=BeliefWarning):
                self.detector.load_state_dict(self.best["weights"])
        trained._trained_on = replay.training_segment(self.source)
        trained._trained_elsewhere = self.elsewhere
