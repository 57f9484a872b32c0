from pathlib import Path

import pytest

import mlg

SOURCE = """
import mlg, torch

class Offset(mlg.Channel):
    def __init__(self, snr_db, level=2.0, order=1):
        super().__init__(snr_db)
        self.level = level * order
    def interference(self, rng, count):
        return self.level + 0j * rng.random(count)

class Shift(mlg.Detector):
    def __init__(self, constellation, channel):
        super().__init__(constellation, channel)
        self.shift = torch.nn.Parameter(torch.zeros(()))
    def logits(self, y):
        return -(self.residuals(y) - 10 * self.shift).abs().square()
"""
OWN = ("--config-dir=conf", "channel=own")
SMALL = ("constellation.order=4", "channel.snr_db=6")

pytestmark = pytest.mark.filterwarnings("ignore:the Nakagami model failed")


@pytest.fixture(autouse=True)
def files(command):
    Path("own_classes.py").write_text(SOURCE)
    for name, text in {
        "channel/own": "_target_: own_classes.Offset",
        "channel/old": "{name: nakagami, m: 5}",
        "model/shift": "_target_: own_classes.Shift",
    }.items():
        Path(f"conf/{name}").parent.mkdir(parents=True, exist_ok=True)
        Path(f"conf/{name}.yaml").write_text(text)


def test_any_argument_is_a_key_an_axis_and_a_column(command, refusal):
    words = (*OWN, *SMALL, "detectors=[euclidean]", "sweep.axis=order", "sweep.values=0:1:1")
    rows = command("-m", *words, "channel.level=1,3")
    found = [(row["channel"], row["order"], row["level"], row["channel.order"]) for row in rows]
    assert found == [("own", 4, 1, 0), ("own", 4, 1, 1), ("own", 4, 3, 0), ("own", 4, 3, 1)]
    assert rows[1]["sep"] < rows[3]["sep"]
    assert "unknown key 'channel.inr_db'" in refusal(*OWN, "channel.inr_db=3")


@pytest.mark.slow
def test_a_sampler_and_a_model_enter_the_benchmark(command):
    words = ("preset=quick", "seeds=1", "pilots=[]", "effort=0.05", "detectors=[ml]")
    levels = ("catalogue.strong.order=4", "catalogue.strong.snr_db=6")
    learned, _ = command(
        "experiment=benchmark", *OWN, *words, *levels, "models=[shift,conditioned]"
    )
    clean = mlg.AWGNChannel(6)
    best = mlg.sep(mlg.MLDetector(mlg.Constellation.qam(4), clean), clean)
    assert learned["sep"] == pytest.approx(best, rel=0.05)


def test_a_users_model_trains_at_each_point(command, capsys):
    """One trained at either level would be useless at the other."""
    words = ("detectors=[shift,euclidean]", "sweep.axis=level", "sweep.values=[-2,2]")
    rows = command(*OWN, *SMALL, *words, "effort=0.05")
    clean = mlg.AWGNChannel(6)
    best = mlg.sep(mlg.MLDetector(mlg.Constellation.qam(4), clean), clean)
    assert [row["sep"] for row in rows[::2]] == pytest.approx([best] * 2, rel=0.05)
    assert all(row["sep"] > 5 * best for row in rows[1::2])
    assert "was trained" not in capsys.readouterr().err


def test_a_model_among_the_detectors_files_is_not_evaluated_untrained_in_silence(command, capsys):
    Path("conf/detector").mkdir()
    Path("conf/detector/misplaced.yaml").write_text("_target_: own_classes.Shift")
    command(*OWN, *SMALL, "detectors=[misplaced]", "sweep.values=0")
    assert "put its YAML file under model/" in capsys.readouterr().err


def test_a_channel_file_from_before_targets_still_works(command):
    (row,) = command("--config-dir=conf", "channel=old", *SMALL, "detector=ml", "sweep.values=3")
    assert (row["channel"], row["m"]) == ("nakagami", 5)


def test_a_belief_apart_from_the_truth(command, refusal):
    (row,) = command(*SMALL, "channel.m=5", "belief.m=0.5", "detector=ml", "sweep.values=-3")
    truth = mlg.NakagamiChannel(6, 9, 5)
    detector = mlg.MLDetector(mlg.Constellation.qam(4), truth.replace(m=0.5))
    assert row["sep"] == pytest.approx(mlg.sep(detector, truth), rel=1e-3)
    assert (row["m"], row["belief.m"]) == (5, 0.5)
    assert row["gap_to_ml"] > 0.01
    assert "belief: unknown setting 'n'" in refusal("belief.n=2")


def test_several_constellations_have_short_names(command, refusal):
    for folder in ("first", "second"):
        Path(folder).mkdir()
        mlg.Constellation.psk(3).save(f"{folder}/constellation.csv")
    listed = "constellations=[pam,first/constellation.csv,second/constellation.csv]"
    rows = command(listed, *SMALL, "detector=ml", "sweep.values=-0.1:0.1:0.1")
    assert [row["sir_db"] for row in rows[:3]] == [-0.1, 0, 0.1]
    assert [row["constellation"] for row in rows[::3]] == ["pam", "first", "second"]
    assert "neither a file nor" in refusal("constellations=[qam,star]")
    assert "start:step:stop" in refusal("sweep.values=0:-1:5")


def test_a_resumed_sweep_notices_a_module_that_a_class_imports(command, capsys):
    Path("own_parent.py").write_text(SOURCE)
    Path("own_child.py").write_text("import own_parent\nclass Child(own_parent.Offset): pass")
    Path("conf/channel/child.yaml").write_text("_target_: own_child.Child")
    words = ("-m", "--config-dir=conf", "channel=child", *SMALL, "detectors=[euclidean]")
    reused = []
    for addition in ("", "", "# changed"):
        Path("own_parent.py").write_text(SOURCE + addition)
        command(*words, "sweep.values=6")
        reused.append("Already finished" in capsys.readouterr().err)
    assert reused == [False, True, False]
