"""The receivers of a comparison, each built for one link."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from mlg.arrays import Complexes
from mlg.channels import replay
from mlg.channels.base import Channel
from mlg.channels.settings import as_cell
from mlg.constellations.constellation import Constellation
from mlg.detectors.base import Detector, DetectorMaker
from mlg.detectors.released import sets_flags
from mlg.detectors.tuned import TunedDetector
from mlg.fitting.data import TrainingData, mistaken
from mlg.identity import same
from mlg.studies.learned import TrainedAtEachPoint, warn_if_out_of_place
from mlg.studies.rows import BELIEF, Row
from mlg.validation import InputError

Receiver = DetectorMaker | Detector


class Field(NamedTuple):
    """Detectors by name, and the columns that say what they assume, where it is not the truth."""

    detectors: dict[str, Detector]
    wrong: Row
    fitted: Row


def build(
    receivers: Mapping[str, Receiver],
    points: Constellation,
    truth: Channel,
    wrong: Mapping[str, Any] | None = None,
    residuals: Complexes | None = None,
    training: int = 0,
) -> Field:
    """Each detector fits itself to the link, with the settings in ``wrong`` changed.

    With ``residuals``, it learns of the interference from those alone. A detector that is built
    already keeps its assumed model. A model that trains at each point does so now, and ``training``
    is the index of its seed.
    """
    wrong = wrong or {}
    data = TrainingData(truth, wrong, residuals)

    def one(receiver: Receiver) -> Detector:
        if not isinstance(receiver, Detector):
            return _fitted(class_of(receiver), partial(_made, receiver, points), data)
        if receiver.follows_channel:
            return _fitted(type(receiver), partial(receiver.retarget, points), data)
        return receiver.retarget(points, mistaken(truth, wrong))

    detectors = {name: one(receiver) for name, receiver in receivers.items()}
    for name, receiver in receivers.items():
        if isinstance(receiver, TrainedAtEachPoint):
            receiver.train(detectors[name], data.source(in_time=True), training)
        else:
            warn_if_out_of_place(detectors[name], truth)
    return Field(detectors, belief_columns(wrong), data.columns)


def belief_columns(wrong: Mapping[str, Any]) -> Row:
    return {BELIEF + key: as_cell(value) for key, value in wrong.items()}


def untrained(receiver: Receiver) -> Receiver:
    """In a form that ``build`` does not train, for a quick look at it."""
    return receiver.untrained if isinstance(receiver, TrainedAtEachPoint) else receiver


def told(detector: Detector, truth: Channel) -> str:
    """What a detector from ``build`` knows of the interference, for the column of that name."""
    if list(detector.parameters()):
        return "training draws"
    if isinstance(detector, TunedDetector) or detector.tunes_on_draws:
        return "tuning draws"
    return "the true law" if same(detector.channel, truth) else "a fitted model"


def ordered_for(
    truth: Channel, receivers: Iterable[Receiver], points: Constellation, metrics: Sequence[str]
) -> Channel:
    """With a capture in order if a code or any receiver needs that, so that all see the same."""
    if (ordered := replay.in_order(truth)) is truth or "bler" in metrics:
        return ordered

    def has_memory(receiver: Receiver) -> bool:
        known = receiver if isinstance(receiver, Detector) else class_of(receiver)
        return bool((known or build({"": receiver}, points, truth).detectors[""]).has_memory)

    return ordered if any(has_memory(untrained(each)) for each in receivers) else truth


def class_of(maker: Receiver) -> type[Detector] | None:
    """None for a function, which shows its class only once it has made a detector."""
    kind = getattr(maker, "func", maker)
    return kind if isinstance(kind, type) and issubclass(kind, Detector) else None


def _made(maker: DetectorMaker, points: Constellation, channel: Channel) -> Detector:
    detector = maker(points, channel)
    if not isinstance(detector, Detector):
        raise InputError(f"{maker!r} must make an mlg.Detector")
    return detector


def _fitted(
    kind: type[Detector] | None, make: Callable[[Channel], Detector], data: TrainingData
) -> Detector:
    if kind is None:
        first = make(channel := data.model(None))
        # A function may be slow, as one that trains is, so it is called again only if need be.
        return _fitted(type(first), lambda own: first if same(own, channel) else make(own), data)
    detector = make(_by_flags(kind, data)) if sets_flags(kind) else kind.fit_to(data, make)
    if not isinstance(detector, Detector):
        raise InputError(f"{kind.__name__}.fit_to must return the detector that build makes")
    if sets_flags(detector) and not same(own := _by_flags(detector, data), detector.channel):
        return make(own)  # its constructor set them
    return detector


def _by_flags(detector: Detector | type[Detector], data: TrainingData) -> Channel:
    """The assumed channel of a user's detector that sets the attributes of 0.3."""
    under_ofdm = data.subcarriers > 1
    family = (under_ofdm and detector.ofdm_model) or detector.assumed_model
    in_time = under_ofdm and detector.sees_frames
    if detector.tunes_on_draws:
        return data.source(family or "nakagami", in_time)
    return data.model(family, in_time)
