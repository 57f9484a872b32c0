"""Independent jobs on all cores, where threads would wait for each other in Python.

Workers are forked, so they start at once and need no job to be pickled. A pool that starts new
interpreters, such as joblib's, would import torch again in each, and could not see Hydra's state.
"""

import ctypes
import io
import mmap
import multiprocessing
import os
import pickle
import signal
import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from contextvars import ContextVar
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple, TypeVar

from threadpoolctl import threadpool_limits

from mlg.execution import journal
from mlg.execution.memory import keep_freed_memory
from mlg.execution.notes import once_each
from mlg.validation import InputError

T = TypeVar("T")
Job = Callable[[], Any]
_PR_SET_PDEATHSIG = 1
_PATIENCE_S = 0.5  # between looks at a worker whose pipe a child of its own may hold open
_allowed = ContextVar("allowed", default=False)


class _Outcome(NamedTuple):
    """``refusal`` is bad input. ``failure`` says why the job must run again outside a worker."""

    result: Any = None
    printed: str = ""
    noted: str = ""
    warned: Sequence[str] = ()
    refusal: str | None = None
    failure: str | None = None


@contextmanager
def forking() -> Iterator[None]:
    """Allow workers. The command does, since it knows its process; a user's may not bear a fork."""
    token = _allowed.set(sys.platform == "linux")
    try:
        yield
    finally:
        _allowed.reset(token)


def may_fork() -> bool:
    return _allowed.get()


def keep_to_cpu_quota() -> None:
    """In a container, torch counts the host's cores. ``OMP_NUM_THREADS`` overrules this."""
    import joblib
    import torch

    if "OMP_NUM_THREADS" not in os.environ and joblib.cpu_count() < torch.get_num_threads():
        torch.set_num_threads(joblib.cpu_count())


def in_workers(
    jobs: Sequence[Callable[[], T]], progress: Callable[[float], None] | None = None
) -> list[T]:
    """Their results, prints and warnings in order, from forked processes of one thread each.

    Where forking is not allowed, or would leave half the cores idle, they run here in turn. They
    also do, after one warning that gives the cause, if they cannot run in a worker.
    """
    results = list[T]()
    with _Pool(jobs, _worker_count(len(jobs))) as pool:
        for index, job in enumerate(jobs):
            if progress:
                progress(index / len(jobs))
            if (outcome := pool.outcome(index)) is None:
                results.append(job())
                continue
            sys.stdout.write(outcome.printed)
            sys.stderr.write(outcome.noted)
            for text in outcome.warned:
                warnings.warn(text, stacklevel=2)
            if outcome.refusal is not None:
                raise InputError(outcome.refusal)
            results.append(outcome.result)
    return results


def _worker_count(jobs: int) -> int:
    import torch  # only now, so that the command's help needs none

    cores = torch.get_num_threads()
    count = min(cores, jobs)
    if not may_fork() or 2 * count <= max(cores, 2):
        return 0
    with suppress(KeyError, ValueError):  # no parallel Numba code has run
        if sys.modules["numba"].threading_layer() == "omp":
            _going_serial(
                "parallel Numba code has run under OpenMP, which does not survive a fork; "
                "set NUMBA_THREADING_LAYER=workqueue"
            )
            return 0
    return count


def _going_serial(cause: str) -> None:
    warnings.warn(f"jobs run one at a time, because {cause}", stacklevel=1)


