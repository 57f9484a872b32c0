"""Independent jobs on all cores, where threads would wait for each other in Python."""

import ctypes
import io
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from contextvars import ContextVar
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from mlg.notes import once_each

T = TypeVar("T")
# M_TRIM_THRESHOLD and M_MMAP_THRESHOLD: keep freed arrays, which would each be paged in anew.
_HEAP = {-1: 2**28, -3: 2**25}
_allowed = ContextVar("allowed", default=False)
_inherited: list[Callable[[], Any]] = []  # a worker's jobs, which thus need no pickling


@contextmanager
def forking() -> Iterator[None]:
    """Allow workers. The command does, since it knows its process; a user's may not bear a fork."""
    token = _allowed.set(sys.platform == "linux")
    try:
        yield
    finally:
        _allowed.reset(token)


def in_workers(
    jobs: Sequence[Callable[[], T]], progress: Callable[[float], None] | None = None
) -> list[T]:
    """Their results, prints and warnings in order, from forked processes of one thread each.

    Where forking is not allowed, or would leave half the cores idle, they run here in turn. So does
    a job that fails in a worker: it then raises its own error, or it needed this process for a GPU.
    """
    import torch  # only now, so that the command's help needs none

    cores, results = torch.get_num_threads(), list[T]()
    count = min(cores, len(jobs))
    with _outcomes(jobs, count if _allowed.get() and 2 * count > max(cores, 2) else 0) as outcome:
        for index, job in enumerate(jobs):
            if progress:
                progress(index / len(jobs))
            if (found := outcome(index)) is None:
                results.append(job())
                continue
            result, printed, noted, warned = pickle.loads(found)
            sys.stdout.write(printed)
            sys.stderr.write(noted)
            for text in warned:
                warnings.warn(text, stacklevel=2)
            results.append(result)
    return results


@contextmanager
def _outcomes(jobs: Sequence[Callable[[], Any]], count: int) -> Iterator[Callable[[int], Any]]:
    """By a job's index, what ``_run`` gives in one of ``count`` workers, or else None."""
    if not count:
        yield lambda index: None
        return
    watched, held = os.pipe()
    context = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(count, context, _start, (jobs, watched, held)) as pool:
        try:
            # Python warns of a fork beside other threads. Workers touch nothing of theirs.
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                futures = [pool.submit(_run, index) for index in range(len(jobs))]
            yield lambda index: None if futures[index].exception() else futures[index].result()
        finally:
            os.close(held)
            os.close(watched)


def _start(jobs: Sequence[Callable[[], Any]], watched: int, held: int) -> None:
    """A worker ends when the pipe closes, and so never outlives the command, however that ends."""
    import torch

    def end_with_pipe() -> None:
        os.read(watched, 1)
        os._exit(0)

    os.close(held)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_pipe, daemon=True).start()
    torch.set_num_threads(1)  # OpenMP's threads did not survive the fork
    threadpool_limits(1, "blas")  # or SciPy's would spin on the other workers' cores
    with suppress(AttributeError):  # only glibc has it
        for option, size in _HEAP.items():
            ctypes.CDLL(None).mallopt(option, size)
    _inherited[:] = jobs


def _run(index: int) -> bytes:
    """Pickled here, or torch would send its tensors as memory that ends with the worker."""
    warned: list[str] = []
    with (
        redirect_stdout(io.StringIO()) as printed,
        redirect_stderr(io.StringIO()) as noted,
        once_each(lambda message, *_, **more: warned.append(str(message))),
    ):
        return pickle.dumps((_inherited[index](), printed.getvalue(), noted.getvalue(), warned))
