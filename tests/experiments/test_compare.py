import json
import math
from pathlib import Path

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import parse_session_start_info_plugin_data

SMALL = ("constellation.order=16", "channel.snr_db=20")


@pytest.mark.slow
@pytest.mark.figures
def test_run_folder_table_and_tensorboard(command, capsys):
    rows = command(*SMALL, "sweep.values=[8,-2.5,0]")
    by_point = {(row["sir_db"], row["detector"]): row for row in rows}
    assert len(rows) == len(by_point) == 12
    row = by_point[0, "mlg"]
    assert (row["constellation"], row["order"], row["inr_db"], row["m"]) == ("qam", 16, 20, 2)
    assert row["sep_low"] < 0.78225 < row["sep_high"]
    assert row["gap_to_ml"] == pytest.approx(0.7823 / 0.6975 - 1, abs=1e-3)
    assert "+12.2%" in capsys.readouterr().out
    record = json.loads(Path("out/run.json").read_text())
    assert (record["format_version"], record["seed"]) == (1, 0)
    assert "torch" in record["versions"]
    for name in ("sep", "ber", "gap"):
        assert Path(f"out/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"out/{name}.pdf").read_bytes().startswith(b"%PDF")
    events = EventAccumulator("out/tensorboard/mlg").Reload()
    curve = events.Scalars("vs_sir_db_x1000/log10_sep")
    assert [event.step for event in curve] == [-2500, 0, 8000]
    assert curve[1].value == pytest.approx(math.log10(row["sep"]))
    # With an experiment summary, TensorBoard would show only one run's columns.
    assert {tag.rpartition("/")[2] for tag in events.PluginTagToContent("hparams")} == {
        "session_start_info",
        "session_end_info",
    }
    assert "sep" in EventAccumulator("out/tensorboard").Reload().Tags()["images"]


@pytest.mark.slow
def test_a_points_draws_depend_on_the_seed_and_the_point_alone(command):
    words = (*SMALL, "method=monte_carlo", "method.max_trials=1e4", "detectors=[mlg]")
    rows = command(*words, "sweep.values=[0,8]", "seed=0")
    first = Path("out/results.csv").read_bytes()
    command(*words, "sweep.values=[0,8]", "seed=0")
    assert Path("out/results.csv").read_bytes() == first
    assert command(*words, "sweep.values=[8]") == rows[1:]
    assert command(*words, "sweep.values=[8]", "seed=1") != rows[1:]


@pytest.mark.slow
@pytest.mark.figures
def test_no_errors_shows_a_bound_beside_the_computed_value(command, capsys):
    computed, counted = command(
        "constellation.order=4",
        "channel.snr_db=20",
        "method=both",
        "method.max_trials=1000",
        "detectors=[ml]",
        "sweep.axis=inr_db",
        "sweep.values=[2]",
    )
    assert computed["sep"] == pytest.approx(5.107278e-13, rel=1e-3, abs=0)
    assert (counted["errors"], counted["trials"]) == (0, 1000)
    assert "<3.68e-03" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "column", "values"),
    [
        (["sweep.axis=m", "sweep.values=[0.5,5]", "constellation=apsk"], "m", [0.5, 5]),
        (["channel=awgn", "sweep.values=[3]", "constellation=pam"], "snr_db", [3]),
        (["channel=constant_amplitude", "sweep.values=[3]"], "inr_db", [17]),
        (["constellation=hexagonal", "constellation.order=7", "sweep.values=[3]"], "ber", [None]),
    ],
)
def test_axes_channels_and_shapes(command, words, column, values):
    assert [row[column] for row in command(*SMALL, "detectors=[mlg0]", *words)] == values


@pytest.mark.slow
@pytest.mark.figures
def test_a_users_detector_is_one_class_and_one_yaml(command):
    Path("my_detector.py").write_text(
        "import mlg\n\nclass Mine(mlg.Detector):\n"
        "    def logits(self, y):\n        return -self.residuals(y).abs()\n"
    )
    Path("conf/detector").mkdir(parents=True)
    Path("conf/detector/mine.yaml").write_text("_target_: my_detector.Mine\nlabel: _my $ [b]\n")
    (row,) = command("--config-dir=conf", *SMALL, "detectors=[mine]", "sweep.values=[8]")
    assert row["sep"] == pytest.approx(0.4078295, rel=1e-3)


@pytest.mark.figures
def test_a_file_name_stays_text(command):
    Path("=a$_$.csv").write_text("i,q\n1,0\n-1,0\n")
    (row,) = command(
        "constellation=file", "constellation.path='=a$_$.csv'", "detectors=[ml]", "sweep.values=[0]"
    )
    assert (row["constellation"], row["order"]) == ("'=a$_$", 2)


@pytest.mark.figures
def test_regions(command):
    rows = command("experiment=regions", "channel.inr_db=20", "pixels=64")
    assert [row["sep"] for row in rows] == pytest.approx([0.7823, 0.8013, 0.8482, 0.6975], rel=1e-3)
    assert Path("out/regions.pdf").exists()


