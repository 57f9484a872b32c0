import json
from pathlib import Path

import numpy as np
import pytest
import sigmf
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import mlg
from mlg import nr
from mlg.studies.uplink import suite
from mlg.studies.uplink.study import changed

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
    assert {x.stem for x in Path("out").glob("*.png")} == {
        *("bler", "throughput", "throughput_mbps", "bler_diff", "throughput_mbps_diff")
    }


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
    words, levels = (*SMALL, "receiver=pilots", "sweep.values=[3,6,9]"), []
    whole = command(*words, folder="whole")

    def counted(receivers, link, *given, **options):
        levels.append(link.channel.snr_db)
        if levels == [3, 3, 6]:
            raise KeyboardInterrupt
        return nr.simulate(receivers, link, *given, **options)

    monkeypatch.setattr("mlg.studies.uplink.study.simulate", counted)
    monkeypatch.setattr("mlg.execution.workers._worker_count", lambda jobs: 0)
    with pytest.raises(SystemExit):
        command(*words)
    assert (command(*words), levels) == (whole, [3, 3, 6, 3, 6, 9])  # a trial comes first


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
        (["slot.mcs=[4,4]"], "slot.mcs must be one value, or a list of different"),
        (["channel.subcarriers=64"], "its own OFDM"),
        (["sweep.axis=order"], "the uplink has no order"),
        (["sweep.axis=antennas"], "give sweep.values"),
        (["sweep.axis=antennas", "sweep.values=[2,9]"], "at antennas=9"),
    ],
)
def test_bad_settings_are_refused(refusal, words, message):
    assert message in refusal(*SMALL, *words)


@pytest.mark.slow
def test_conformance_finds_the_snr_between_its_limits(command, capsys):
    words = "mcs=[2]", "prbs=[24]", "antennas=[2]", "max_frames=8"
    (row,) = command("experiment=conformance", *words)
    assert row["required_db_low"] < row["required_db"] < row["standard_db"] == -2.3
    assert row["margin_db"] == pytest.approx(-2.3 - row["required_db"])
    assert "TS 38.104" in capsys.readouterr().out


def test_sources_add_and_the_pulse_inr_is_an_axis_up_to_90_db(command):
    words = "channel=dme", "channel.plus.name=nakagami", "channel.plus.inr_db=-5", "transmissions=1"
    words += ("receivers=[pilots,symbol,template]",)
    rows = command(*SMALL[:3], *words, "sweep.axis=pulse_inr_db", "sweep.values=[30,90]")
    assert [row["receiver"] for row in rows] == ["pilots", "symbol", "template"] * 2
    assert {(row["channel"], row["plus.inr_db"]) for row in rows} == {("dme+nakagami", -5)}
    assert rows[3]["pulse_inr_db"] == 90
    assert rows[3]["bler"] > rows[5]["bler"]


def test_a_level_that_follows_the_axis_does_not_split_a_curve(command):
    words = "channel=radar", "channel.pulse_inr_db=30", "receiver=pilots", "transmissions=1"
    rows = command(*SMALL[:3], *words, "sweep.axis=width_us", "sweep.values=[5,10]")
    assert rows[0]["inr_db"] < rows[1]["inr_db"]
    assert len(mlg.plots.curves(rows, axis="width_us").axes[0].get_legend().get_texts()) == 1


@pytest.mark.slow
@pytest.mark.figures
def test_the_benchmark_gives_each_receivers_best_mcs(command):
    words = "scenarios=[q3n2]", "antennas=1", "pulse_inr_db=60", "frames=1", "receivers=[pilots]"
    (row,) = command("experiment=radar_benchmark", *words)
    assert (row["scenario"], row["pulse_inr_db"], row["pulse_error_db"]) == ("q3n2", 60, -25)
    assert 0 < row["throughput_mbps"] <= nr.Slot(mcs=int(row["mcs"])).peak_mbps
    assert Path("out/throughput_1.png").exists()


