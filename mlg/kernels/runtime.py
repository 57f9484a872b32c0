"""How kernels are compiled, and cached on disk."""

import contextlib
import pickle
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])

# Everything that lets loops vectorise, but NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy"}


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A job that is killed, or a full disk, can leave files that are empty or cut short."""

    def load_overload(self, *signature: Any) -> Any:
        try:
            return super().load_overload(*signature)
        except Exception:  # a damaged pickle can fail in almost any way
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *compiled: Any) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(*compiled)


def kernel(function: F) -> F:
    """Compile on first use, release the GIL, and cache on disk if anywhere is writable."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):
        compiled._cache = _ForgivingCache(function)
    return cast(F, compiled)


def inline(function: F) -> F:
    """Compile into the kernels that call it. It may not allocate: it counts no references."""
    return cast(F, numba.njit(forceinline=True, _nrt=False, **_OPTIONS)(function))
