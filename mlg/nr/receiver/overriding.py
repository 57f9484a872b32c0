"""A step that was given to a receiver takes effect, or else the receiver is refused.

A subclass that overrides a method, and calls neither the original nor the step, would ignore the
step in silence. Only a call can show that, so each call notes which steps it has looked up.
"""

import functools
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar, cast

from mlg.context import holding
from mlg.nr.receiver.steps import is_default
from mlg.validation import InputError

F = TypeVar("F", bound=Callable[..., Any])
# The attributes that have been looked up so far, on the receiver whose call is being checked.
_used: ContextVar[tuple[object, set[str]] | None] = ContextVar("used", default=None)


def note_use(receiver: object, attribute: str) -> None:
    if (checked := _used.get()) is not None and checked[0] is receiver:
        checked[1].add(attribute)


def using_given_steps(*attributes: str) -> Callable[[F], F]:
    """For a method that must use the steps in these attributes, unless they are the defaults."""

    def decorate(method: F) -> F:
        @functools.wraps(method)
        def checked(receiver: Any, *arguments: Any, **named: Any) -> Any:
            outer = _used.get()
            if outer is not None and outer[0] is receiver:  # an override calls its original
                return method(receiver, *arguments, **named)
            given = [name for name in attributes if not is_default(getattr(receiver, name))]
            used = set[str]()
            with holding(_used, (receiver, used) if given else None):
                result = method(receiver, *arguments, **named)
            ignored = [name.removesuffix("_step") for name in given if name not in used]
            if ignored and len(result):  # no step has anything to do for no rows
                raise InputError(
                    f"{type(receiver).__name__} overrides a method and never uses its "
                    f"{ignored[0]}; call the original through super(), or give no {ignored[0]}"
                )
            return result

        checked.step_attributes = attributes  # type: ignore[attr-defined]
        return cast(F, checked)

    return decorate


def check_overrides(subclass: type, base: type) -> None:
    """Hold each method that the subclass overrides to the same rule as its original."""
    for name, method in list(vars(subclass).items()):
        attributes = getattr(vars(base).get(name), "step_attributes", None)
        if attributes and callable(method):
            setattr(subclass, name, using_given_steps(*attributes)(method))
