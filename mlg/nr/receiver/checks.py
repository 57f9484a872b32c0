"""The samples that a receiver is given, and what a user's code returns within it."""

from typing import Any

import numpy as np
from torch import Tensor

from mlg.arrays import Array, as_complex, as_tensor
from mlg.execution.devices import moved_to
from mlg.nr.receiver.estimation import ChannelEstimate
from mlg.nr.slot import Slot
from mlg.nr.uplink import MOST_ANTENNAS
from mlg.validation import InputError


def checked_samples(slot: Slot, y: Any) -> Tensor:
    samples = as_tensor("y", y)
    if not samples.is_complex():
        raise InputError(f"y must hold complex samples, not {samples.dtype}; combine I and Q")
    if samples.ndim != 3 or not 1 <= samples.shape[1] <= MOST_ANTENNAS:
        raise InputError(
            f"y must be [rows, antennas, time], with 1 to {MOST_ANTENNAS} antennas, "
            f"not {list(samples.shape)}; reshape it"
        )
    slot.count_slots(samples.shape[-1])
    return as_complex("y", samples)


def where_it_runs(receiver: Any, y: Tensor) -> Tensor:
    """A receiver without weights follows its samples. One with weights takes them from the CPU."""
    weights = next(receiver.parameters(), None)
    return y if weights is None else moved_to(weights.device, y, type(receiver).__name__)


def checked_llr(receiver: Any, slot: Slot, y: Tensor) -> Tensor:
    """The result of ``receiver.llr``."""
    shape = [len(y), slot.carrier.slots_in(y.shape[-1]), slot.coded_bits]
    return as_llr(f"{type(receiver).__name__}.llr", receiver.llr(where_it_runs(receiver, y)), shape)


def as_llr(name: str, result: Any, shape: list[int]) -> Tensor:
    llr = as_tensor(f"the result of {name}", result)
    if list(llr.shape) != shape:
        raise InputError(f"{name} must return LLRs of the shape {shape}, not {list(llr.shape)}")
    if llr.is_complex():
        raise InputError(f"{name} must return real LLRs, not complex ones")
    if llr.sum().isnan() and llr.isnan().any():
        raise InputError(f"{name} returned NaN; return 0 for a bit of which nothing is known")
    return llr.float()


def checked_estimate(estimator: object, estimate: Any, grid: Tensor) -> ChannelEstimate:
    shapes = [list(grid.shape), [grid.shape[1]]]
    if _shapes(estimate) != shapes:
        raise InputError(
            f"{type(estimator).__name__} must return a ChannelEstimate, with h of the shape "
            f"{shapes[0]} and error of the shape {shapes[1]}"
        )
    h, error = estimate
    return ChannelEstimate(h.to(grid.dtype), error)


def checked_symbols(combiner: object, result: Any, grid: Tensor) -> tuple[Tensor, Tensor]:
    """In the grid's precision, since arithmetic with a covariance may give double."""
    name, shape = type(combiner).__name__, list(grid.shape[1:])
    if _shapes(result) != [shape, shape]:
        raise InputError(
            f"{name} must return the symbols and their SINRs, each of the shape {shape}, "
            "which includes the pilot symbols"
        )
    symbols, sinr = result
    if not symbols.is_complex() or sinr.is_complex():
        raise InputError(f"{name} must return the complex symbols first, and then the real SINRs")
    if not (sinr >= 0).all():
        raise InputError(f"{name} returned a negative or NaN SINR; give a power ratio, not dB")
    return symbols.to(grid.dtype), sinr.to(grid.dtype.to_real())


def checked_blocks(decoder: object, result: Any, slot: Slot, blocks: int) -> tuple[Array, Array]:
    shapes = [[blocks, slot.block_size], [blocks]]
    if _shapes(result) != shapes:
        raise InputError(
            f"{type(decoder).__name__} must return bits of the shape {shapes[0]}, "
            f"and CRCs of the shape {shapes[1]}"
        )
    bits, ok = result
    return np.asarray(bits), np.asarray(ok, np.bool_)


def _shapes(result: Any) -> list[list[int]]:
    parts = result if isinstance(result, tuple) else [result]
    return [list(getattr(part, "shape", ())) for part in parts]
