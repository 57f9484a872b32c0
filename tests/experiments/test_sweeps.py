import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from mlg.plots import lines

POINT = ("constellation.order=4", "sweep.values=[0,5]", "detectors=[mlg]", "method=monte_carlo")
SWEEP = ("-m", *POINT, "channel.m=2,5", "seed=0,1")
PROGRAM = [sys.executable, "-c", "from mlg.experiments.cli import main; main()"]


def stamps():
    return {path.parent.name: path.stat().st_mtime_ns for path in Path("out").glob("*/results.csv")}


@pytest.mark.slow
def test_a_killed_sweep_completes_to_the_results_of_an_unbroken_one(command):
    rows = command(*SWEEP, folder="whole")
    assert [row["run"] for row in rows[::2]] == [
        "m=2,seed=0",
        "m=2,seed=1",
        "m=5,seed=0",
        "m=5,seed=1",
    ]
    assert len({row["trials"] for row in rows}) == 8
    process = subprocess.Popen([*PROGRAM, *SWEEP, "hydra.sweep.dir=out"])
    # The second job's table is written before its figures, so this stops it half-way.
    while not Path("out/m=2,seed=1/results.csv").exists():
        assert process.poll() is None
        time.sleep(0.005)
    process.kill()
    assert process.wait() == -signal.SIGKILL
    before = stamps()
    command("experiment=report", "runs=out", folder="partial")
    assert "missing: m=5,seed=1" in Path("partial/results.md").read_text()
    command(*SWEEP)
    assert stamps()["m=2,seed=0"] == before["m=2,seed=0"]
    assert Path("out/results.csv").read_bytes() == Path("whole/results.csv").read_bytes()


@pytest.mark.slow
def test_nothing_is_reused_once_the_config_or_an_input_file_changes(command):
    words = ("-m", *POINT[1:], "constellation=file", "constellation.path=points.csv")
    Path("points.csv").write_text("1,0\n-1,0\n")
    first = command(*words)
    assert command(*words, "method.target_errors=50")[0]["errors"] == 50 != first[0]["errors"]
    Path("points.csv").write_text("1,0\n-1,0\n0,1\n")
    assert command(*words, "method.target_errors=50")[0]["order"] == 3


@pytest.mark.slow
def test_nothing_is_reused_once_a_sigmf_dataset_changes(command):
    meta = {"global": {"core:datatype": "cf32_le", "core:dataset": "elsewhere.dat"}}
    Path("a.sigmf-meta").write_text(json.dumps(meta))
    for count in (200, 300):
        np.random.default_rng(0).normal(size=2 * count).astype("f4").tofile("elsewhere.dat")
        command("-m", "experiment=fit", "recording=a.sigmf-meta")
        assert f"a.sigmf-meta,{count}," in Path("out/run/results.csv").read_text()


def test_a_detectors_own_number_is_sorted_by_value_and_drawn_as_a_curve(command, monkeypatch):
    frames, draw = [], lines.of_metric
    monkeypatch.setattr(lines, "of_metric", lambda *a: frames.append(a[1]) or draw(*a))
    rows = command("-m", POINT[0], "sweep.values=[0]", "detector=mlg", "detector.terms=10,2")
    assert [row["detector.terms"] for row in rows] == [2, 10]
    assert frames[-1].column == "detector.terms"


def test_a_sweep_reports_its_own_jobs_only(command):
    words = ("-m", *POINT[:2])
    command(*words, "channel.m=3")
    assert [row["detector"] for row in command(*words, "detector=cai,ml")[::2]] == ["cai", "ml"]


def test_a_failed_job_is_named_and_loses_no_other(command, read_table, capsys):
    with pytest.raises(SystemExit, match="1"):
        command("-m", *POINT, "channel.m=500,2")
    assert "failed: m=500: m must be" in capsys.readouterr().err
    assert {row["m"] for row in read_table(Path("out/results.csv"))} == {2}


def test_a_report_keeps_text_as_text_and_names_what_it_cannot_read(command, refusal):
    for index, name in enumerate(["=a_$1$", "b%", "c", "d"]):
        Path(f"{name}.csv").write_text("1,0\n-1,0\n")
        words = ("constellation=file", f"constellation.path='{name}.csv'", "sweep.values=[0]")
        command(*words, "detectors=[ml]", folder=f"runs/{index}")
    table = Path("runs/1/results.csv")
    table.write_text(table.read_text(), encoding="utf-16", newline="\r\n")
    table = Path("runs/3/results.csv")
    table.write_text(table.read_text().replace("30.0", "30"))
    Path("runs/2/run.json").write_text(json.dumps({"format_version": 99}))
    first, second = command("experiment=report", "runs=[runs]")
    assert (first["constellation"], first["sep"]) == ("'=a_$1$", second["sep"])
    assert r"=a\_\$1\$" in Path("out/results.tex").read_text()
    assert "upgrade mlg" in Path("out/results.md").read_text()
    assert "edited after its run" in Path("out/results.md").read_text()
    assert "would overwrite" in refusal("experiment=report", "runs=[runs]", folder="runs/0")


@pytest.mark.launchers
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local", "ray"])
def test_launchers_give_the_serial_results(command, launcher):
    assert launcher != "ray" or [name for _, name in socket.if_nameindex()] == ["lo"], (
        "see Makefile"
    )
    command(*SWEEP, folder="serial")
    words = [*SWEEP, f"launcher={launcher}", "hydra.sweep.dir=out"]
    subprocess.run(PROGRAM + words, check=True, env=os.environ | {"RAY_USAGE_STATS_ENABLED": "0"})
    assert Path("out/results.csv").read_bytes() == Path("serial/results.csv").read_bytes()


def test_a_sweep_of_the_inr_gives_curves_along_the_snr(command):
    words = ("constellation.order=2", "detectors=[ml]", "channel.inr_db=10,20")
    rows = command("-m", *words)
    assert [row["inr_db"] for row in rows] == [10] * 17 + [20] * 17
    assert [row["snr_db"] for row in rows[:17]] == list(np.linspace(0, 40, 17))
    assert "SNR (dB)" in Path("out/results.tex").read_text()
    assert command("-m", *words) == rows


@pytest.mark.parametrize(
    "words",
    [
        "channel.inr_db=10,20 sweep.values=0:5:20",
        "channel.inr_db=10,20 sweep.axis=sir_db",
        "channel.inr_db=10,20 channel.snr_db=10,20",
        "channel.m=2,5 sweep.axis=m",
        "channel=awgn channel.snr_db=10,20",
        "channel=radar channel.pulse_inr_db=20,30 sweep.values=0",
        "experiment=uplink channel.snr_db=10,20",
        "experiment=uplink link.antennas=1,2 sweep.axis=antennas sweep.values=[1,2]",
    ],
)
def test_a_sweep_of_identical_jobs_is_refused(refusal, words):
    assert "sweep.axis" in refusal("-m", *words.split())
    assert not os.listdir()
