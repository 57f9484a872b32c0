"""A run that has begun and not finished: its journal, its partial results, and its marker."""

import os
import shutil
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mlg.execution.journal import Journal

from . import errors, records

_JOURNALS = ".progress"  # with a folder for each fingerprint, so that other settings start afresh


class _Terminated(BaseException):
    """SIGTERM arrived. Nothing that catches errors, or Ctrl-C, should catch this."""


class Progress:
    """``describe`` gives the run's record so far. ``as_results`` gives rows their final form."""

    def __init__(
        self,
        folder: Path,
        fingerprint: str,
        describe: Callable[[], dict[str, Any]],
        as_results: Callable[[list[dict[str, Any]]], list[dict[str, Any]]],
    ) -> None:
        self._folder, self._describe, self._as_results = folder, describe, as_results
        self.journal = Journal(folder / _JOURNALS / fingerprint[:16], self._publish)
        self.listed: str | None = None  # the kind of piece whose rows are the partial results
        self.continues = len(self.journal) > 0  # from an interrupted run

    @contextmanager
    def recording(self, advice: str) -> Iterator[None]:
        """However the block ends early, what is finished is on disk, and marked as not all.

        ``advice`` tells the user how to go on.
        """
        if done := len(self.journal):
            errors.note(f"going on from {done} finished steps in {self._folder}")
        elif (self._folder / _JOURNALS).is_dir() and (self._folder / records.UNFINISHED).exists():
            errors.note("the unfinished run here had other settings or inputs; starting afresh")
        try:
            with _raising_on_sigterm(), self.journal.opened():
                yield
        except _Terminated:
            words = self._saved(advice)
            if signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:  # no run encloses this one
                print("mlg: terminated", *words, sep="; ", file=sys.stderr, flush=True)
                os.kill(os.getpid(), signal.SIGTERM)  # so that the exit status is the signal's
            raise
        except KeyboardInterrupt as stop:
            raise KeyboardInterrupt(*stop.args, *self._saved(advice)) from None
        except Exception:
            self._saved(advice)
            raise

    def unmark(self) -> None:
        (self._folder / records.UNFINISHED).unlink(missing_ok=True)

    def discard(self) -> None:
        shutil.rmtree(self._folder / _JOURNALS, ignore_errors=True)

    def _saved(self, advice: str) -> list[str]:
        """Publish what is finished, if anything is, and say how to go on."""
        if not len(self.journal):
            return []
        with suppress(OSError):  # a full disk may be why the run ended
            self._publish()
        return [advice] if advice else []

    def _publish(self) -> None:
        pieces = self.journal.values(self.listed) if self.listed else []
        rows, finished = [row for piece in pieces for row in piece], self._folder / records.RUN
        if not rows and finished.exists():
            return  # an earlier run stays whole until there is something to replace it with
        # In this order, no moment leaves partial results beside an earlier run's record.
        finished.unlink(missing_ok=True)
        records.write(self._folder / records.UNFINISHED, self._describe())
        if rows:
            records.write_table(self._folder / "results.csv", self._as_results(rows))


@contextmanager
def _raising_on_sigterm() -> Iterator[None]:
    """Unless a launcher, or an enclosing run, handles it."""

    def terminate(*_: object) -> None:
        raise _Terminated

    ours = signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    if not ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
