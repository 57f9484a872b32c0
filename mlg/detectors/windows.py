"""A long stream, cut so that a detector with memory sees no edges."""

from collections.abc import Iterable, Iterator

import torch
from torch import Tensor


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
