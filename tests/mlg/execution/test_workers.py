import os
import re
import signal
import subprocess
import sys
import time
import warnings
from functools import partial

import numpy as np
import pytest
import torch

from mlg.execution import workers
from mlg.validation import InputError

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@pytest.fixture
def two_cores():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)


def test_results_prints_and_warnings_come_in_order(two_cores, capsys):
    def job(index):
        time.sleep(0.1 * (index == 0))
        print(index)
        warnings.warn(f"note {index}", stacklevel=1)
        return torch.full((2,), index), os.getpid()

    with workers.forking(), pytest.warns(UserWarning, match="note") as notes:
        found = workers.in_workers([lambda index=index: job(index) for index in range(4)])
    assert [values.tolist() for values, _ in found] == [[n, n] for n in range(4)]
    assert os.getpid() not in {process for _, process in found}
    assert capsys.readouterr().out.split() == list("0123")
    assert [str(each.message) for each in notes] == [f"note {n}" for n in range(4)]


def test_the_library_never_forks(two_cores):
    assert workers.in_workers([os.getpid] * 4) == [os.getpid()] * 4


def counted(path, job):
    """The job, leaving a mark for each time that it starts."""

    def run():
        with path.open("a") as file:
            file.write("x")
        return job()

    return run


def test_bad_input_is_raised_at_once_and_runs_once(two_cores, tmp_path):
    def refused():
        raise InputError("its own words")

    with workers.forking(), pytest.raises(InputError, match="its own words"):
        workers.in_workers([counted(tmp_path / "runs", refused), lambda: time.sleep(3600)])
    assert (tmp_path / "runs").read_text() == "x"


def test_a_bug_is_raised_here_while_another_worker_sends_a_large_result(two_cores):
    jobs = [lambda: time.sleep(0.02) or 1 / 0, *[lambda: bytes(2**26)] * 5]
    with workers.forking(), pytest.warns(UserWarning, match="ZeroDivisionError"):  # noqa: SIM117
        with pytest.raises(ZeroDivisionError):
            workers.in_workers(jobs)


class Unloadable:
    def __reduce__(self):
        return int, ("no number",)


@pytest.mark.parametrize(
    ("in_worker", "cause"),
    [
        (lambda: lambda: 0, "cannot be pickled .*lambda"),
        (Unloadable, "cannot be unpickled .*no number"),
        (lambda: sys.exit(3), "SystemExit"),
        (lambda: os._exit(1), "twice .exit status 1"),
    ],
)
def test_what_cannot_run_in_a_worker_gets_one_note_and_few_jobs_run_twice(
    two_cores, tmp_path, in_worker, cause
):
    here = os.getpid()
    job = counted(tmp_path / "runs", lambda: os.getpid() == here or in_worker())
    with workers.forking(), pytest.warns(UserWarning, match="worker|one at a time") as notes:
        assert workers.in_workers([job] * 20) == [True] * 20
    (note,) = (str(x.message) for x in notes if "one at a time" in str(x.message))
    assert re.search(cause, note)
    assert len((tmp_path / "runs").read_text()) <= 20 + 4


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_worker_that_is_killed_while_it_writes_is_replaced(two_cores, tmp_path, seed):
    delays = np.random.default_rng(seed).uniform(0, 0.06, 6)  # about as long as the writing takes

    def job(index):
        if index % 2 and not (mark := tmp_path / str(index)).exists():
            mark.touch()
            # The kernel sends it, so that it lands in the middle of a call.
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.setitimer(signal.ITIMER_REAL, 1e-3 + delays[index])
        return bytes([index]) * 2**25

    with workers.forking(), pytest.warns(UserWarning, match="worker"):
        found = workers.in_workers([partial(job, index) for index in range(6)])
    assert found == [bytes([index]) * 2**25 for index in range(6)]


def test_a_worker_whose_child_holds_its_pipe_cannot_hang_the_command(two_cores, tmp_path):
    def job():
        if not (mark := tmp_path / "child").exists():
            if not (child := os.fork()):
                time.sleep(60)
                os._exit(0)
            mark.write_text(str(child))
            os._exit(1)
        return True

    with workers.forking(), pytest.warns(UserWarning, match="a worker ended"):
        assert workers.in_workers([job, lambda: True]) == [True, True]
    os.kill(int((tmp_path / "child").read_text()), signal.SIGKILL)  # so it was still running


@pytest.mark.slow
def test_parallel_numba_code_before_the_fork_gets_one_note():
    code = """if True:
        import numba, torch
        from mlg import notes, workers
        @numba.njit(parallel=True)
        def total(n):
            out = 0
            for i in numba.prange(n):
                out += i
            return out
        total(10), torch.set_num_threads(2)
        with workers.forking(), notes.once_each(lambda message, *_: print(message)):
            for _ in range(2):
                assert workers.in_workers([lambda: total(100)] * 4) == [4950] * 4
        print(numba.threading_layer())
    """
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    *notes, layer = ended.stdout.splitlines()
    assert ["parallel Numba code" in note for note in notes] == [True] * (layer == "omp")


def test_the_command_keeps_to_a_cpu_quota(two_cores, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # joblib takes the least of this and the quota
    workers.keep_to_cpu_quota()
    with workers.forking():
        assert workers.in_workers([os.getpid] * 4) == [os.getpid()] * 4


def test_workers_end_with_a_command_that_is_killed():
    code = """if True:
        import os, time, torch
        from mlg import workers
        torch.set_num_threads(2)
        with workers.forking():
            workers.in_workers([lambda: os.write(1, b"x") and time.sleep(3600)] * 2)
    """
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as process:
        assert process.stdout.read(2) == b"xx"
        process.kill()
        assert process.communicate(timeout=60)[0] == b""  # each worker holds the pipe open


@pytest.mark.slow
def test_a_command_gives_the_same_results_in_workers(command, two_cores):
    words = ["constellation.order=4", "sweep.values=[0,4,8]", "method=both", "target=0.3"]
    words += ["channel.snr_db=10", "method.max_trials=1e4"]
    forked = command(*words)
    torch.set_num_threads(1)
    assert command(*words) == forked
