"""A receiver's steps among its constructor's arguments: built anew, and as plain records."""

import importlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from mlg.arguments import arguments_of
from mlg.cancellers.base import CANCELLERS
from mlg.detectors.base import Detector
from mlg.nr.receiver.cancelling import CancellerRow
from mlg.nr.receiver.steps import STEPS

_BASES = tuple(STEPS.values())
_STEP = "mlg_step"  # the key of a record that holds the name of its class
_DETECTOR = "mlg_detector"  # the same for a detector's class, which is itself the argument


class UnknownStep(LookupError):
    """A record names a class that this program has not defined."""


def built_anew(argument: Any) -> Any:
    """With each step constructed again, and so with the weights that it starts from."""
    return _mapped(argument, lambda kind, options: kind(**options))


def as_record(argument: Any) -> Any:
    if isinstance(argument, type) and issubclass(argument, Detector):
        return {_DETECTOR: argument.__name__}
    return _mapped(argument, lambda kind, options: {_STEP: kind.__name__, "options": options})


def from_record(record: Any) -> Any:
    """A record only picks among the classes of steps that exist already. It imports none."""
    if type(record) in (list, tuple):
        return type(record)(map(from_record, record))
    if isinstance(record, dict) and _DETECTOR in record:
        return _class_named(record[_DETECTOR], [Detector])
    if not isinstance(record, dict) or _STEP not in record:
        return record
    for name in CANCELLERS:
        importlib.import_module(f"mlg.cancellers.{name}")
    kind = _class_named(record[_STEP], _BASES)
    return kind(**{key: from_record(value) for key, value in record["options"].items()})


def _class_named(name: str, bases: Sequence[type]) -> type:
    # If a notebook has defined a class twice, the later one counts.
    classes = {kind.__name__: kind for base in bases for kind in _with_subclasses(base)}
    if name not in classes:
        raise UnknownStep(name)
    return classes[name]


def _mapped(argument: Any, convert: Callable[[type, dict[str, Any]], Any]) -> Any:
    """``convert`` takes the class and the options of each step in an argument."""
    if isinstance(argument, CancellerRow):
        argument = list(argument)
    if type(argument) in (list, tuple):
        return type(argument)(_mapped(each, convert) for each in argument)
    if isinstance(argument, type) and issubclass(argument, _BASES):
        return convert(argument, {})
    if not isinstance(argument, _BASES):
        return argument
    step: Any = argument
    return convert(type(step), {k: _mapped(x, convert) for k, x in arguments_of(step).items()})


def _with_subclasses(base: type[Any]) -> Iterator[type]:
    yield base
    for subclass in base.__subclasses__():
        yield from _with_subclasses(subclass)
