"""When two objects are the same, when a result still holds, and when a method is a user's."""

import threading
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
from torch import Tensor, nn

T = TypeVar("T")
_DEEPEST = 16  # levels of nesting, which also ends a cycle
_NO_STATE = {*vars(nn.Module()), "_in_bulk"} - {"_parameters", "_buffers", "_modules"}


class Cache:
    """The last ``size`` results, each under the values that it was made from.

    It is no part of its owner's value, and a copy or a pickle of it is empty.
    """

    def __init__(self, size: int = 1) -> None:
        self._size, self._lock = size, threading.RLock()
        self._entries: list[tuple[Any, Any]] = []

    def get(self, key: Any, make: Callable[[], T]) -> T:
        with self._lock:
            for known, result in self._entries:
                if known == key:
                    return result  # type: ignore[no-any-return]
            made = make()
            self._entries = [(key, made), *self._entries][: self._size]
            return made

    @property
    def latest(self) -> Any:
        return self._entries[0][1] if self._entries else None

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, (self._size,)


def own_cache() -> "cached_property[Cache]":
    """A class attribute that gives each instance a cache of its own."""
    return cached_property(lambda _: Cache())


def value_of(thing: Any, depth: int = _DEEPEST) -> Any:
    """A snapshot for ``==``. What holds no plain data, such as a function, equals only itself."""
    if isinstance(thing, Tensor) and not thing.is_meta:
        thing = (thing if thing.element_size() > 2 else thing.float()).numpy(force=True)  # bfloat16
    if isinstance(thing, np.ndarray | np.generic):
        return thing.shape, thing.dtype, thing.tobytes()
    if thing is None or isinstance(thing, int | float | complex | str | bytes | range):
        return thing
    if depth and isinstance(thing, list | tuple):
        return [value_of(each, depth - 1) for each in thing]
    if depth and isinstance(thing, dict):
        kept = (key for key in thing if not isinstance(thing[key], Cache))
        return {key: value_of(thing[key], depth - 1) for key in kept}
    if depth and _is_record(thing):
        state = {key: x for key, x in vars(thing).items() if key not in _NO_STATE}
        return type(thing), value_of(state, depth - 1)
    return id(thing), thing  # holding it keeps its id its own


def same(first: Any, second: Any) -> bool:
    return first is second or bool(value_of(first) == value_of(second))


def overrides(instance: object, owner: type, *methods: str) -> bool:
    """Whether any of these methods is not the one that ``owner`` has."""
    return any(
        getattr(getattr(instance, name), "__func__", None) is not getattr(owner, name)
        for name in methods
    )


def is_ours(code: object) -> bool:
    """Whether a class or function is mlg's own. One from ``exec`` may have no module at all."""
    return str(getattr(code, "__module__", None)).startswith("mlg.")


def _is_record(thing: Any) -> bool:
    """A dataclass without ``eq`` has asked to be known by its identity."""
    by_value = is_dataclass(type(thing)) and "__eq__" in vars(type(thing))
    return isinstance(thing, nn.Module | SimpleNamespace) or (
        by_value and hasattr(thing, "__dict__")
    )
