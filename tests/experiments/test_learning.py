import time
from pathlib import Path

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import mlg


@pytest.mark.slow
def test_train_then_compare_and_regions(command, refusal, read_table):
    words = ("experiment=train", "model=mlp", "model.width=32", "steps=80")
    learned, exact = command(*words)
    assert exact["sep"] == pytest.approx(0.6974862, rel=1e-3)
    assert exact["sep_low"] < learned["sep"] < 0.8482
    tags = EventAccumulator("out/tensorboard").Reload().Tags()
    assert {"loss/training", "validation/sep", "validation/gap_to_ml_percent"} <= set(
        tags["scalars"]
    )
    assert "regions_in_training" in tags["images"]
    assert command(*words, "resume=out/checkpoint.ckpt", folder="more")[0]["sep"] == learned["sep"]

    both = ("detectors=[out/detector.pt,ml]", "constellation.order=16", "channel.snr_db=20")
    assert command(*both, "sweep.values=[0]", folder="a")[0]["sep"] == learned["sep"]
    drawn = command("experiment=regions", *both, "channel.inr_db=20", "pixels=32", folder="b")
    assert drawn[0]["sep"] == learned["sep"]
    study = ("preset=quick", "seeds=1", "pilots=[100]", "models=[]", both[0])
    command("experiment=benchmark", *study, folder="d")
    assert [row["detector"] for row in read_table("d/pilots.csv")] == ["ml"]
    assert "another constellation" in refusal("detectors=[out/detector.pt]", folder="c")


def test_a_first_calls_compilation_is_not_timed(command, monkeypatch):
    """The clock jumps by an hour at the first decision in each precision."""
    clock, decide, seen = time.perf_counter, mlg.MLDetector.forward, set()

    def compiling(self, y):
        seen.add(y.dtype)
        return decide(self, y)

    monkeypatch.setattr(mlg.MLDetector, "forward", compiling)
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + 3600 * len(seen))
    words = ("preset=quick", "seeds=1", "pilots=[]", "models=[]", "detectors=[ml]")
    (row,) = command("experiment=benchmark", *words, "catalogue.strong.order=2")
    assert row["symbols_per_s"] > 2**21 / 3600


@pytest.mark.slow
@pytest.mark.figures
def test_benchmark(command, read_table):
    words = ("preset=quick", "effort=0.02", "pilots=[1000]", "models=[gmm]", "detectors=[ml,cai]")
    rows = command("experiment=benchmark", *words, "catalogue.strong.order=4")
    assert [(row["detector"], row["seed"]) for row in rows] == [
        ("gmm", 0),
        ("ml", None),
        ("cai", None),
        ("gmm", 1),
    ]
    assert all(row["gap_to_ml"] >= 0 and 0 < row["gmi"] < 2 for row in rows)
    best, *others = read_table(Path("out/leaderboard.csv"))
    assert best["detector"] == "ml"
    (gmm,) = [row for row in others if row["detector"] == "gmm"]
    assert gmm["sep"] == pytest.approx((rows[0]["sep"] + rows[3]["sep"]) / 2)
    assert gmm["sep_min"] < gmm["sep_max"]
    estimated = [row for row in read_table(Path("out/pilots.csv")) if row["detector"] == "ml"]
    assert all(-1e-3 < row["gap_to_ml"] < 0.01 for row in estimated)
    assert all(Path(f"out/{name}.pdf").exists() for name in ("leaderboard", "pilots", "robustness"))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["mlp", "gmm", "sequence"])
def test_a_model_trains_under_fading(command, model):
    link = ("constellation.order=4", "channel.snr_db=12", "channel.inr_db=5", "channel.rice_k=0")
    small = ("steps=150", "batch_size=256", "metrics=[sep]")
    small += ("model.depth=1", "model.width=8") * (model == "sequence")
    learned, exact, *_ = command("experiment=train", f"model={model}", *link, *small)
    assert learned["sep"] < 1.15 * exact["sep"]
    assert mlg.models.load("out/detector.pt").channel.rice_k == 0
