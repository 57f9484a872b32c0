"""What a receiver's loop tells its steps without an argument.

A subclass may override any of the receiver's methods, and call the original from there. The soft
buffer and the state of a round must reach the original all the same, so they are context variables.
Each thread has its own values, so threads can share one receiver.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")


@contextmanager
def holding(variable: ContextVar[T], value: T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
