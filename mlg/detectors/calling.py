"""How a detector is called: with checked input, a piece at a time, and with checked output."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import torch
from torch import Tensor

from mlg.arrays import as_complex, require_finite
from mlg.channels.faded import is_faded
from mlg.channels.ofdm import frame_of, require_whole_frames
from mlg.detectors.core import DetectorCore
from mlg.detectors.windows import in_pieces
from mlg.execution.devices import moved_to
from mlg.identity import is_ours
from mlg.tracing import recording, transforming, violated
from mlg.validation import InputError

T = TypeVar("T")


def block(detector: DetectorCore) -> int:
    """The symbols that it takes together: those of an OFDM symbol, or one."""
    return frame_of(detector.channel) if detector.sees_frames else 1


def needs_gains(detector: DetectorCore) -> bool:
    return is_faded(detector.channel)


def uses_order(detector: DetectorCore) -> bool:
    return detector.has_memory or block(detector) > 1


def span(detector: DetectorCore) -> int:
    """What a window of a long input needs to each side, in whole blocks."""
    return _rounded_up(detector.memory_span, block(detector)) if detector.has_memory else 0


def arrived(detector: DetectorCore, y: Any, h: Any, check: bool = True) -> tuple[Tensor, ...]:
    """y, and h if there is one, at one shape and precision."""
    samples = as_complex("y", y)
    if check:
        require_finite("y", samples)
    samples = moved_to(detector.constellation.coordinates.device, samples, type(detector).__name__)
    require_whole_frames(samples.shape[-1] if samples.ndim else 1, block(detector))
    if h is None:
        if needs_gains(detector):
            name = type(detector).__name__
            raise InputError(f"this {name} assumes fading, so it needs the gains; pass (y, h)")
        return (samples,)
    require_finite("h", gains := as_complex("h", h).to(samples))
    try:
        return tuple(torch.broadcast_tensors(samples, gains))
    except RuntimeError:
        shapes = f"{list(gains.shape)} does not broadcast with y, {list(samples.shape)}"
        raise InputError(f"h of shape {shapes}; add axes of length 1, or repeat it") from None


def scores(detector: DetectorCore, y: Tensor, *h: Tensor) -> Tensor:
    """``logits``, checked: they may be a user's code or a network that diverged."""
    name = type(detector).__name__
    if h and not transforming():
        detector._uses_gains.get(type(detector), lambda: _require_use_of_gains(detector, y, *h))
    found = at_any_precision(detector, detector.logits, y, *h)
    if not recording() and found.shape != (*y.shape, detector.constellation.order):
        raise InputError(f"{name}.logits must return [..., M], not {list(found.shape)}")
    if violated(~found.isnan()):
        raise InputError(f"{name}.logits returned NaN; check its formula or its training")
    return found.to(torch.promote_types(found.dtype, y.real.dtype))


def at_any_precision(
    detector: DetectorCore, method: Callable[..., T], y: Tensor, *more: Tensor
) -> T:
    """Evaluators work in double precision, and a user's layers may take only their own."""
    try:
        return method(y, *more)
    except RuntimeError:
        own = {each.dtype for each in detector.parameters() if each.is_floating_point()}
        if len(own) != 1 or y.real.dtype in own:
            raise
    (kind,) = own
    return method(*(x.to(kind.to_complex() if x.is_complex() else kind) for x in (y, *more)))


def in_chunks(detector: DetectorCore, function: Callable[..., Tensor], *streams: Tensor) -> Tensor:
    """Apply a per-sample function without holding all its intermediate values at once."""
    together = block(detector)
    size = min(detector._chunk_samples, detector._chunk_scores // detector.constellation.order)
    size = _rounded_up(size, together)
    if together > 1 and not detector.has_memory:
        out = in_pieces(function, [x.reshape(-1, together) for x in streams], size, 0)
        return out.reshape(streams[0].shape + out.shape[2:])
    neighbours = span(detector) if detector.has_memory else None
    return in_pieces(function, streams, size, neighbours, detector._threaded)


def given(y: T, h: T | None) -> tuple[T, ...]:
    """A detector's arguments. One that was written before fading takes no ``h``, not even None."""
    return (y,) if h is None else (y, h)


@contextmanager
def evaluating(*detectors: torch.nn.Module) -> Iterator[None]:
    """Switch off dropout and the like for a while, and restore each module's mode."""
    modules = [module for each in detectors for module in each.modules()]
    modes = [module.training for module in modules]
    waiting = [each for each in modules if isinstance(each, DetectorCore) and not each._in_bulk]
    try:
        for each in detectors:
            each.eval()
        for tunable in waiting:
            tunable._in_bulk = True
        yield
    finally:
        for module, training in zip(modules, modes, strict=True):
            module.training = training
        for tunable in waiting:
            tunable._in_bulk = False


@torch.no_grad()
def _require_use_of_gains(detector: DetectorCore, y: Tensor, h: Tensor) -> None:
    """A user's ``logits`` may take h and then drop it."""
    detector.require_gains()
    if is_ours(detector.logits):
        return
    with evaluating(detector):
        first, second = (at_any_precision(detector, detector.logits, y, x) for x in (h, 1j * h + 1))
    if torch.equal(first, second) and (first != first[..., :1]).any():
        raise InputError(
            f"{type(detector).__name__}.logits ignores h; pass it on, as in self.residuals(y, h)"
        )


def _rounded_up(count: int, step: int) -> int:
    return count + -count % step
