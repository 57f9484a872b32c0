"""``experiment=decode``."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

from mlg import nr

SLOT = nr.Slot(3, mcs=10, first_prb=1, carrier_prbs=8, carrier_mhz=3427.505)
KEYS = (
    "experiment=decode",
    "slot.prbs=3",
    "slot.first_prb=1",
    "slot.carrier_prbs=8",
    "slot.mcs=10",
)
RAW = (*KEYS, "recording=rx.cf32", "sample_rate_mhz=5.76", "slot.carrier_mhz=3427.505")


@pytest.fixture
def recorded(command, on_air):
    x, blocks = on_air(SLOT, 5.76, {2: 10, 3: 10, 5: 4}, 7, skipped_s=1e-4, cfo_hz=3000)
    x += np.random.default_rng(0).normal(0, 0.02, (len(x), 2)) @ [1, 1j]
    x.tofile("rx.cf32")
    return x, blocks


def write_sigmf(x, rate=5.76e6):
    np.stack([x, 1j * x], 1).astype(np.complex64).tofile("rx.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:sample_rate": rate, "core:num_channels": 2}
    captures = [{"core:sample_start": 0, "core:frequency": 3427.505e6}]
    Path("rx.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))


@pytest.mark.figures
def test_a_row_for_each_slot_and_receiver_and_each_block_once(command, recorded):
    rows = command(*RAW, "receivers=[pilots,symbol]")
    assert [(x["number"], x["receiver"], x["crc"]) for x in rows] == [
        (number, name, number != 5) for number in (2, 3, 5) for name in ("pilots", "symbol")
    ]
    assert (rows[0]["start"], rows[0]["time_s"]) == (5184, 0.0009)
    assert rows[0]["evm_percent"] < 5
    assert rows[0]["sinr_db"] > 25
    np.testing.assert_array_equal(np.load("out/blocks.npy"), recorded[1][:2])
    assert Path("out/symbols.png").stat().st_size > 5000


def test_blocks_of_several_mcss_lie_end_to_end(command, recorded):
    rows = command(*RAW, "slot.mcs=[4,10]")
    assert [row["mcs"] for row in rows] == [10, 10, 4]
    bits = np.load("out/blocks.npy")
    np.testing.assert_array_equal(bits, np.concatenate(recorded[1]))
    assert rows[2]["first_bit"] + rows[2]["block_size"] == len(bits)


@pytest.mark.parametrize("name", ["rx.sigmf-meta", "rx.sigmf"])
def test_sigmf_gives_the_rate_the_frequency_and_the_antennas(command, recorded, name):
    write_sigmf(recorded[0])
    with tarfile.open("rx.sigmf", "w") as archive:
        archive.add("rx.sigmf-meta")
        archive.add("rx.sigmf-data")
    assert [row["crc"] for row in command(*KEYS, f"recording={name}")] == [1, 1, 0]


def test_a_file_for_each_antenna(command, recorded):
    np.random.default_rng(1).normal(0, 1e-3, 2 * len(recorded[0])).astype("f4").tofile("dead.cf32")
    assert command(*RAW, "recording=[dead.cf32,rx.cf32]")[0]["crc"]


@pytest.mark.parametrize(
    ("word", "slots", "message"),
    [
        ("slot.cell_id=2", 0, "no pilots of cell 2 were found. Check slot.cell_id"),
        ("slot.rnti=2", 3, "pilots were found in 3 slots, and no CRC held"),
        ("slot.carrier_mhz=null", 3, "slot.carrier_mhz is not set"),
        ("slot.first_prb=2", 3, "slot.prbs and slot.first_prb"),
    ],
)
def test_if_nothing_decodes_it_says_how_far_it_got(command, recorded, capsys, word, slots, message):
    assert len(command(*RAW, word)) == slots
    assert message in capsys.readouterr().err
    assert np.load("out/blocks.npy").size == 0


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("sample_rate_mhz=7.68", "set sample_rate_mhz=5.76"),
        ("sample_rate_mhz=1.92", "holds only ±0.96"),
        ("sample_rate_mhz=null", "give sample_rate_mhz"),
        ("sample_rate_mhz=61.44", "one slot takes 30720"),
        ("slot.first_prb=6", "outside a carrier"),
        ("recording=missing.cf32", "cannot read it"),
    ],
)
def test_refusals_leave_no_files(refusal, recorded, word, message):
    assert message in refusal(*RAW, word)
    assert not Path("out/results.csv").exists()


def test_a_rate_that_is_no_number_is_refused(refusal, recorded):
    write_sigmf(recorded[0], "5.76 MHz")
    assert "is no number of Hz" in refusal(*KEYS, "recording=rx.sigmf-meta")


def test_an_unknown_radio_frequency_gets_a_note(command, recorded, capsys):
    """The carrier's phases then pass for an offset in frequency."""
    command(*RAW)
    assert "slot.carrier_mhz" not in capsys.readouterr().err
    command(*RAW[:-1], folder="without")
    assert "cfo_hz may be wrong" in capsys.readouterr().err
