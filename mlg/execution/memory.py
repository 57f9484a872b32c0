"""Memory that is freed and soon needed again."""

import ctypes
import sys
from contextlib import suppress
from functools import cache

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's names
_KEPT_BYTES, _LARGEST_BYTES = 2**28, 2**25  # in all, and of one array


@cache
def keep_freed_memory() -> None:
    """Let glibc keep one job's arrays for the next job. Other allocators stay as they are.

    By default it returns them to the system, and getting their pages back takes longer than most
    operations on them.
    """
    if sys.platform != "linux":
        return
    with suppress(AttributeError):
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        libc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_BYTES)
