"""Memory that is freed and soon needed again."""

from functools import cache

import numpy as np

_BLOCK_BYTES = 30 * 2**20  # glibc adapts to blocks of up to 32 MB


@cache
def keep_freed_memory() -> None:
    """Let the allocator keep a frame's arrays for the next frame.

    glibc returns free memory to the system once it exceeds twice the largest block freed so far.
    Getting those pages back takes longer than most operations on them. The block that is freed here
    is never touched, so it costs nothing.
    """
    np.empty(_BLOCK_BYTES, np.uint8)
