"""The commands for neighbours, detectors as demappers, and constellations on the uplink."""

from pathlib import Path

import pytest

import mlg
from mlg import nr

SMALL = ("experiment=uplink", "slot.prbs=2", "max_frames=2", "link.antennas=1")
QUIET = (*SMALL, "channel=awgn", "sweep.values=12")
DESIGN = ("objective=gmi", "slot.mcs=12", "slot.prbs=4", "channel=awgn", "channel.snr_db=6")


def test_detectors_are_receivers_and_a_neighbour_keeps_its_own_columns(command):
    words = "channel=neighbour", "channel.mcs=3", "channel.fading=TDLA30", "slot.mcs=9"
    rows = command(*SMALL, *words, "receivers=[pilots,cai,mlg,ml]", "sweep.values=24")
    assert [row["receiver"] for row in rows] == ["pilots", "cai", "mlg", "ml"]
    assert (rows[0]["mcs"], rows[0]["channel.mcs"]) == (9, 3)
    assert (rows[0]["fading"], rows[0]["channel.fading"]) == ("TDLC300", "TDLA30")
    slot = nr.Slot(prbs=2, mcs=9)
    link = nr.Uplink(slot, nr.NeighbourChannel(24, 20, 3, fading="TDLA30"), 1)
    own = nr.simulate(nr.Receiver(slot, demapper=mlg.MLDetector), link, max_frames=2)
    assert rows[3]["throughput"] == own.throughput != rows[0]["throughput"]


def test_two_neighbours_along_the_mcs_of_one(command):
    words = "channel=neighbour", "channel.plus.name=neighbour", "channel.plus.inr_db=5"
    rows = command(*SMALL, *words, "sweep.axis=channel.mcs", "sweep.values=[2,20]")
    assert {(x["mcs"], x["channel.mcs"], x["plus.mcs"]) for x in rows} == {(16, 2, 5), (16, 20, 5)}
    command("experiment=report", "runs=out", folder="report")
    assert "channel.mcs" in Path("report/results.md").read_text()


def test_any_receiver_takes_a_detectors_name_as_its_demapper(command, refusal):
    (row,) = command(*QUIET, "receiver=symbol", "receiver.demapper=mlg0")
    joined = command(*QUIET, "receivers=[symbol+mlg0,template+wiener+cai]")
    assert (row["receiver"], row["bler"]) == (joined[0]["receiver"], joined[0]["bler"])
    assert "has memory" in refusal(*QUIET, "receivers=[forward_backward]")
    assert "serves only the uplink" in refusal("channel=neighbour", "sweep.values=0")


def test_constellations_are_paired_marked_and_reported(command, capsys):
    mlg.Constellation.pam(16).save("line.csv")
    words = "constellations=[qam,line.csv]", "receivers=[pilots,symbol]", "slot.mcs=[10,12]"
    rows = command(*QUIET, *words, "max_frames=4", folder="run")
    assert "not standard" in capsys.readouterr().err
    assert [(x["constellation"], x["standard"]) for x in rows[:4:2]] == [
        ("qam", "True"),
        ("line", "False"),
    ]
    assert rows[2]["bler_diff"] == pytest.approx(rows[2]["bler"] - rows[0]["bler"])
    assert rows[2]["bler_diff"] > 0
    command("experiment=report", "runs=run")
    assert "versus QAM, IRC from pilots" in Path("out/results.tex").read_text()
    assert "non-standard" in Path("out/results.tex").read_text()


@pytest.mark.slow
def test_a_constellations_gain_in_db(command, read_table):
    words = "constellations=[qam,psk]", "receivers=[pilots]", "link.fading=none", "max_frames=30"
    command(*QUIET, *words, "target=0.3")
    qam, psk = read_table("out/gains.csv")
    assert psk["gain_db"] == pytest.approx(qam["required_db"] - psk["required_db"])
    assert psk["gain_db_high"] < -1


def test_a_constellation_of_another_order_is_refused(command, refusal):
    mlg.Constellation.qam(64).save("big.csv")
    assert "big: MCS 16 of table 1 sends 16" in refusal(*QUIET, "constellations=[qam,big.csv]")


@pytest.mark.slow
def test_a_slot_key_designs_for_the_uplink(command):
    words = "receiver=symbol", "link.antennas=1", "over.snr_db=[6,9]", "effort=0.01"
    rows = command("experiment=design", *DESIGN, *words)
    assert [(x["order"], x["antennas"], x["snr_db"]) for x in rows] == [(16, 1, 6), (16, 1, 9)]
    assert (rows[0]["detector"], rows[0]["standard"]) == ("symbol", "False")
    assert rows[0]["gmi_low"] < rows[0]["gmi"] < rows[1]["gmi"]
    assert mlg.Constellation.load("out/constellation.csv").order == 16


@pytest.mark.slow
def test_both_methods_are_compared_on_the_uplink(command):
    rows = command("experiment=design_compare", *DESIGN, "seconds=2", "seeds=1")
    by_name = {row["constellation"]: row for row in rows}
    assert (by_name["qam"]["standard"], by_name["de"]["standard"]) == ("True", "False")
    assert by_name["autoencoder"]["gmi"] > by_name["psk"]["gmi"]


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("detector=ml", "drop detector"),
        ("belief.m=3", "drop belief"),
        ("constellation.order=64", "MCS 12 of table 1 sends 16 points"),
        ("slot.prb=3", "key of slot"),
        ("receiver=robust", "no canceller"),
    ],
)
def test_design_refusals(refusal, word, message):
    assert message in refusal("experiment=design", *DESIGN, word)
