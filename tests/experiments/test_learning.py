from pathlib import Path

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator


def test_train_then_compare_and_regions(command, refusal):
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
    assert "another constellation" in refusal("detectors=[out/detector.pt]", folder="c")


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
