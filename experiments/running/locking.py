"""One run at a time in a folder.

The lock is the operating system's, on the folder itself. So there is no lock file, and the lock
ends with its process, however that ends.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mlg.validation import InputError

_held: dict[Path, int] = {}  # the file descriptor of each folder that this process has locked


class FolderInUse(InputError):
    """The folder is another run's, so nothing may be written to it."""


@contextmanager
def exclusive(folder: Path, key: str = "hydra.run.dir") -> Iterator[None]:
    """Refuse a folder that another process holds. ``key`` is the setting that chooses another."""
    folder = folder.resolve()
    if sys.platform == "win32" or folder in _held:
        yield
        return
    _held[folder] = os.open(folder, os.O_RDONLY)
    try:
        if not _acquired(_held[folder]):
            raise FolderInUse(
                f"another run is using {folder}; wait for it to end, or give another {key}"
            )
        yield
    finally:
        os.close(_held.pop(folder))


def _acquired(descriptor: int) -> bool:
    import fcntl  # Windows has none

    with suppress(OSError):  # some file systems of clusters have no locks, and must still serve
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True


def _leave_to_parent() -> None:
    """A forked process shares its parent's locks, and would keep them after the parent's end."""
    while _held:
        os.close(_held.popitem()[1])


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_leave_to_parent)