def test_the_search_for_an_mcs_passes_over_a_lesser_peak(monkeypatch):
    """Above MCS 16 every block is sent again, so MCS 28 is a peak, but not the highest."""

    def measured(link, receivers, options, kind, mcss):
        link = changed(link, mcs=mcss["x", None])
        fails = link.slot.mcs > 16
        row = {"receiver": "x", "mcs": link.slot.mcs, "bler": float(fails)}
        return [row | {"throughput_mbps": link.slot.peak_mbps / (1 + 1.2 * fails)}]

    monkeypatch.setattr(suite, "measured", measured)
    (row,) = suite.throughputs(suite.link_of("none", 4, 0), {"x": nr.Receiver}, 8, 0)
    assert row["mcs"] == 16


@pytest.mark.slow
@pytest.mark.figures
def test_a_cleaned_recording_is_valid_sigmf_with_an_annotation_for_each_pulse(command, refusal):
    radar = mlg.RadarChannel(0, pulse_inr_db=40, period_us=3000, rise_us=0.3)
    y = (radar.draw_disturbance(600_000, 0) * np.array([[1], [1j]])).astype(np.complex64)
    y.T.tofile("rx.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:num_channels": 2, "core:sample_rate": 1e7}
    captures = [{"core:sample_start": 0, "core:frequency": 3.55e9}]
    Path("rx.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
    (row,) = command("experiment=clean", "recording=rx.sigmf-meta", "pick=[0,1]")

    cleaned = sigmf.sigmffile.fromfile("out/cleaned")
    cleaned.validate()
    assert cleaned.get_global_field("core:sample_rate") == 1e7
    assert cleaned.get_captures()[0]["core:frequency"] == 3.55e9
    assert np.array_equal(cleaned.read_samples().T, mlg.clean(y))
    starts = [each["core:sample_start"] for each in cleaned.get_annotations()]
    assert row["pulses"] == len(starts) == 20
    assert np.diff(starts) == pytest.approx(30_000, abs=40)
    assert Path("out/spectrograms.png").exists()
    assert "overwrite" in refusal("experiment=clean", "recording=out/cleaned.sigmf-meta", "pick=0")


def test_a_file_does_not_take_the_metadata_of_a_pair_with_its_name(command):
    np.save("rx.npy", y := np.random.default_rng(0).normal(size=(900, 2)) @ [1, 1j])
    y.astype(np.complex64).tofile("rx.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:license": "another recording's"}
    Path("rx.sigmf-meta").write_text(json.dumps({"global": fields}))
    command("experiment=clean", "recording=rx.npy")
    assert "core:license" not in json.loads(Path("out/cleaned.sigmf-meta").read_text())["global"]


def test_a_users_canceller_is_a_receiver_under_its_own_name(command):
    Path("conf/canceller").mkdir(parents=True)
    Path("conf/canceller/idle.yaml").write_text("_target_: idle_canceller.Idle\n")
    Path("idle_canceller.py").write_text(
        "import mlg\nclass Idle(mlg.Canceller):\n"
        "    def estimate(self, r, variance):\n        return 0 * r, 0 * variance\n"
    )
    words = "--config-dir", "conf", *SMALL, "sweep.values=9"
    plain, idle = command(*words, "receivers=[symbol,idle]")
    assert idle["bler_diff"] == idle["throughput_diff"] == 0
    idle = {key: x for key, x in idle.items() if "_diff" not in key}
    assert idle.items() <= (plain | {"receiver": "idle"}).items()
    assert [idle] == command(*words, "receiver=symbol", "receiver.canceller=idle", folder="one")


def test_a_recording_that_turns_out_damaged_leaves_nothing(refusal):
    np.save("rx.npy", np.append(np.full(300_000, 1j), np.nan))
    assert "not finite" in refusal("experiment=clean", "recording=rx.npy")
    assert not Path("out").exists()


@pytest.mark.slow
def test_a_trained_receiver_is_logged_and_then_competes_on_another_slot(command, refusal):
    words = "experiment=train", "model=neural_receiver", "steps=1", "slot.prbs=2", "model.passes=1"
    rows = command(*words, "channel=radar", "link.antennas=1", folder="net")
    assert [row["receiver"] for row in rows] == ["neural_receiver", "pilots", "symbol"]
    assert (rows[0]["antennas"], rows[0]["prbs"]) == (1, 2)
    assert "loss/validation" in EventAccumulator("net/tensorboard").Reload().Tags()["scalars"]
    rows = command(*SMALL, "slot.mcs=3", "receivers=[net/detector.pt]", "sweep.values=20")
    assert rows[0]["bler"] == 0
    assert "serves the uplink" in refusal("detectors=[net/detector.pt]")
    assert "must be trained" in refusal(*SMALL, "receivers=[neural_receiver]")
    assert "key of link" in refusal(*words, "link.antenas=1")
    assert "is for a receiver" in refusal("experiment=train", "slot.prbs=2")


def test_a_report_of_both_links_keeps_each_ones_axis(command):
    words = "channel=radar", "sweep.axis=pulse_inr_db", "sweep.values=[10,20,30]"
    command(*SMALL[:3], *words, "receivers=[pilots]", "transmissions=1", folder="runs/a")
    command("constellation.order=4", "detectors=[ml]", "sweep.values=[0,5]", folder="runs/b")
    command("experiment=report", "runs=[runs]")
    header = Path("out/results.md").read_text().splitlines()[0]
    assert r"| inr\_db |" in header
    assert r"| pulse\_inr\_db |" in header


STEPS = """
import mlg, torch

class Scale(mlg.nr.Demapper):
    def __init__(self, start):
        super().__init__()
        self.factor = torch.nn.Parameter(torch.tensor(float(start)))
    def forward(self, slot, symbols, sinr):
        return self.factor * super().forward(slot, symbols, sinr)
"""


@pytest.mark.slow
def test_yaml_names_a_receivers_steps_and_a_learned_one_trains(command):
    Path("own_steps.py").write_text(STEPS)
    files = {
        "demapper/flipped": "{_target_: own_steps.Scale, start: -1}",
        "model/scaled": "{_target_: mlg.nr.Receiver, demapper: flipped, canceller: [chirp]}",
    }
    for name, text in files.items():
        Path(f"conf/{name}").parent.mkdir(parents=True)
        Path(f"conf/{name}.yaml").write_text(text)
    link = ("--config-dir=conf", "slot.prbs=1", "slot.mcs=2", "channel=awgn")
    uplink = ("experiment=uplink", *link, "sweep.values=20", "max_frames=1")
    assert command(*uplink, "receiver=pilots", "receiver.demapper=flipped")[0]["bler"] == 1
    schedule = ("steps=10", "batch_size=1", "learning_rate=0.5")
    command("experiment=train", "model=scaled", *link, *schedule, folder="trained")
    rows = command(*uplink, "receivers=[trained/detector.pt,template+wiener]")
    assert [(row["receiver"], row["bler"]) for row in rows] == [
        ("trained/detector.pt", 0),
        ("template+wiener", 0),
    ]


def test_robust_is_the_template_and_then_the_masks(command):
    radar = ("channel=cbrs_q3n2", "channel.hop_mhz=0.5", "channel.inr_db=25", "sweep.values=9")
    uplink = ("experiment=uplink", "slot.prbs=4", *radar, "max_frames=2", "transmissions=1")
    plain, robust, row = command(*uplink, "receivers=[pilots,robust,template+masks]")
    assert robust["bler"] == row["bler"] < plain["bler"]
    [chosen] = command(*uplink, "receiver=symbol", "receiver.canceller=robust", folder="chosen")
    assert chosen["bler"] == robust["bler"]
