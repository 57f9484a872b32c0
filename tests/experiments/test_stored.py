"""Run folders from each format version, less the figures. Add to them; never remake them."""

import json
from pathlib import Path

import pytest

import mlg

STORED = Path(__file__).parents[1] / "stored"


def folders_with(name):
    return sorted(path.parent.relative_to(STORED).as_posix() for path in STORED.rglob(name))


RUNS = [run for run in folders_with("checkpoint.ckpt") if run.startswith("1/")]
CHANNEL = mlg.NakagamiChannel(20, 12, 2)


def detector_in(folder):
    if (folder / "detector.pt").exists():
        return mlg.models.load(folder / "detector.pt")
    return mlg.MLGDetector(mlg.Constellation.load(folder / "constellation.csv"), CHANNEL)


@pytest.mark.parametrize("run", RUNS)
def test_what_was_saved_scores_as_it_did(run, read_table):
    row = read_table(STORED / run / "results.csv")[0]
    found = mlg.ber(detector_in(STORED / run), CHANNEL)
    assert row["ber_low"] - found.error <= found.value <= row["ber_high"] + found.error


@pytest.mark.parametrize("run", RUNS)
def test_a_checkpoint_resumes_to_the_stored_result(run, command, read_table):
    record = json.loads((STORED / run / "run.json").read_text())
    key = "method.resume" if record["experiment"] == "design" else "resume"
    found = command(*record["overrides"], f"{key}='{STORED / run / 'checkpoint.ckpt'}'")[0]
    row = read_table(STORED / run / "results.csv")[0]
    assert found["sep_low"] <= row["sep_high"]
    assert row["sep_low"] <= found["sep_high"]


@pytest.mark.figures
def test_a_report_reads_every_stored_row(command, read_table):
    rows = command("experiment=report", f"runs='{STORED}'")
    runs = folders_with("run.json")
    stored = [row for run in runs for row in read_table(STORED / run / "results.csv")]
    assert len(rows) == len(stored)
    assert all(
        row[key] == cell for row, old in zip(rows, stored, strict=True) for key, cell in old.items()
    )
