import importlib
import shutil
from pathlib import Path

from mlg.studies import differences

figures = importlib.import_module("mlg.experiments.reporting.figures")

POINT = {"constellation": "qam", "order": 16, "channel": "nakagami", "phase": "nakagami"}
RATES = {"method": "quadrature", "sep": 0.1, "sep_low": 0.09, "sep_high": 0.11}


def row(run, inr_db=10, experiment="compare", **own):
    levels = {"snr_db": 20, "inr_db": inr_db, "sir_db": 20 - inr_db, "m": 2}
    return (
        {"run": run, "experiment": experiment} | POINT | levels | {"detector": "mlg"} | RATES | own
    )


def drawn(rows, settings=(), swept=None):
    return {name: made.axes[0] for name, made in figures.draw(rows, settings, swept or {})}


def test_the_title_holds_what_curves_share_and_the_legend_what_they_do_not():
    rows = [row(f"m={m}", inr_db, m=m) for m in (2, 5) for inr_db in (0, 15)]
    (axes,) = drawn(rows, swept={"m=2": "sir_db", "m=5": "sir_db"}).values()
    assert (axes.get_title(), axes.get_xlabel()) == ("ML-G, 16-QAM, SNR 20 dB", "SIR (dB)")
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["m = 2", "m = 5"]


def test_each_experiment_and_axis_gets_its_own_figure():
    rows = [row("a", inr_db) for inr_db in (0, 15)] + [row("b", m=m) for m in (1, 5)]
    rows += [row(f"c{seed}", experiment="train", seed=seed) for seed in (0, 1)]
    found = drawn(rows, swept={"a": "sir_db", "b": "m"})
    assert {name: axes.get_xlabel() for name, axes in found.items()} == {
        "sep_compare_sir_db": "SIR (dB)",
        "sep_compare_m": "m",
        "sep_train": "SEP",
    }


def test_a_setting_that_one_model_lacks_shows_only_if_nothing_else_differs():
    rows = [row("a", **{"model.width": 64}), row("b", detector="gmm")]
    assert differences.keys(rows, ["model.width"], None) == ["detector"]
    rows[1]["detector"] = "mlg"
    assert differences.keys(rows, ["model.width"], None) == ["model.width"]


def test_exact_ml_is_listed_once_for_trainings_at_one_point(command):
    command("-m", "experiment=train", "model=gmm", "constellation.order=2", "steps=1,2")
    listed = [line.split("|")[1:3] for line in Path("out/results.md").read_text().splitlines()[2:]]
    assert listed == [[" gmm ", " 1 "], [" ml ", "  "], [" gmm ", " 2 "]]


def test_a_report_keeps_bit_orders_apart(command, tmp_path):
    """The stored run is 0.2's, which had no such key and took the label's order."""
    words = ["constellation.order=16", "channel=awgn", "detectors=[ml]", "metrics=[bler]"]
    words += ["sweep.values=[6.5,6.75]", "code.max_blocks=500"]
    new = command(*words, folder="runs/new")
    again = command(*words, "code.bit_order=[0,1,2,3]", folder="again")
    shutil.copytree(Path(__file__).parents[1] / "stored/0.2.0/coded", tmp_path / "runs/old")
    rows = command("experiment=report", "runs=runs", folder="report")
    assert [row["bit_order"] for row in rows] == ["0 2 1 3"] * 2 + ["0 1 2 3"] * 2
    assert [row["bler"] for row in rows] == [row["bler"] for row in new + again]
    assert "| label order |" in (tmp_path / "report/results.md").read_text()
