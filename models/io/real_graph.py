"""An exported graph, run on real and imaginary parts, since ONNX has no complex type."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, fx, nn

from mlg.validation import InputError


@dataclass
class Pair:
    real: Any
    imag: Any


def _pair(value: Any) -> Pair:
    """Of a pair, a real tensor or a number."""
    if isinstance(value, Tensor):
        return Pair(value, torch.zeros_like(value))
    return value if isinstance(value, Pair) else Pair(value.real, value.imag)


def _times(first: Any, second: Any) -> Pair:
    a, b = _pair(first), _pair(second)
    return Pair(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


def _over(first: Any, second: Any) -> Pair:
    a = _pair(first)
    if not isinstance(second, Pair):
        if isinstance(second, complex):
            return _times(a, 1 / second)
        return Pair(a.real / second, a.imag / second)
    unit, size = _scaled(second)
    product = _times(a, Pair(unit.real, -unit.imag))
    divisor = size * (unit.real * unit.real + unit.imag * unit.imag)
    return Pair(product.real / divisor, product.imag / divisor)


def _scaled(z: Pair) -> tuple[Pair, Tensor]:
    """z over its larger part, and that part, so that no square overflows or vanishes."""
    size = torch.maximum(z.real.abs(), z.imag.abs()).clamp(min=torch.finfo(z.real.dtype).tiny)
    return Pair(z.real / size, z.imag / size), size


def _abs(z: Pair) -> Tensor:
    unit, size = _scaled(z)
    length: Tensor = (unit.real * unit.real + unit.imag * unit.imag).sqrt()
    return size * length


def _atan2(imag: Tensor, real: Tensor) -> Tensor:
    """ONNX has none. This one is torch's on the axes too, down to the sign of a zero."""
    below, left = ((x < 0) | (x.reciprocal() < 0) for x in (imag, real))
    acute = (imag.abs() / real.abs()).atan().where(imag != 0, torch.zeros_like(imag))
    angle = (math.pi - acute).where(left, acute)
    return (-angle).where(below, angle)


def _polar(size: Tensor, angle: Tensor) -> Pair:
    return Pair(size * angle.cos(), size * angle.sin())


_FORMULAS: dict[str, Callable[..., Any]] = {
    "complex": lambda real, imag: Pair(*torch.broadcast_tensors(real, imag)),
    "view_as_complex": lambda x: Pair(x[..., 0], x[..., 1]),
    "view_as_real": lambda z: torch.stack([z.real, z.imag], -1),
    "real": lambda z: z.real,
    "imag": lambda z: z.imag,
    **dict.fromkeys(("conj", "_conj"), lambda z: Pair(z.real, -z.imag)),
    "abs": _abs,
    "angle": lambda z: _atan2(z.imag, z.real),
    "exp": lambda z: _polar(z.real.exp(), z.imag),
    "square": lambda z: _times(z, z),
    "isfinite": lambda z: z.real.isfinite() & z.imag.isfinite(),
    "sym_size": lambda z, axis: z.real.shape[axis],
    "to": lambda z, *_, **__: _pair(z),  # all is in single precision already
    "_assert_tensor_metadata": lambda *_, **__: None,
    "mul": _times,
    "div": _over,
    "polar": _polar,
}
# These act on either part alone. The slice holds the arguments that are values, not indices.
_LINEAR = {
    "add": slice(2),
    "sub": slice(2),
    "rsub": slice(2),
    "where": slice(1, 3),
} | dict.fromkeys(
    """alias broadcast_tensors cat chunk clone contiguous detach expand flatten flip gather index
    mean movedim neg pad permute reshape resolve_conj roll select slice split squeeze stack sum
    transpose unbind unflatten unfold unsqueeze view""".split(),  # noqa: SIM905
    slice(1),
)


class RealGraph(nn.Module):
    def __init__(self, traced: fx.GraphModule) -> None:
        super().__init__()
        self.traced = traced

    def forward(self, *inputs: Tensor) -> Any:
        return _Parts(self.traced).run(*inputs)


class _Parts(fx.Interpreter):
    def call_module(self, *_: Any) -> None:
        """The only module in an exported graph checks the shapes of its inputs."""

    def run_node(self, node: fx.Node) -> Any:
        self.extra_traceback = False
        values = [each.meta.get("val") for each in (node, *node.all_input_nodes)]
        name = getattr(node.target, "__name__", "").partition(".")[0]
        if name in ("atan2", "arctan2"):
            return _atan2(*self.fetch_args_kwargs_from_env(node)[0])
        if name == "getitem" or not any(isinstance(x, Tensor) and x.is_complex() for x in values):
            return super().run_node(node)
        args, options = self.fetch_args_kwargs_from_env(node)
        if node.op == "get_attr":
            return _FORMULAS["view_as_complex"](torch.view_as_real(super().run_node(node)))
        if name in _FORMULAS:
            return _FORMULAS[name](*args, **options)
        if name not in _LINEAR:
            raise InputError(f"{name} is not supported on complex values; apply it to real ones")

        def on(part: str) -> Any:
            arguments = list(args)
            operation = node.target
            arguments[_LINEAR[name]] = [
                [getattr(_pair(x), part) for x in each]
                if isinstance(each, list)
                else getattr(_pair(each), part)
                for each in args[_LINEAR[name]]
            ]
            return operation(*arguments, **options)  # type: ignore[operator]

        real, imag = on("real"), on("imag")
        return list(map(Pair, real, imag)) if isinstance(real, list | tuple) else Pair(real, imag)
