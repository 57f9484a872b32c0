"""Learned detectors in a comparison: those that train at each point, and those trained before."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

from mlg.arguments import short_name
from mlg.channels import replay
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.detectors.base import Detector, DetectorMaker
from mlg.studies.rows import phrase, point_columns, title

_SAME_POWER = 1.25  # a factor of 1 dB, which allows for the error of a fit to a capture


@dataclass(frozen=True)
class TrainedAtEachPoint:
    """A model that a comparison trains on each link that it meets, ``trainings`` times over.

    ``train`` takes an untrained model, the source of its samples, and the index of the training.
    """

    untrained: DetectorMaker
    train: Callable[[Detector, Channel, int], None]
    trainings: int = 1

    def __call__(self, points: Constellation, channel: Channel) -> Detector:
        return self.untrained(points, channel)


def training_conditions(detector: Detector) -> str:
    """Such as "trained at INR 20 dB, m = 2". It is empty if the model follows its channel."""
    if detector.follows_channel:
        return ""
    keys = ("inr_db", "m")
    levels = {key: getattr(detector.channel, key, None) for key in keys}
    if (snr_db := _only_snr_db(detector)) is not None:
        levels = {"snr_db": snr_db} | levels
    known = [phrase(key, round(x, 2)) for key, x in levels.items() if isinstance(x, int | float)]
    verb = "built for" if detector._trained_elsewhere else "trained at"
    return f"{verb} {', '.join(known)}" if known else ""


def warn_if_untrained(detector: Detector) -> None:
    """For a detector that comes straight from its constructor."""
    if any(weights.requires_grad for weights in detector.parameters()):
        warnings.warn(
            f"{type(detector).__name__} keeps the weights that its constructor gave it; "
            "to train it, put its YAML file under model/, or call mlg.models.train",
            stacklevel=1,
        )


def warn_if_out_of_place(detector: Detector, truth: Channel) -> None:
    """Away from the link of its training, a model can be far worse than a plain detector."""
    is_trained = not detector.training and any(True for _ in detector.parameters())
    if not is_trained or detector.follows_channel or _suits(detector, truth):
        return
    conditions = training_conditions(detector) or "trained on another channel"
    warnings.warn(
        f"this {short_name(type(detector))} was {conditions}, and does not adapt where the link "
        "differs from that of its training; for a fair curve, train it at each point",
        stacklevel=1,
    )


def _suits(detector: Detector, truth: Channel) -> bool:
    if _only_snr_db(detector) not in (None, truth.snr_db):
        return False
    if not detector._trained_elsewhere:
        return _apart_from_snr(detector.channel) == _apart_from_snr(truth)
    # Its channel is only a fit to what it was trained on, such as a capture.
    own, true = (1 + x.interference_power for x in (detector.channel, replay.for_training(truth)))
    return max(own / true, true / own) <= _SAME_POWER


def _only_snr_db(detector: Detector) -> float | None:
    """A model that is tied to its points has also learned how far apart they arrive."""
    if detector._serves_any_points:
        return None
    return detector.channel.snr_db if detector._first_snr_db is None else detector._first_snr_db


def _apart_from_snr(channel: Channel) -> str:
    return title(point_columns("", 0, channel), axis="snr_db")
