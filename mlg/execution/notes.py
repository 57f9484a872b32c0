"""Warnings that a loop would repeat."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def once_each(show: Callable[..., None] | None = None) -> Iterator[None]:
    """Show each text once. Python's own record of them lapses whenever any filter changes."""
    shown = set[str]()
    before = warnings.showwarning

    def first_time(message: Warning | str, *details: Any, **more: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            (show or before)(message, *details, **more)

    warnings.showwarning = first_time
    try:
        yield
    finally:
        warnings.showwarning = before
