"""Run folders from each format version, less the figures. Add to them; never remake them."""

import json
from pathlib import Path

import pytest

import mlg

STORED = Path(__file__).parents[1] / "stored"


def folders_with(name):
    return sorted(path.parent.relative_to(STORED).as_posix() for path in STORED.rglob(name))


RECEIVER = "0.4.0/receiver"
RUNS = [run for run in folders_with("checkpoint.ckpt") if run != RECEIVER]


def channel_of(row):
    if row["channel"] == "radar":
        channel = mlg.RadarChannel(row["snr_db"], row["inr_db"], period_us=[300, 400])
        return channel.ofdm(row["subcarriers"], row["prefix"])
    channel = mlg.NakagamiChannel(row["snr_db"], row["inr_db"], row["m"])
    channel = channel.pulsed(row["duty"], row["length"]) if row.get("duty") else channel
    channel = channel.rotated(row["rotation_deg"]) if row.get("rotation_deg") else channel
    return channel.faded(row["rice_k"]) if row.get("rice_k") else channel


def detector_in(folder, row, channel):
    if (folder / "detector.pt").exists():
        return mlg.models.load(folder / "detector.pt")
    kind = {"mlg": mlg.MLGDetector, "ml": mlg.MLDetector}[row["detector"]]
    return kind(mlg.Constellation.load(folder / "constellation.csv"), channel)


@pytest.mark.slow
@pytest.mark.parametrize("run", RUNS)
def test_what_was_saved_scores_as_it_did(run, read_table):
    row = read_table(STORED / run / "results.csv")[0]
    channel = channel_of(row)
    detector = detector_in(STORED / run, row, channel)
    assert repr(detector.channel) == repr(channel)
    if row["method"] == "monte_carlo" or row.get("rice_k"):
        assert (
            row["ber_low"]
            <= mlg.simulate(detector, channel, max_trials=2**20).ber
            <= row["ber_high"]
        )
    else:
        found = mlg.ber(detector, channel)
        assert row["ber_low"] - found.error <= found.value <= row["ber_high"] + found.error


@pytest.mark.parametrize(
    ("name", "llr"), [("capture", [1.4631624, 3.2192565]), ("mixture", [1.2583648, 2.3374346])]
)
def test_a_detector_with_another_belief_gives_the_llrs_that_it_gave(name, llr):
    assert mlg.models.load(STORED / f"0.2.0/{name}.pt").llr(1 + 2j).tolist() == pytest.approx(llr)


@pytest.mark.slow
@pytest.mark.parametrize("run", RUNS)
def test_a_checkpoint_resumes_to_the_stored_result(run, command, read_table):
    record = json.loads((STORED / run / "run.json").read_text())
    key = "method.resume" if record["experiment"] == "design" else "resume"
    found = command(*record["overrides"], f"{key}='{STORED / run / 'checkpoint.ckpt'}'")[0]
    row = read_table(STORED / run / "results.csv")[0]
    assert found["sep_low"] <= row["sep_high"]
    assert row["sep_low"] <= found["sep_high"]


@pytest.mark.slow
def test_a_receiver_decodes_as_it_did_and_its_checkpoint_resumes(command, read_table):
    folder = STORED / RECEIVER
    row, receiver = read_table(folder / "results.csv")[0], mlg.models.load(folder / "detector.pt")
    radar = mlg.RadarChannel(row["snr_db"], row["inr_db"], period_us=[300, 400])
    found = mlg.nr.simulate(receiver, mlg.nr.Uplink(receiver.slot, radar), 1, max_frames=30)
    assert found.errors == pytest.approx(row["block_errors"], abs=2)
    overrides = json.loads((folder / "run.json").read_text())["overrides"]
    resumed = command(*overrides, f"resume='{folder / 'checkpoint.ckpt'}'")[0]
    assert resumed["block_errors"] == pytest.approx(row["block_errors"], abs=2)


@pytest.mark.slow
@pytest.mark.figures
def test_a_report_reads_every_stored_row(command, read_table):
    rows = command("experiment=report", f"runs='{STORED}'")
    runs = folders_with("run.json")
    stored = [row for run in runs for row in read_table(STORED / run / "results.csv")]
    assert len(rows) == len(stored)
    assert all(
        row[key] == cell for row, old in zip(rows, stored, strict=True) for key, cell in old.items()
    )
    tables = Path("out/results.tex").read_text()
    assert all(x in tables for x in ("still echoes", "TS 38.104", "best MCS", "Gain (dB)"))