@pytest.mark.slow
def test_metrics_reach_tables_figures_tensorboard_and_reports(command, read_table, capsys):
    words = ("metrics=[gmi,mi,bler]", "code.k=64", "code.n=130", "code.max_blocks=300", "target=2")
    rows = command(*SMALL, *words, "detectors=[euclidean,ml]", "sweep.values=[0,8]")
    assert (rows[3]["gmi"], rows[3]["mi"]) == pytest.approx((2.6475, 2.6502), abs=1e-3)
    assert "sep" not in rows[0]
    assert read_table("out/gains.csv")[1]["gain_db"] > 0
    assert "GMI of 2" in capsys.readouterr().out
    tags = EventAccumulator("out/tensorboard/ml").Reload().Tags()["scalars"]
    assert {"vs_sir_db_x1000/gmi", "vs_sir_db_x1000/log10_bler", "summary/gain_db"} <= set(tags)
    command("experiment=report", "runs=out", folder="report")
    assert "| GMI | low | high | MI | low | high | BLER |" in Path("report/results.md").read_text()
    for folder, gains in (("out", []), ("report", ["required_db", "gain_db"])):
        assert {path.stem for path in Path(folder).glob("*.png")} == {"gmi", "mi", "bler", *gains}


@pytest.mark.slow
def test_pulses_can_be_swept_and_memory_switches_to_monte_carlo(command, refusal):
    words = (*SMALL, "channel.inr_db=10", "method=both", "method.max_trials=8192")
    rows = command(*words, "detector=ml", "sweep.axis=duty", "sweep.values=[0.1,1]")[::2]
    assert [row["pulse_inr_db"] for row in rows] == [20, 10]
    assert rows[0]["sep"] == pytest.approx(0.0763, rel=3e-3)
    bursts = ("channel.duty=0.1", "detectors=[forward_backward,mixture]")
    rows = command(*words, *bursts, "sweep.axis=length", "sweep.values=30")
    assert [(row["method"], row["length"]) for row in rows] == [("monte_carlo", 30)] * 2
    assert "has memory" in refusal("experiment=regions", *bursts, folder="none")
    assert "needs a duty" in refusal("channel.length=5", folder="none")


@pytest.mark.slow
@pytest.mark.figures
def test_the_rice_factor_is_an_axis_up_to_infinity(command):
    words = ("channel=awgn", "channel.snr_db=8", "constellation.order=4", "detectors=[ml]")
    rows = command(*words, "sweep.axis=rice_k", "sweep.values=[0,3,inf]", "metrics=[sep,mi]")
    assert rows[0]["sep"] > rows[1]["sep"] > rows[2]["sep"]
    assert rows[0]["mi"] < rows[1]["mi"] < rows[2]["mi"]


def test_a_radar_under_ofdm_has_its_columns_and_its_figure(command):
    words = ("channel=dfs_4", "channel.width_us=[12,13]", "constellation.order=4")
    words += ("sweep.axis=subcarriers", "sweep.values=[12]", "detectors=[clipped]")
    (row,) = command(*words, "channel.prefix=3", "method=monte_carlo", "method.max_trials=5000")
    assert (row["channel"], row["width_us"], row["prefix"]) == ("dfs_4", "[12.0, 13.0]", 3)
    assert row["pulse_inr_db"] == pytest.approx(20 + 14.2, abs=0.1)  # a duty of 12.5·ln 2.5/300
    assert Path("out/interference.png").exists()


def test_a_setting_is_one_column_of_the_hparams(command):
    command(*SMALL, "sweep.values=0", "detectors=[ml]", "channel.duty=0.5")
    content = EventAccumulator("out/tensorboard/ml").Reload().PluginTagToContent("hparams")
    start = parse_session_start_info_plugin_data(content["_hparams_/session_start_info"])
    assert [key for key in start.hparams if "duty" in key] == ["duty"]


@pytest.mark.slow
def test_each_column_of_the_hparams_has_one_type_across_runs(command, hparams):
    small = ("constellation.order=2", "detectors=[euclidean]", "method.max_trials=100")
    small += ("method=monte_carlo",)
    command(*small, "channel=radar", "channel.width_us=[10,30]", "sweep.values=0", folder="runs/a")
    command(*small, "channel=radar", "channel.rice_k=inf", "sweep.values=0:5:5", folder="runs/b")
    uplink = ("experiment=uplink", "slot.prbs=1", "max_frames=1", "receivers=[pilots]")
    command(*uplink, "slot.mcs=[4,16]", "sweep.values=10", folder="runs/c")
    lines = hparams("runs")
    for column in {key for line in lines for key in line}:
        values = [line[column] for line in lines if column in line]
        assert len(set(map(type, values))) == 1, column
        assert math.inf not in values
    assert [line.get("mcs", line.get("mcs (text)")) for line in lines[2:]] == [16, 4, "best"]
