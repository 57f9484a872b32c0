"""The command among awkward paths, terminals, settings and installations."""

import importlib
import io
import shutil
import sys
from pathlib import Path

import matplotlib as mpl
import numba.core.caching
import numpy as np
import pytest

import mlg
from mlg.kernels.runtime import kernel

paths = importlib.import_module("mlg.experiments.running.paths")

TINY = ("constellation.order=2", "detectors=[ml]", "sweep.values=[0]")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["m=1,seed=0", "a[1] (b)", "größe", "20240101_120000", "1e3"])
def test_any_name_works_as_a_path(command, name):
    Path("in").mkdir()
    for path in (name, f"in/{name}"):
        Path(path).write_text("1,0\n-1,0\n")
        (row,) = command("constellation=file", f"constellation.path={path}", *TINY[1:], folder="a")
    Path(name).unlink()
    shutil.copytree("a", name)
    assert [each["sep"] for each in command("experiment=report", f"runs=[{name},a]")] == [
        row["sep"]
    ] * 2


@pytest.mark.parametrize(
    "word",
    ["runs=[a,b]", "runs=[a],[b]", "recording=a,b", "resume=null", "runs=['a=1']", "detectors=[]"],
)
def test_hydras_own_syntax_is_left_alone(word):
    assert paths.protected(word) == word


def test_inputs_stay_relative_to_the_start_after_chdir(command):
    Path("points.csv").write_text("1,0\n-1,0\n")
    np.random.default_rng(0).normal(size=4000).astype("f4").tofile("rx.cf32")
    words = ("hydra.job.chdir=true", "constellation=file", "constellation.path=points.csv")
    levels = ("noise_power=1", "channel.snr_db=0", "channel.inr_db=0", "constellation.order=2")
    assert command("experiment=detect", "recording=rx.cf32", *words, *levels)[0]["samples"] == 2000
    assert command("-m", *words, *TINY[1:], folder="sweep")
    assert command("experiment=report", "runs=sweep", words[0], folder="report")


@pytest.mark.figures
def test_a_users_matplotlibrc_changes_no_figure(command):
    command(*TINY, folder="plain")
    with mpl.rc_context({"text.usetex": True, "savefig.bbox": "tight", "axes.facecolor": "red"}):
        command(*TINY)
    assert Path("out/sep.png").read_bytes() == Path("plain/sep.png").read_bytes()


@pytest.mark.parametrize("encoding", ["cp932", "ascii"])
def test_a_narrow_encoding_still_prints(command, monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    command("experiment=regions", "constellation=psk", "constellation.order=3", "pixels=16")
    stream.flush()
    assert b"Exact ML" in stream.buffer.getvalue()


def test_slurm_without_slurm_gets_one_line(refusal, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "srun was not found" in refusal("-m", "launcher=slurm", *TINY)
    assert not list(Path().iterdir())


def test_kernels_compile_where_nothing_is_writable(monkeypatch):
    def read_only(self):
        raise PermissionError

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", read_only)
    assert kernel(lambda x: x + 1)(1) == 2


def test_the_version_is_mlgs(command, capsys):
    command("--version")
    assert capsys.readouterr().out == f"mlg {mlg.__version__}\n"
