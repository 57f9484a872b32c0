"""Run folders from each format version, less the figures. Add to them; never remake them."""

import json
from pathlib import Path

import numpy as np
import pytest

import mlg

STORED = Path(__file__).parents[1] / "stored"


def folders_with(name):
    return sorted(path.parent.relative_to(STORED).as_posix() for path in STORED.rglob(name))


RECEIVERS = ["0.4.0/receiver", "0.5.0/receiver", "0.5.0/deeprx"]
DECODED = "0.5.0/decode"
RUNS = [run for run in folders_with("checkpoint.ckpt") if run not in RECEIVERS]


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
@pytest.mark.parametrize("run", RECEIVERS)
def test_a_receiver_decodes_as_it_did_and_its_checkpoint_resumes(run, command, read_table):
    folder = STORED / run
    row, receiver = read_table(folder / "results.csv")[0], mlg.models.load(folder / "detector.pt")
    radar = mlg.RadarChannel(row["snr_db"], row["inr_db"], period_us=[300, 400])
    found = mlg.nr.simulate(receiver, mlg.nr.Uplink(receiver.slot, radar), 1, max_frames=30)
    assert found.errors == pytest.approx(row["block_errors"], abs=2)
    overrides = json.loads((folder / "run.json").read_text())["overrides"]
    resumed = command(*overrides, f"resume='{folder / 'checkpoint.ckpt'}'")[0]
    assert resumed["block_errors"] == pytest.approx(row["block_errors"], abs=2)


def test_deeprx_gives_the_llrs_that_it_gave():
    """After so short a training it loses every block, so its BLER would hide a change."""
    folder = STORED / "0.5.0/deeprx"
    receiver = mlg.models.load(folder / "detector.pt")
    y, _ = mlg.nr.Uplink(receiver.slot, mlg.RadarChannel(5, 10)).sample(1)
    llrs = receiver.llr(y).detach().flatten()[::97]  # only these are stored
    np.testing.assert_allclose(llrs, np.load(folder / "llrs.npy"), rtol=1e-3, atol=1e-4)


def test_decoded_blocks_are_those_that_their_seed_sends(read_table):
    numbers = [int(row["number"]) for row in read_table(STORED / DECODED / "results.csv")]
    _, sent = mlg.nr.Uplink(mlg.nr.Slot(prbs=2, mcs=4), mlg.AWGNChannel(25)).sample(1)
    assert np.array_equal(np.load(STORED / DECODED / "blocks.npy"), sent[0, numbers])


def test_a_design_for_the_uplink_loses_the_blocks_that_it_lost(read_table):
    points = mlg.Constellation.load(STORED / "0.5.0/uplink_design/constellation.csv")
    slot = mlg.nr.Slot(prbs=2, mcs=12, constellation=points)
    rows = read_table(STORED / "0.5.0/neighbour/results.csv")
    row = next(x for x in rows if x["receiver"] == "pilots" and x["constellation"] != "qam")
    link = mlg.nr.Uplink(slot, mlg.nr.NeighbourChannel(row["snr_db"], row["inr_db"]), 1)
    found = mlg.nr.simulate(mlg.nr.Receiver(slot), link, max_frames=3)
    assert found.errors == pytest.approx(row["block_errors"], abs=2)


@pytest.mark.slow
@pytest.mark.figures
def test_a_report_reads_every_stored_row(command, read_table):
    rows = command("experiment=report", f"runs='{STORED}'")
    runs = [run for run in folders_with("run.json") if run != DECODED]  # it has no metric
    stored = [row for run in runs for row in read_table(STORED / run / "results.csv")]
    assert len(rows) == len(stored)
    assert all(
        row[key] == cell for row, old in zip(rows, stored, strict=True) for key, cell in old.items()
    )
    tables = Path("out/results.tex").read_text()
    assert all(x in tables for x in ("still echoes", "TS 38.104", "best MCS", "Gain (dB)"))
