"""A run that is interrupted keeps its points, and goes on to the results of an unbroken one."""

import importlib
import multiprocessing
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch

from mlg.execution import journal
from mlg.studies.scoring import Scoring

CODED = ["constellation.order=4", "channel.inr_db=3", "detectors=[euclidean,ml]", "metrics=[bler]"]
CODED += ["sweep.axis=snr_db", "sweep.values=2:0.5:9", "code.max_blocks=600", "target=0.1"]
TIMES = ("training_seconds", "symbols_per_s", "llr_symbols_per_s", "network_symbols_per_s")
PATIENCE_S = 120


def pieces(kind="*"):
    return len(list(Path("out/.progress").glob(f"*/{kind}-*.json")))


@pytest.fixture
def started(command):
    """Begin the command in a process with two workers. A fork needs no time for imports."""

    def in_child(words):
        torch.set_num_threads(2)
        os.environ["OMP_NUM_THREADS"] = "2"
        signal.signal(signal.SIGINT, signal.default_int_handler)
        command(*words)

    def start(words):
        processes.append(multiprocessing.get_context("fork").Process(None, in_child, args=[words]))
        processes[-1].start()
        return processes[-1]

    processes = []
    yield start
    for process in processes:
        process.kill()


def wait_until(condition, process):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert process.is_alive()
        assert time.monotonic() < deadline
        time.sleep(0.001)


def workers_of(process):
    return list(
        map(int, Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split())
    )


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("seed", range(2))
def test_killed_at_random_moments_it_ends_with_the_unbroken_results(
    command, started, read_table, refusal, seed
):
    pytest.importorskip("sionna")
    whole, rng = command(*CODED, folder="whole"), np.random.default_rng(seed)
    statuses = {signal.SIGINT: 130, signal.SIGTERM: -signal.SIGTERM, signal.SIGKILL: -9}
    for number in rng.permutation([*statuses, signal.SIGKILL]).tolist():
        goal, process = pieces() + rng.integers(1, 5), started(CODED)
        wait_until(lambda goal=goal: pieces() >= goal and Path("out/results.csv").exists(), process)
        time.sleep(rng.uniform(0, 0.02))
        os.kill(process.pid, number)
        process.join(PATIENCE_S)
        assert process.exitcode == statuses[number]

        assert Path("out/unfinished.json").exists()
        assert not Path("out/run.json").exists()
        rows = read_table("out/results.csv")
        assert number == signal.SIGKILL or len(rows) == 2 * pieces("point")
        assert all(any(row.items() <= x.items() for x in whole) for row in rows)
        assert "did not finish" in refusal("experiment=report", "runs=out", folder="report")

    process = started(CODED)
    wait_until(lambda: workers_of(process), process)
    time.sleep(rng.uniform(0, 0.02))
    for worker in workers_of(process)[:1]:
        os.kill(worker, signal.SIGKILL)
    process.join(PATIENCE_S)
    assert process.exitcode == 0
    for name in ("results.csv", "gains.csv"):
        assert Path("out", name).read_bytes() == Path("whole", name).read_bytes()
    assert not {".progress", "unfinished.json"} & set(os.listdir("out"))


def interrupting(monkeypatch, owner, method):
    """Counts the method's calls, and presses Ctrl-C before the one whose number is ``stop``."""

    class Counter:
        calls, stop = 0, None

    def counting(*arguments):
        Counter.calls += 1
        if Counter.calls == Counter.stop:
            raise KeyboardInterrupt
        return original(*arguments)

    original = getattr(owner, method)
    monkeypatch.setattr(owner, method, counting)
    return Counter


@pytest.fixture
def measured(monkeypatch):
    monkeypatch.setattr("mlg.execution.workers._worker_count", lambda jobs: 0)
    return interrupting(monkeypatch, Scoring, "__call__")


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "constellation.order=4 detectors=[ml] sweep.values=0:3:15 target=0.01",
        "constellation.order=4 channel=awgn detectors=[ml] metrics=[bler] code.max_blocks=50",
        "experiment=benchmark scenarios=[spiky] catalogue.spiky.order=2 seeds=2 effort=0.01 "
        "pilots=[100] models=[gmm] detectors=[euclidean]",
        "experiment=paper preset=quick items=[rayleigh,regions]",
        "experiment=link_gains links=[paper] m=[1] radar=null effort=1e-3 target=0.5 "
        "block_errors=10 inr_db=3",
    ],
    ids=["compare", "waterfall", "benchmark", "paper", "link_gains"],
)
def test_every_experiment_computes_only_what_is_missing(command, measured, monkeypatch, words):
    def timeless(rows):
        return [{key: x for key, x in row.items() if key not in TIMES} for row in rows]

    monkeypatch.setattr("mlg.plots.decision_regions._panel", lambda *given: None)
    monkeypatch.setattr("mlg.studies.targets._RESOLUTION_DB", 0.5)
    monkeypatch.setattr("mlg.studies.targets._REACHES_DB", (0.5,))
    whole, needed = command(*words.split(), folder="whole"), measured.calls
    measured.calls, measured.stop = 0, needed
    with pytest.raises(SystemExit, match="130"):
        command(*words.split())
    assert Path("out/unfinished.json").exists()
    assert Path("out/results.csv").exists()

    measured.calls, measured.stop = 0, None
    for module, name in (("mlg.models.benchmark", "train"), ("mlg", "design_de")):
        monkeypatch.setattr(importlib.import_module(module), name, None, raising=False)
    if "benchmark" in words:  # the last study, which was interrupted, trains on its own samples
        monkeypatch.setattr("mlg.models.benchmark.train", only_on_pilots)
    assert timeless(command(*words.split())) == timeless(whole)
    assert measured.calls == 1


