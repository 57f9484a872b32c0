"""Learned detectors along a sweep, and means over seeds."""

import math
import statistics
from pathlib import Path

import pytest

import mlg

SMALL = ("constellation.order=4", "channel.snr_db=12", "channel.m=5")
STUDENT_T = 4.302653  # the 97.5 % quantile, with two degrees of freedom


@pytest.mark.slow
def test_a_model_trains_at_each_point_as_it_would_alone(command):
    rows = command(*SMALL, "detectors=[ml,gmm]", "sweep.values=[0,12]", "effort=0.15", "seed=1")
    assert all(row["gap_to_ml"] < 0.05 for row in rows)
    words = ("experiment=train", "model=gmm", "steps=150", "channel.inr_db=12", "seed=1")
    alone, _ = command(*SMALL, *words, folder="alone")
    assert rows[1]["sep"] == pytest.approx(alone["sep"], rel=2e-3)


@pytest.mark.slow
def test_seeds_give_the_mean_and_an_interval_that_includes_their_spread(command, capsys):
    words = (*SMALL, "detectors=[mlp,ml]", "sweep.values=0", "effort=0.005", "metrics=[sep,gmi]")
    singles = [command(*words, f"seed={seed}") for seed in (4, 5, 6)]
    capsys.readouterr()
    learned, exact = command(*words, "seed=4", "seeds=3")
    assert singles[0][1].items() <= exact.items()
    assert (learned["seeds"], exact["seeds"]) == (3, None)
    for metric in ("sep", "gmi"):
        values = [own[0][metric] for own in singles]
        margin = STUDENT_T * statistics.stdev(values) / math.sqrt(3)
        assert learned[metric] == pytest.approx(statistics.fmean(values))
        assert learned[f"{metric}_low"] < min(values) < max(values) < learned[f"{metric}_high"]
        width = learned[f"{metric}_high"] - learned[f"{metric}_low"]
        assert width == pytest.approx(2 * margin, rel=0.05)
    assert f"{learned['sep']:.4f} ±" in capsys.readouterr().out


@pytest.mark.slow
def test_a_model_that_serves_any_snr_trains_once_along_it(command, monkeypatch):
    trainings, train = [], mlg.models.train
    monkeypatch.setattr("mlg.execution.workers._worker_count", lambda jobs: 0)
    monkeypatch.setattr(
        "mlg.models.training.at_each_point.train", lambda *a, **k: trainings.append(train(*a, **k))
    )
    words = ("sweep.axis=snr_db", "sweep.values=[5,25]", "channel.inr_db=10", "target=0.01")
    exact, learned = command(SMALL[0], "detectors=[ml,gmm]", *words, "effort=0.1")[:2]
    assert len(trainings) == 1
    assert learned["required_db"] == pytest.approx(exact["required_db"], abs=0.1)


def test_conditioned_trains_wherever_the_sweep_goes(command):
    rows = command(*SMALL, "detectors=[conditioned]", "sweep.values=[-30,0]", "effort=1e-3")
    assert [row["inr_db"] for row in rows] == [42, 12]


def test_regions_train_a_model_too(command, monkeypatch):
    monkeypatch.setattr(mlg.models.GMMDetector, "steps", 150)
    (row,) = command("experiment=regions", *SMALL, "detectors=[gmm]", "pixels=16")
    assert row["gap_to_ml"] < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "words", "label", "noted"),
    [
        ("metric", "sweep.values=[-8,10]", "INR 20 dB, m = 5", True),
        ("metric", "sweep.values=-8 channel.rotation_deg=30", "INR 20 dB, m = 5", True),
        ("metric", "sweep.axis=snr_db sweep.values=[5,25]", "INR 20 dB, m = 5", False),
        ("mlp", "sweep.axis=snr_db sweep.values=[5,25]", "SNR 12 dB, INR 20 dB, m = 5", True),
        ("mlp", "sweep.values=-8", "SNR 12 dB, INR 20 dB, m = 5", False),
    ],
)
def test_a_trained_file_says_where_it_was_trained(command, capsys, model, words, label, noted):
    command("experiment=train", *SMALL, f"model={model}", "model.width=4", "steps=1", folder="a")
    capsys.readouterr()
    command(*SMALL, "detectors=[a/detector.pt]", *words.split())
    printed = capsys.readouterr()
    assert f"{model} (trained at {label})" in printed.out
    assert printed.err.count(f"note: this {model} was trained at {label}") == noted


def test_pretrained_needs_no_training_and_takes_no_keys(command, refusal, capsys):
    rows = command(*SMALL, "detectors=[pretrained]", "sweep.values=[-20,30]", "seeds=2")
    assert all(row["gap_to_ml"] < 0.03 for row in rows)
    assert capsys.readouterr().err.count("note:") == 1  # that seeds has no effect
    assert "is trained already" in refusal("detector=pretrained", "+detector.width=3")


@pytest.mark.slow
def test_a_report_gives_each_settings_mean_and_spread_over_the_seeds(command, read_table, capsys):
    words = ("experiment=train", *SMALL, "model=mlp", "steps=10")
    rows = command("-m", *words, "model.width=4,16", "seed=0,1,2")
    assert "over the seeds" in capsys.readouterr().out
    command(*words, "model.width=4", "seed=0", folder="out/repeated")
    command("experiment=report", "runs=out", folder="report")
    means = [row for row in read_table("report/means.csv") if row["detector"] == "mlp"]
    assert [(row["model.width"], row["seeds"]) for row in means] == [(4, 3), (16, 3)]
    latex = Path("report/results.tex").read_text()
    for mean in means:
        own = [x for x in rows if (x["detector"], x["model.width"]) == ("mlp", mean["model.width"])]
        values = [row["sep"] for row in own]
        assert (mean["sep_min"], mean["sep_max"]) == (min(values), max(values))
        assert mean["sep"] == pytest.approx(statistics.fmean(values))
        assert mean["sep_std"] == pytest.approx(statistics.stdev(values))
        assert mean["sep_low"] < min(values) < max(values) < mean["sep_high"]
        assert f"{mean['sep']:.3f}" in latex
        assert f"{mean['sep']:.4f}" in Path("report/results.md").read_text()
    assert "spread over 3 seeds" in latex
