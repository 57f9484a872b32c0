"""Work spread over threads.

A plain thread pool stands in for Numba's parallel mode: it compiles faster, survives a fork, and
leaves ``torch.set_num_threads`` as the only setting.
"""

import functools
import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import torch

T = TypeVar("T")

_MIN_SHARED_WORK = 40_000  # density evaluations that outweigh waking a thread
_BLOCKS_PER_THREAD = 4
_JOBS_AHEAD = 2  # for each thread, so that none waits for a slower job's result to be taken


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process, because a forked child inherits no threads."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="mlg")


def spread(task: Callable[..., None], count: int, cost: float, *args: Any) -> None:
    """Cover ``range(count)`` by calls ``task(start, stop, *args)``.

    ``cost`` is the rough work for one item, in density evaluations. A task may spread its own.
    """
    threads = min(torch.get_num_threads(), count, int(count * cost / _MIN_SHARED_WORK))
    if threads <= 1:
        task(0, count, *args)
        return
    size = -(-count // (threads * _BLOCKS_PER_THREAD))
    starts = iter(range(0, count, size))

    def drain() -> None:
        for start in starts:
            task(start, min(start + size, count), *args)

    helpers = [_pool(os.getpid()).submit(drain) for _ in range(threads - 1)]
    try:
        drain()
    finally:
        # One that has not started has nothing left to do, and may be queued behind this caller.
        helpers = [helper for helper in helpers if not helper.cancel()]
        wait(helpers)
    for helper in helpers:
        helper.result()


def in_turn(jobs: Iterable[Callable[[], T]]) -> Iterator[T]:
    return (job() for job in jobs)


def side_by_side(jobs: Iterable[Callable[[], T]]) -> Iterator[T]:
    """Their results in order, from a few jobs at a time, with one thread for torch in each.

    That beats torch's own threads where a job is many small operations.
    """
    threads = torch.get_num_threads()
    with_gradients = torch.is_grad_enabled()
    waiting = iter(jobs)

    def alone(job: Callable[[], T]) -> T:
        torch.get_num_threads()  # a thread's first call would undo the next line
        torch.set_num_threads(1)
        with torch.set_grad_enabled(with_gradients):
            return job()

    opening = list(itertools.islice(waiting, 2 if threads > 1 else 0))
    if len(opening) < 2:
        yield from in_turn(itertools.chain(opening, waiting))
        return
    pool = ThreadPoolExecutor(threads, thread_name_prefix="mlg")
    running = deque[Future[T]]()
    try:
        for job in itertools.chain(opening, waiting):
            running.append(pool.submit(alone, job))
            if len(running) >= _JOBS_AHEAD * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)  # new threads start from the last value set
