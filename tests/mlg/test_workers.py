import os
import subprocess
import sys
import time
import warnings

import pytest
import torch

from mlg import workers
from mlg.limits import InputError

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


def test_what_fails_in_a_worker_runs_here(two_cores):
    here = os.getpid()

    def refused():
        raise InputError("its own words")

    with workers.forking():
        assert workers.in_workers([lambda: os.getpid() == here or os._exit(1)] * 3) == [True] * 3
        with pytest.raises(InputError, match="its own words"):
            workers.in_workers([refused, lambda: time.sleep(3600)])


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


def test_a_command_gives_the_same_results_in_workers(command, two_cores):
    words = ["constellation.order=4", "sweep.values=[0,4,8]", "method=both", "target=0.3"]
    words += ["channel.snr_db=10", "method.max_trials=1e4"]
    forked = command(*words)
    torch.set_num_threads(1)
    assert command(*words) == forked
