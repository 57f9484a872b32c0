"""Array type names, and the one place where users' arrays become tensors."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from mlg.kernels.power import squared_magnitudes
from mlg.tracing import suit_kernels, violated
from mlg.validation import InputError

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]
Array = NDArray[Any]


def as_tensor(name: str, values: Any) -> Tensor:
    """Wrap a tensor, array, list or number, copying only where torch cannot share the memory."""
    if isinstance(values, Tensor):
        return values
    try:
        array = np.asarray(values)
        return torch.from_numpy(np.require(array, array.dtype.newbyteorder("="), ["C", "W"]))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a regular array of numbers") from None


def as_complex(name: str, values: Any) -> Tensor:
    """Like ``as_tensor``, as complex64 for single precision and below, else complex128."""
    tensor = as_tensor(name, values)
    single = tensor.dtype in (torch.complex64, torch.float32, torch.float16, torch.bfloat16)
    return tensor.to(torch.complex64 if single else torch.complex128).resolve_conj()


def not_finite(name: str) -> InputError:
    return InputError(f"{name} must be finite; remove the NaN or infinite values")


def require_finite(name: str, values: Tensor) -> None:
    """A sum is far quicker than a test of each value, but it may also overflow."""
    if violated(values.detach().sum().isfinite()) and violated(torch.isfinite(values)):
        raise not_finite(name)


def at_unit_peak(name: str, values: Tensor) -> tuple[Tensor, Tensor]:
    """Complex values as complex64 with parts of at most 1, and the factor that restores them."""
    parts = torch.view_as_real(values)
    least, most = torch.aminmax(parts.detach())
    if not (peak := torch.maximum(-least, most)).isfinite():
        raise not_finite(name)
    peak = peak.clamp(min=torch.finfo(peak.dtype).tiny)
    return torch.view_as_complex(parts / peak).to(torch.complex64), peak


def to_numpy(values: Tensor) -> Array:
    return values.numpy(force=True)


def packed(values: Tensor, dtype: torch.dtype) -> Array:
    """As a kernel takes them: in NumPy, of that type, and without gaps."""
    return to_numpy(values.to(dtype).contiguous())


def alike(keys: Array) -> list[Integers]:
    """The indices of the columns of ``keys``, in groups whose columns are equal."""
    ranked = np.lexsort(keys)
    ordered = keys[:, ranked]
    return np.split(ranked, np.flatnonzero((ordered[:, 1:] != ordered[:, :-1]).any(axis=0)) + 1)


def power(z: Tensor) -> Tensor:
    """|z|², many times quicker than by ``abs``, and with a gradient at 0."""
    if suit_kernels(z) and z.is_complex() and z.is_contiguous():
        values = to_numpy(z)
        out = np.empty(values.shape, values.real.dtype)
        squared_magnitudes(values.reshape(-1), out.reshape(-1))
        return torch.from_numpy(out)
    return torch.addcmul(z.real * z.real, z.imag, z.imag)
