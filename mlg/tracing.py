"""Whether torch is tracing or transforming, and so must see every operation."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import torch
from torch import Tensor
from torch.autograd import forward_ad

T = TypeVar("T")
_functorch = torch._C._functorch  # torch has no public test for its transforms


def tracing() -> bool:
    """Under ``jit.trace``, which takes whatever it cannot see for a constant."""
    return bool(torch.jit.is_tracing())  # type: ignore[attr-defined, no-untyped-call]


def recording() -> bool:
    """Under ``jit.trace``, ``compile`` or ``export``, whose graph must hold for other inputs."""
    return torch.compiler.is_compiling() or tracing()


def transforming() -> bool:
    """When ``recording``, inside ``torch.func``, or with forward-mode gradients on."""
    return (
        recording()
        or _functorch.peek_interpreter_stack() is not None
        or forward_ad._current_level >= 0
    )


def suit_kernels(*tensors: Tensor) -> bool:
    """Whether a compiled kernel may take them: they are on the CPU, and torch need not see it."""
    tracked = torch.is_grad_enabled() and any(x.requires_grad for x in tensors)
    return not tracked and not transforming() and all(x.is_cpu for x in tensors)


def violated(condition: Tensor) -> bool:
    """Whether any element is known to be false. A recorded graph cannot branch on values."""
    if recording() or condition.is_meta:
        return False
    while _functorch.is_functorch_wrapped_tensor(condition):
        condition = _functorch.get_unwrapped(condition)
    return not condition.all()


def pieces(values: Tensor, size: int) -> Sequence[Tensor]:
    """``values.split(size)``, but whole in a recorded graph, which would fix their number."""
    return [values] if recording() else values.split(size)


def outside_graph(function: Callable[[], T]) -> T:
    """Call it as plain Python: ``torch.compile`` would trace its NumPy and skip its caches."""
    plain: Any = torch.compiler.disable if torch.compiler.is_compiling() else lambda own: own
    return cast(T, plain(function)())
