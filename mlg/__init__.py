"""Receivers and constellations under radar and Nakagami-m interference.

The names in ``__all__`` are the public interface, with those of ``mlg.nr``, ``mlg.models`` and
``mlg.plots``. They load on first use, so that the command's help needs no torch, and the library no
Lightning.
"""

import importlib as _importlib
import sys as _sys
import typing as _typing
from importlib.util import find_spec as _find_spec

from mlg.moved import MovedModules as _MovedModules

if _typing.TYPE_CHECKING:
    from mlg.public import *  # noqa: F403

__version__ = "0.5.0"

_sys.meta_path.append(_MovedModules())


def __getattr__(name: str) -> _typing.Any:
    if name == "__all__" or (name.isidentifier() and not name.startswith("_")):
        # ``from mlg import arrays`` asks here first, and must not load the rest.
        if _find_spec(f"mlg.{name}"):
            return _importlib.import_module(f"mlg.{name}")
        public = _importlib.import_module("mlg.public")
        globals().update({each: getattr(public, each) for each in ["__all__", *public.__all__]})
    if name not in globals():
        raise AttributeError(f"module 'mlg' has no attribute {name!r}")
    return globals()[name]


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__", "models", "nr", "plots"]
