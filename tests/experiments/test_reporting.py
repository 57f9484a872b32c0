import importlib
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import mlg
from mlg.plots import lines
from mlg.studies import differences

figures, latex, printing = (
    importlib.import_module(f"mlg.experiments.reporting.{name}")
    for name in ("figures", "latex", "printing")
)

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


LINK = ("constellation.order=4", "channel.snr_db=12")


def cells(line):
    plain = re.sub(r"\\(centering|raggedright|tabularnewline)", "", line)
    return [cell.strip() for cell in plain.split("&")]


def test_the_latex_table_has_detectors_as_columns_and_values_with_intervals(command):
    words = ("detectors=[mlg,ml]", "sweep.values=[0,5]", "method=monte_carlo", "channel.m=2,5")
    rows = command("-m", *LINK, *words)
    text = Path("out/results.tex").read_text()
    header, *body = (cells(line) for line in text.splitlines() if "&" in line)
    assert header == ["SIR (dB)", "ML-G", "Exact ML"]
    assert [line[0] for line in body] == ["0", "5"] * 2
    assert all(part in text for part in ("m = 2", "m = 5", "4-QAM", "SNR 12 dB", r"95\,\%"))
    assert r"\_" not in text
    for cell, row in zip((x for line in body for x in line[1:]), rows, strict=True):
        value, low, high = map(float, re.findall(r"0\.\d+", cell))
        assert value == pytest.approx(row["sep"], abs=5e-4)
        assert low <= row["sep_low"] < low + 1e-3
        assert high - 1e-3 < row["sep_high"] <= high


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
@pytest.mark.parametrize("axis", ["sir_db", None])
def test_a_large_table_with_awkward_names_compiles_within_the_page(tmp_path, axis):
    names = [
        "mlg",
        "forward_backward",
        "subcarrier_variance",
        "WWWWWWWWWWWWWWWW_$%&#{}~^\\",
        "αβ 检测",
    ]
    rates = {
        "method": "monte_carlo",
        "errors": 3,
        "sep": 1.2e-107,
        "sep_low": 0,
        "sep_high": 9e-106,
    }
    rows = [
        row("a", inr_db, m=m, detector=name, **(rates if inr_db % 2 else {}))
        for m in (1, 2)
        for inr_db in range(30)
        for name in (*names, "runs/a/very/long/path/to/detector.pt", "ml", "cai", "wiener")
    ]
    (tmp_path / "results.tex").write_text("\n".join(latex.tables(rows, [], axis, "sep", {})))
    source = r"\documentclass{article}\begin{document}\input{results}\end{document}"
    (tmp_path / "paper.tex").write_text(source)
    run = ["pdflatex", "-interaction=nonstopmode", "paper"]
    subprocess.run(run, cwd=tmp_path, check=True, capture_output=True)
    assert "Overfull" not in (tmp_path / "paper.log").read_text(errors="replace")


@pytest.mark.slow
def test_a_report_takes_the_runs_names_and_shows_small_rates(command, refusal, monkeypatch):
    drawn, draw = [], lines.of_metric
    monkeypatch.setattr(lines, "of_metric", lambda *a: drawn.append(draw(*a)) or drawn[-1])
    Path("runs/cond").mkdir(parents=True)
    model = mlg.models.GMMDetector(mlg.Constellation.qam(4), mlg.NakagamiChannel(12, 0, 2))
    mlg.models.save(mlg.models.train(model, steps=1), "runs/cond/detector.pt")
    words = ("detectors=[runs/cond/detector.pt,mlg0]", "sweep.values=[-20,-15,-10,30]")
    command(*LINK, *words, folder="runs/first")

    def figure(*keys):
        command("experiment=report", "runs=runs", *keys)
        (axes,) = drawn[-1].axes
        return [x.get_text() for x in axes.get_legend().get_texts()], axes.get_yscale()

    assert figure() == (["gmm (trained at INR 0 dB, m = 2)", "ML-G, K = 0"], "log")
    keys = ("labels.gmm=Ours", "labels.mlg0=Theirs", "scale=linear", "title=")
    assert figure(*keys) == (["Ours", "Theirs"], "linear")
    assert not drawn[-1].axes[0].get_title()
    assert "Theirs" in Path("out/results.tex").read_text()
    assert "'cai'; choose from" in refusal("experiment=report", "runs=runs", "labels.cai=A")


@pytest.mark.parametrize(
    ("metric", "values", "shown"),
    [
        ("bler", (1.0, 0.8316, 1.0), "1.0000 [0.8316, 1]"),
        ("bler", (0.95, 0.88, 0.99), "0.9500 [0.88, 0.99]"),
        ("gmi", (3.999, 3.97, 4.0), "3.999 [3.970, 4.000]"),
        ("gmi", (3.5, 3.47, 3.52), "3.500 ±0.030"),
    ],
)
def test_no_interval_passes_what_is_possible(metric, values, shown):
    measured = dict(zip((metric, f"{metric}_low", f"{metric}_high"), values, strict=True))
    assert printing.rate(row("a", method="monte_carlo", **measured), metric) == shown


@pytest.mark.slow
@pytest.mark.parametrize("split", [("detectors=[cai,ml]",), ("detector=cai,ml",)])
def test_gains_come_from_the_merged_curves(command, read_table, split):
    words = ("constellation.order=4", "channel.inr_db=10", "sweep.axis=snr_db", "target=1e-2")
    whole = command(*words, "detectors=[cai,ml]", "sweep.values=[15,20]", folder="whole")[:2]
    merged = command("-m", *words, *split, "sweep.values=15,16,17,18,19,20")
    gains = read_table("out/gains.csv")
    assert [each["detector"] for each in gains] == ["cai", "ml"]
    for found, right in zip(gains, whole, strict=True):
        assert found["required_db_low"] <= right["required_db"] <= found["required_db_high"]
        for key in ("required_db", "gain_db"):
            assert found[key] == pytest.approx(right[key], abs=0.1)
        assert {x["gain_db"] for x in merged if x["detector"] == right["detector"]} == {
            found["gain_db"]
        }
