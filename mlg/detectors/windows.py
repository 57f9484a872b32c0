"""Long input, cut into pieces so that a detector never holds all its scores and sees no edges."""

from collections.abc import Callable, Iterable, Iterator

import torch
from torch import Tensor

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
    function: Callable[[Tensor], Tensor], y: Tensor, size: int, span: int | None
) -> Tensor:
    """``function(y)``, about ``size`` samples at a time.

    With a ``span``, the last axis is time, and pieces are whole rows or windows of long ones.
    """
    if y.numel() <= size or recording():  # a graph would fix the number of pieces
        flat = function(y if span is not None else y.reshape(-1))
        return flat if span is not None else flat.reshape(y.shape + flat.shape[1:])

    def results() -> Iterator[Tensor]:
        if span is None:
            yield from map(function, y.reshape(-1).split(size))
            return
        for rows in y.reshape(-1, y.shape[-1]).split(max(size // y.shape[-1], 1)):
            cut = (
                windows(rows.split(size, -1), span) if y.shape[-1] > size else [(rows, slice(None))]
            )
            yield from (function(window)[:, kept].flatten(0, 1) for window, kept in cut)

    parts = results()
    first = next(parts)
    if first.requires_grad or transforming():
        return torch.cat([first, *parts]).reshape(y.shape + first.shape[1:])
    # Small results kept between large temporaries would fragment the heap.
    out, done = first.new_empty(y.numel(), *first.shape[1:]), len(first)
    out[:done] = first
    for part in parts:
        out[done : (done := done + len(part))] = part
    return out.reshape(y.shape + first.shape[1:])
