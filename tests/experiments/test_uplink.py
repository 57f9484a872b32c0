from pathlib import Path

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import mlg
from mlg import nr

SMALL = ("experiment=uplink", "slot.prbs=2", "max_frames=2", "channel=awgn")


@pytest.mark.figures
def test_rows_keep_the_order_given_and_equal_the_librarys(command):
    rows = command(*SMALL, "receivers=[pilots,scalar]", "sweep.values=[9,3]", "seed=4")
    assert [(row["snr_db"], row["receiver"]) for row in rows] == [
        (snr_db, name) for snr_db in (9, 3) for name in ("pilots", "scalar")
    ]
    slot = nr.Slot(prbs=2)
    own = nr.simulate(nr.Receiver(slot), nr.Uplink(slot, mlg.AWGNChannel(9)), seed=4, max_frames=2)
    for key in ("bler", "bler_high", "throughput", "throughput_low", "throughput_mbps"):
        assert rows[0][key] == getattr(own, key)
    tags = EventAccumulator("out/tensorboard/pilots").Reload().Tags()["scalars"]
    assert {"vs_snr_db_x1000/throughput", "vs_snr_db_x1000/log10_bler"} <= set(tags)
    assert {x.stem for x in Path("out").glob("*.png")} == {"bler", "throughput", "throughput_mbps"}


@pytest.mark.parametrize(
    ("axis", "values", "column"),
    [
        ("link.antennas", [4, 1], "antennas"),
        ("prbs", [1, 10], "prbs"),
        ("fading", ["none", "TDLA30"], "fading"),
        ("sir_db", [0, 5], "sir_db"),
        ("channel.width_us", [5, 9], "width_us"),
    ],
)
def test_any_key_is_an_axis(command, axis, values, column):
    words = *SMALL[:3], "channel=radar", "receiver=pilots", "transmissions=1"
    rows = command(*words, f"sweep.axis={axis}", f"sweep.values={values}")
    assert [row[column] for row in rows] == values
    assert all(row["bandwidth_mhz"] == nr.Slot(int(row["prbs"])).sample_rate_mhz for row in rows)


def test_a_list_of_mcss_gives_the_best_on_fresh_samples(command, read_table):
    words = "slot.mcs=[2,20]", "link.fading=none", "receivers=[pilots]", "transmissions=1"
    rows = command(*SMALL, *words, "sweep.values=[-3,20]")
    assert [(row["mcs"], row["best_mcs"]) for row in rows] == [(2, 2), (20, 2), (2, 20), (20, 20)]
    assert [(row["snr_db"], row["mcs"]) for row in read_table("out/best_mcs.csv")] == [
        (-3, 2),
        (20, 20),
    ]


def test_a_sweep_is_reported_with_the_receivers_as_columns(command):
    rows = command("-m", *SMALL, "link.antennas=1,2", "sweep.values=[6,12]", "transmissions=1")
    assert len(rows) == 8
    table = Path("out/results.tex").read_text()
    assert all(text in table for text in ("IRC from pilots", "1 antenna", "Throughput", "BLER"))
    assert "| snr\\_db | antennas | receiver |" in Path("out/results.md").read_text()


def test_an_interrupted_run_computes_only_what_is_missing(command, monkeypatch):
    words, levels = (*SMALL, "sweep.values=[3,6,9]"), []
    whole = command(*words, folder="whole")

    def counted(receivers, link, **options):
        levels.append(link.channel.snr_db)
        if levels == [3, 6]:
            raise KeyboardInterrupt
        return nr.simulate(receivers, link, **options)

    monkeypatch.setattr("mlg.nr.study.simulate", counted)
    monkeypatch.setattr("mlg.workers._worker_count", lambda jobs: 0)
    with pytest.raises(SystemExit):
        command(*words)
    assert (command(*words), levels) == (whole, [3, 6, 6, 9])


def test_a_users_receiver_is_one_class_and_one_file(command):
    Path("conf/receiver").mkdir(parents=True)
    Path("conf/receiver/deaf.yaml").write_text("_target_: deaf_receiver.Deaf\n")
    Path("deaf_receiver.py").write_text(
        "import mlg\nclass Deaf(mlg.nr.Receiver):\n"
        "    def llr(self, y):\n        return 0 * super().llr(y)\n"
    )
    rows = command("--config-dir", "conf", *SMALL, "receivers=[deaf,pilots]", "sweep.values=30")
    assert [row["throughput"] for row in rows] == [0, 1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["receivers=[irc]"], "unknown receiver 'irc'"),
        (["slot.mcs=[4,4]"], "each MCS once"),
        (["channel.subcarriers=64"], "its own OFDM"),
        (["sweep.axis=order"], "the uplink has no order"),
        (["sweep.axis=antennas"], "give sweep.values"),
        (["sweep.axis=antennas", "sweep.values=[2,9]"], "at antennas=9"),
    ],
)
def test_bad_settings_are_refused(refusal, words, message):
    assert message in refusal(*SMALL, *words)


def test_conformance_finds_the_snr_between_its_limits(command, capsys):
    words = "mcs=[2]", "prbs=[24]", "antennas=[2]", "max_frames=8"
    (row,) = command("experiment=conformance", *words)
    assert row["required_db_low"] < row["required_db"] < row["standard_db"] == -2.3
    assert row["margin_db"] == pytest.approx(-2.3 - row["required_db"])
    assert "TS 38.104" in capsys.readouterr().out
