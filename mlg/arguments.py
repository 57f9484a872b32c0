"""Channels and detectors are described by their class and their constructor's arguments."""

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable
from typing import Any

_SUFFIX = re.compile(r"(?<=.)(Channel|Detector)$")
_WORD_START = re.compile(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")


class RemembersArguments:
    """Notes what each subclass's constructor was given, so that subclasses need not.

    ``_arguments`` exists once the object is built. ``_inherited`` holds what its constructor
    passed on to those of its ancestors.
    """

    _arguments: dict[str, Any]
    _inherited: dict[str, Any]
    _wraps_inherited_constructor = True

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        is_ours_to_wrap = cls._wraps_inherited_constructor or "__init__" in vars(cls)
        if is_ours_to_wrap and not hasattr(cls.__init__, "remembers"):
            cls.__init__ = _remembering(cls.__init__)  # type: ignore[method-assign]

    def _kept(self, name: str, argument: Any) -> Any:
        """What to remember for an argument, once the object is built."""
        return argument


class RemembersOwnArguments(RemembersArguments):
    """The same for a receiver's steps, which may be dataclasses or have further bases.

    Only a constructor that the subclass writes itself is wrapped, so that theirs stay as they are.
    """

    _wraps_inherited_constructor = False


def arguments_of(built: RemembersArguments) -> dict[str, Any]:
    if dataclasses.is_dataclass(built) and not hasattr(built, "_arguments"):
        return {x.name: getattr(built, x.name) for x in dataclasses.fields(built) if x.init}
    return dict(getattr(built, "_arguments", {}))


def takes(function: Callable[..., Any], count: int) -> bool:
    """Whether it can be called with that many arguments."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    return True


def short_name(kind: Any) -> str:
    """The name in rows of results.

    Examples:
        >>> import mlg
        >>> short_name(mlg.ConstantAmplitudeChannel), short_name(mlg.MLGDetector)
        ('constant_amplitude', 'mlg')
    """
    return _WORD_START.sub("_", _SUFFIX.sub("", kind.__name__)).lower()


def _remembering(construct: Callable[..., None]) -> Callable[..., None]:
    signature = inspect.signature(construct)

    @functools.wraps(construct)
    def remembering(self: RemembersArguments, *args: Any, **options: Any) -> None:
        construct(self, *args, **options)
        inherited = self._inherited = getattr(self, "_inherited", {})
        bound = signature.bind(self, *args, **options)
        bound.apply_defaults()
        given: dict[str, Any] = {}
        for name, value in list(bound.arguments.items())[1:]:
            kind = signature.parameters[name].kind
            if kind is inspect.Parameter.VAR_KEYWORD:
                given |= value
            elif kind is inspect.Parameter.VAR_POSITIONAL:
                given |= zip([n for n in inherited if n not in given], value, strict=False)
            else:
                given[name] = value
        if type(self).__init__ is remembering:
            self._arguments = {name: self._kept(name, x) for name, x in given.items()}
        else:
            self._inherited = given | inherited

    remembering.remembers = True  # type: ignore[attr-defined]
    return remembering
