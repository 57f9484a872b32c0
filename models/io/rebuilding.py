"""A model with weights, built again from its constructor's arguments."""

import warnings
from typing import Any

from torch import nn

from mlg.arguments import arguments_of
from mlg.channels.base import Channel
from mlg.channels.streams import seeded
from mlg.constellations.constellation import Constellation
from mlg.detectors.base import Detector
from mlg.identity import is_ours
from mlg.nr.receiver.loop import Receiver
from mlg.nr.receiver.steps import chosen
from mlg.nr.slot import Slot
from mlg.validation import InputError

from .steps import built_anew


def require_weights(model: Any) -> None:
    if isinstance(model, type):
        raise InputError(f"train takes an object, not the class {model.__name__}; build one first")
    if isinstance(model, Receiver):
        _warn_of_hidden_weights(model)
    weights = model.parameters() if isinstance(model, Detector | Receiver) else []
    if not any(each.requires_grad for each in weights):
        raise InputError(f"{type(model).__name__} has nothing to train; give it parameters")


def _warn_of_hidden_weights(receiver: Receiver) -> None:
    """torch finds the weights of a step only if that step is a module."""
    known = set(receiver.parameters())
    for step in chosen(receiver):
        held = [x for x in vars(step).values() if isinstance(x, nn.Parameter)]
        held += [w for x in vars(step).values() if isinstance(x, nn.Module) for w in x.parameters()]
        if not is_ours(type(step)) and any(w.requires_grad and w not in known for w in held):
            name = type(step).__name__
            message = f"the weights of {name} are not trained; derive it from torch.nn.Module too"
            warnings.warn(message, stacklevel=1)


def restart(model: Detector | Receiver, *leading: Any) -> None:
    """Only its constructor, which takes ``leading`` first, knows how the weights should start."""
    options = {name: built_anew(value) for name, value in options_of(model).items()}
    initial = dict(type(model)(*leading, **options).named_parameters())
    for name, weights in model.named_parameters():
        if weights.requires_grad and name in initial:
            weights.data.copy_(initial[name])
    for layer in model.modules():
        if hasattr(layer, "reset_running_stats"):
            layer.reset_running_stats()  # type: ignore[operator]


def on_slot(receiver: Receiver, slot: Slot) -> Receiver | None:
    """The same class on another slot, which shares the weights. None if they do not fit."""
    try:
        with seeded(0):
            other = type(receiver)(slot, **options_of(receiver))
        other.load_state_dict(receiver.state_dict(keep_vars=True), assign=True)
    except (AssertionError, RuntimeError, ValueError):
        return None
    return other


def options_of(model: Detector | Receiver) -> dict[str, Any]:
    """Its constructor's arguments, after the constellation and the channel, or after the slot."""
    given = arguments_of(model).items()
    return {name: x for name, x in given if not isinstance(x, Constellation | Channel | Slot)}