class _Worker:
    """A process that runs the job whose index it is sent.

    Outcomes go through a file in memory, and the pipe carries only one short message. So however a
    worker ends, nothing is left waiting for the rest of a message.
    """

    def __init__(self, jobs: Sequence[Job]) -> None:
        context = multiprocessing.get_context("fork")
        self.pipe, far_end = context.Pipe()
        self.job: int | None = None
        self._file = os.memfd_create("mlg")
        arguments = jobs, far_end, self._file, os.getpid()
        self.process = context.Process(target=_serve, args=arguments)
        # Python warns of a fork beside other threads. Workers touch nothing of theirs.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            self.process.start()
        far_end.close()

    def begin(self, job: int) -> None:
        self.job = job
        with suppress(OSError):  # it has ended, which ``collect`` will find
            self.pipe.send(job)

    def collect(self) -> _Outcome | None:
        """None if the process ended first."""
        try:
            size = self.pipe.recv() if self.pipe.poll() else None
        except (EOFError, OSError):
            return None
        if size is None:
            return None
        try:
            with mmap.mmap(self._file, size) as packed:
                outcome: _Outcome = pickle.loads(packed)
        except Exception as error:  # a user's class can fail to load in almost any way
            return _Outcome(failure=f"a worker's result cannot be unpickled ({_named(error)})")
        return outcome

    def end(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()
        os.close(self._file)


class _Pool:
    """Hands out jobs in order. A job whose worker ends gets one more worker."""

    def __init__(self, jobs: Sequence[Job], count: int) -> None:
        self._jobs, self._count = jobs, count
        self._waiting = deque(range(len(jobs)) if count else ())
        self._workers: list[_Worker] = []
        self._outcomes: dict[int, _Outcome] = {}
        self._lost: set[int] = set()  # jobs whose worker ended
        self._gave_up = False

    def __enter__(self) -> "_Pool":
        return self

    def __exit__(self, *failure: object) -> None:
        for worker in self._workers:
            worker.end()

    def outcome(self, job: int) -> _Outcome | None:
        """Waits for it. None if the job is to run in this process."""
        while job not in self._outcomes:
            self._hand_out()
            busy = [worker for worker in self._workers if worker.job is not None]
            if job not in self._waiting and all(worker.job != job for worker in busy):
                return None
            ready = wait([worker.pipe for worker in busy], _PATIENCE_S)
            for worker in busy:
                if worker.pipe in ready or not worker.process.is_alive():
                    self._receive(worker)
            journal.refresh()
        return self._outcomes.pop(job)

    def _hand_out(self) -> None:
        while self._waiting and len(self._workers) < self._count:
            try:
                self._workers.append(_Worker(self._jobs))
            except OSError as error:
                self._give_up(f"no worker can be started ({error.strerror})")
        for worker in self._workers:
            if worker.job is None and self._waiting:
                worker.begin(self._waiting.popleft())

    def _receive(self, worker: _Worker) -> None:
        job, worker.job = worker.job, None
        assert job is not None
        if (outcome := worker.collect()) is None:
            self._workers.remove(worker)
            worker.end()
            self._try_again(job, _ending(worker.process.exitcode or 0))
        elif outcome.failure is not None:
            self._give_up(outcome.failure)
        else:
            self._outcomes[job] = outcome

    def _try_again(self, job: int, ending: str) -> None:
        if job in self._lost or self._gave_up:
            self._give_up(f"a job ended its worker twice ({ending})")
            return
        warnings.warn(f"a worker ended ({ending}), so its job runs again", stacklevel=1)
        self._lost.add(job)
        self._waiting.appendleft(job)

    def _give_up(self, cause: str) -> None:
        if not self._gave_up:
            _going_serial(cause)
        self._gave_up = True
        self._waiting.clear()


def _ending(code: int) -> str:
    if code == -signal.SIGKILL:
        return "it was killed, perhaps for lack of memory"
    return f"exit status {code}" if code >= 0 else str(signal.strsignal(-code)).lower()


def _named(error: BaseException) -> str:
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line:.200}"


def _serve(jobs: Sequence[Job], pipe: Connection, file: int, parent: int) -> None:
    import torch

    libc = ctypes.CDLL(None)
    libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)  # so that it never outlives the command
    if os.getppid() != parent:
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    torch.set_num_threads(1)  # OpenMP's threads did not survive the fork
    threadpool_limits(1, "blas")  # or SciPy's would spin on the other workers' cores
    keep_freed_memory()
    while True:
        packed = _packed(_run(jobs[pipe.recv()]))
        with open(file, "wb", closefd=False) as out:
            out.seek(0)
            out.write(packed)
        pipe.send(len(packed))


def _run(job: Job) -> _Outcome:
    warned: list[str] = []
    result = refusal = None
    with (
        redirect_stdout(io.StringIO()) as printed,
        redirect_stderr(io.StringIO()) as noted,
        once_each(lambda message, *_, **more: warned.append(str(message))),
    ):
        try:
            result = job()
        except InputError as error:
            refusal = str(error)
        except (Exception, SystemExit) as error:  # it may need this process, as a GPU's does
            return _Outcome(failure=f"a job failed in a worker ({_named(error)})")
    return _Outcome(result, printed.getvalue(), noted.getvalue(), warned, refusal)


def _packed(outcome: _Outcome) -> bytes:
    try:
        return pickle.dumps(outcome)
    except Exception as error:  # as for a lambda, a lock or an open file
        return pickle.dumps(_Outcome(failure=f"a job's result cannot be pickled ({_named(error)})"))
