"""Each finished piece of a run, kept on disk so that an interrupted run need not repeat it.

The command opens a journal. Without one, as in a notebook, ``kept`` simply computes.
"""

import hashlib
import json
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar, cast

from mlg.files.storage import atomic

T = TypeVar("T")
_MOST_OVERHEAD = 0.02  # the share of the time that keeping the partial results current may take
_open: ContextVar["Journal | None"] = ContextVar("journal", default=None)


class Journal:
    """A JSON file for each piece. Whichever process finishes a piece writes its file.

    ``publish`` is called in the process that opened it, soon after pieces were added.
    """

    def __init__(self, folder: Path, publish: Callable[[], None]) -> None:
        self.folder, self._publish = folder, publish
        self._owner = os.getpid()
        self._published = 0
        self._next_look = 0.0

    @contextmanager
    def opened(self) -> Iterator[None]:
        token = _open.set(self)
        try:
            yield
        finally:
            _open.reset(token)

    def __len__(self) -> int:
        return len(list(self.folder.glob("*.json")))

    def values(self, kind: str) -> list[Any]:
        """Those of one kind, in the order of their places."""
        entries = [entry for path in self.folder.glob(f"{kind}-*.json") if (entry := _read(path))]
        return [entry["value"] for entry in sorted(entries, key=lambda entry: entry["place"])]

    def path(self, kind: str, key: Any, suffix: str = ".json") -> Path:
        digest = hashlib.sha256(_encoded(key).encode()).hexdigest()[:24]
        return self.folder / f"{kind}-{digest}{suffix}"

    def refresh(self) -> None:
        began = time.monotonic()
        if os.getpid() != self._owner or began < self._next_look:
            return
        if (count := len(self)) != self._published:
            self._published = count
            self._publish()
        self._next_look = began + (time.monotonic() - began) / _MOST_OVERHEAD


def kept(kind: str, key: Any, compute: Callable[[], T], place: Sequence[Any] = ()) -> T:
    """``compute()``, unless the open journal has it. The result must be plain data.

    ``key`` tells this piece from the run's others of its ``kind``, and ``place`` sorts it among
    them. A result always passes through JSON, so that it is the same when it is read back.
    """
    if (journal := _open.get()) is None:
        return compute()
    path = journal.path(kind, key)
    if (entry := _read(path)) is None:
        text = _encoded({"place": place, "value": compute()})
        journal.folder.mkdir(parents=True, exist_ok=True)
        with atomic(path) as draft:
            draft.write_text(text, encoding="utf-8")
        entry = json.loads(text)
        journal.refresh()
    return cast(T, entry["value"])


def attachment(kind: str, key: Any, suffix: str) -> Path | None:
    """Where a piece can keep what JSON cannot hold, such as weights. None without a journal.

    The journal's folder exists once a piece has been kept.
    """
    if (journal := _open.get()) is None:
        return None
    return journal.path(kind, key, suffix)


def refresh() -> None:
    """Workers may have added pieces."""
    if (journal := _open.get()) is not None:
        journal.refresh()


def _read(path: Path) -> dict[str, Any] | None:
    """None for a piece that is missing, or that a power cut has left damaged."""
    try:
        entry = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return entry if isinstance(entry, dict) and entry.keys() == {"place", "value"} else None


def _encoded(value: Any) -> str:
    def plain(other: Any) -> Any:
        return other.tolist() if hasattr(other, "tolist") else str(other)

    return json.dumps(value, default=plain)
