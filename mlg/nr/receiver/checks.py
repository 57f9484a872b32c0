"""The samples that a receiver is given, and what a user's code returns within it."""

from typing import Any

from torch import Tensor

from mlg.arrays import as_complex, as_tensor
from mlg.nr.receiver.estimation import ChannelEstimate
from mlg.nr.slot import Slot
from mlg.nr.uplink import MOST_ANTENNAS
from mlg.validation import InputError


def checked_samples(slot: Slot, y: Any) -> Tensor:
    samples = as_tensor("y", y).cpu()
    if not samples.is_complex():
        raise InputError(f"y must hold complex samples, not {samples.dtype}; combine I and Q")
    if samples.ndim != 3 or not 1 <= samples.shape[1] <= MOST_ANTENNAS:
        raise InputError(
            f"y must be [rows, antennas, time], with 1 to {MOST_ANTENNAS} antennas, "
            f"not {list(samples.shape)}; reshape it"
        )
    slot.count_slots(samples.shape[-1])
    return as_complex("y", samples)


def checked_llr(receiver: Any, slot: Slot, y: Tensor) -> Tensor:
    """The result of ``receiver.llr``."""
    name = f"{type(receiver).__name__}.llr"
    shape = [len(y), slot.carrier.slots_in(y.shape[-1]), slot.coded_bits]
    llr = as_tensor(f"the result of {name}", receiver.llr(y))
    if list(llr.shape) != shape:
        raise InputError(f"{name} must return LLRs of the shape {shape}, not {list(llr.shape)}")
    if llr.is_complex():
        raise InputError(f"{name} must return real LLRs, not complex ones")
    if llr.sum().isnan() and llr.isnan().any():
        raise InputError(f"{name} returned NaN; return 0 for a bit of which nothing is known")
    return llr.float()


def checked_estimate(estimator: object, estimate: Any, grid: Tensor) -> ChannelEstimate:
    shapes = [list(grid.shape), [grid.shape[1]]]
    is_pair = isinstance(estimate, tuple) and len(estimate) == 2
    if not is_pair or [list(getattr(part, "shape", ())) for part in estimate] != shapes:
        raise InputError(
            f"{type(estimator).__name__} must return a ChannelEstimate, with h of the shape "
            f"{shapes[0]} and error of the shape {shapes[1]}"
        )
    return ChannelEstimate(*estimate)
