"""Train a model at each point of a comparison."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from mlg.channels import replay
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.detectors.base import Detector
from mlg.studies.learned import TrainedAtEachPoint

from ..detectors.learned import LearnedDetector, trainable
from ..io.rebuilding import options_of
from .kept import trained_once
from .trainer import train


def at_each_point(
    name: str, model: "partial[Detector]", seeds: Sequence[int], effort: float
) -> TrainedAtEachPoint:
    """``model`` is a class with its options, and ``effort`` is a factor on its training steps."""

    def untrained(points: Constellation, channel: Channel) -> Detector:
        kind: Any = model.func
        wider = (
            kind.options_for(channel, model.keywords) if issubclass(kind, LearnedDetector) else {}
        )
        return model(points, channel, **wider)

    def train_one(detector: Detector, source: Channel, index: int) -> None:
        learner = trainable(detector)
        points = detector.constellation
        learner.check_training(source, None)
        # Points that differ only in what the model does not learn share one training.
        alike = learner.equivalent_source(source)
        key = [name, options_of(detector), points.scaled(1.0), points.labels, alike, seeds[index]]
        steps = max(round(effort * learner.steps), 1)
        trained_once(detector, key, partial(train, detector, alike, seed=seeds[index], steps=steps))
        detector._trained_on = replay.training_segment(source)
        detector._trained_elsewhere = repr(source) != repr(detector.channel)

    return TrainedAtEachPoint(untrained, train_one, len(seeds))