def only_on_pilots(detector, source, **options):
    assert options.get("pilots") or options["steps"] == 1
    return importlib.import_module("mlg.models").train(detector, source, **options)


@pytest.mark.slow
def test_design_compare_keeps_its_designs(command, measured, monkeypatch, read_table):
    words = ("experiment=design_compare", "constellation.order=2", "seeds=1", "seconds=0.1")
    measured.stop = 3
    with pytest.raises(SystemExit, match="130"):
        command(*words)
    before = read_table("out/results.csv")
    monkeypatch.setattr("mlg.search.search.Search.__init__", None)
    after = command(*words)
    assert [row["constellation"] for row in before] == ["de", "autoencoder"]
    assert after[:2] == before


def test_other_settings_or_a_damaged_piece_are_not_reused(command, measured, capsys):
    words = ("constellation.order=4", "detectors=[ml]", "sweep.values=[0,5,10]")
    for other, calls in ((["channel.m=5"], 3), ([], 2)):
        measured.calls, measured.stop = 0, 3
        with pytest.raises(SystemExit, match="130"):
            command(*words)
        assert "repeat the command with hydra.run.dir=" in capsys.readouterr().err
        next(Path("out/.progress").glob("*/*.json")).write_text('{"place": [')
        measured.calls, measured.stop = 0, None
        assert len(command(*words, *other)) == 3
        assert measured.calls == calls
        assert ("starting afresh" in capsys.readouterr().err) == bool(other)


def test_the_library_keeps_no_journal(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert journal.kept("kind", 0, lambda: (1, 2)) == (1, 2)
    assert not os.listdir()


@pytest.fixture
def epochs(monkeypatch):
    saver = importlib.import_module("mlg.models.training.lightning_runner")._Saver
    return interrupting(monkeypatch, saver, "on_train_epoch_end")


SMALL_RECEIVER = "model=neural_receiver model.windows=[] model.passes=1 slot.prbs=1 batch_size=1"


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "experiment=train model=gmm constellation.order=2 steps=6",
        f"experiment=train {SMALL_RECEIVER} steps=4 link.antennas=1 channel.inr_db=10",
        "experiment=design method=autoencoder method.steps=2 constellation.order=4 effort=0.01",
    ],
    ids=["detector", "receiver", "autoencoder"],
)
def test_an_interrupted_training_continues(command, epochs, capsys, words):
    def timeless(rows):
        return [{k: x for k, x in row.items() if "seconds" not in k} for row in rows]

    whole, needed = command(*words.split(), folder="whole"), epochs.calls
    epochs.calls, epochs.stop = 0, 3
    with pytest.raises(SystemExit, match="130"):
        command(*words.split())
    assert "repeat the command with hydra.run.dir=" in capsys.readouterr().err
    epochs.calls, epochs.stop = 0, None
    assert timeless(command(*words.split())) == timeless(whole)
    assert epochs.calls == needed - 2


@pytest.mark.slow
def test_a_training_with_other_settings_starts_afresh(command, epochs):
    words = ("experiment=train", "model=gmm", "constellation.order=2", "steps=6")
    epochs.stop = 3
    with pytest.raises(SystemExit, match="130"):
        command(*words)
    epochs.calls, epochs.stop = 0, None
    command(*words, "channel.m=5")
    assert epochs.calls == 6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "changes"),
    [
        ("model=gmm", {"channel.m=5": "channel.m=2 (now 5)", "seed=1": "seed=0 (now 1)"}),
        ("model=gmm", {"model.components=3": "model.components=16 (now 3)"}),
        ("model=gmm", {"channel.duty=0.5": "channel.duty=null (now 0.5)"}),
        (
            f"{SMALL_RECEIVER} channel.inr_db=10",
            {"channel.m=5": "channel.m=2 (now 5)", "link.antennas=1": "link.antennas=2 (now 1)"},
        ),
    ],
)
def test_resume_names_the_settings_that_differ(command, refusal, words, changes):
    words = ("experiment=train", "steps=1", *words.split())
    command(*words, folder="first")
    line = refusal(*words, *changes, "resume=first/checkpoint.ckpt")
    named = line.partition("was made with ")[2].partition(";")[0]
    assert sorted(named.split(", ")) == sorted(changes.values())


def test_trainings_at_each_point_are_kept(command, measured, epochs):
    words = ("constellation.order=2", "detectors=[gmm]", "effort=0.002", "seeds=2")
    words += ("sweep.values=[0,5]",)
    whole = command(*words, folder="whole")
    measured.calls, measured.stop = 0, 3  # after the first training at the second point
    with pytest.raises(SystemExit, match="130"):
        command(*words)
    measured.stop, epochs.calls = None, 0
    assert command(*words) == whole
    assert epochs.calls == 2  # the two steps of the one training that was missing


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("mode", [[], ["-m"]], ids=["run", "sweep"])
def test_a_second_run_in_a_folder_is_refused_until_the_first_is_killed(
    command, started, refusal, mode
):
    small = [*mode, "constellation.order=2", "detectors=[ml]"]
    process = started([*small, "sweep.values=-20:0.01:30"])
    wait_until(lambda: list(Path("out").rglob("point-*.json")), process)
    assert "another run is using" in refusal(*small, "sweep.values=0")
    assert process.is_alive()
    assert list(Path("out").rglob("point-*.json"))
    process.kill()
    process.join(PATIENCE_S)
    assert len(command(*small, "sweep.values=0")) == 1
