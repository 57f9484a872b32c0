"""Long input, cut into pieces so that a detector never holds all its scores and sees no edges."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import torch
from torch import Tensor

from mlg.execution.threads import in_turn, side_by_side
from mlg.tracing import recording, transforming


def windows(blocks: Iterable[Tensor], span: int) -> Iterator[tuple[Tensor, slice]]:
    """Overlapping windows along the last axis, and the part of each that counts.

    Those parts tile the stream, and each has ``span`` samples around it, except at the two ends.
    """
    held: list[Tensor] = []
    size = done = 0  # samples held, and how many of them are context for the next
    for block in blocks:
        held, size = [*held, block], size + block.shape[-1]
        if size - done > 3 * span:  # so that the overlap at most doubles the work
            window = torch.cat(held, -1)
            yield window, slice(done, size - span)
            held, size, done = [window[..., size - 2 * span :]], 2 * span, span
    if size > done:
        yield torch.cat(held, -1), slice(done, size)


def in_pieces(
    function: Callable[..., Tensor],
    streams: Sequence[Tensor],
    size: int,
    span: int | None,
    threaded: bool = False,
) -> Tensor:
    """``function(*streams)``, about ``size`` samples at a time. The streams have one shape.

    With a ``span``, the last axis is time, and pieces are whole rows or windows of long ones.
    """
    y = streams[0]
    if y.numel() <= size or recording():  # a graph would fix the number of pieces
        if span is not None:
            return function(*streams)
        flat = function(*(x.reshape(-1) for x in streams))
        return flat.reshape(y.shape + flat.shape[1:])

    def job(part: Sequence[Tensor], kept: slice) -> Tensor:
        if span is None:
            return function(*(x.flatten() for x in part))
        return function(*part)[:, kept].flatten(0, 1)

    def jobs() -> Iterator[Callable[[], Tensor]]:
        length = 1 if span is None else y.shape[-1]
        groups = (x.reshape(-1, length).split(max(size // length, 1)) for x in streams)
        for rows in zip(*groups, strict=True):
            if span is None or length <= size + 3 * span:  # so no window is cut again
                yield partial(job, rows, slice(None))
                continue
            for cut in zip(*(windows(x.split(size, -1), span) for x in rows), strict=True):
                yield partial(job, [window for window, _ in cut], cut[0][1])

    parts = side_by_side(jobs()) if threaded and not transforming() else in_turn(jobs())
    first = next(parts)
    if first.requires_grad or transforming():
        return torch.cat([first, *parts]).reshape(y.shape + first.shape[1:])
    # Small results kept between large temporaries would fragment the heap.
    out, done = first.new_empty(y.numel(), *first.shape[1:]), len(first)
    out[:done] = first
    for part in parts:
        out[done : (done := done + len(part))] = part
    return out.reshape(y.shape + first.shape[1:])
