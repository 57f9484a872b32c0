"""Each example runs as a script, and so does the command in its docstring."""

import ast
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
from scipy import stats

import mlg

EXAMPLES = Path(__file__).parents[1] / "examples"
SCRIPTS = sorted(path.name for path in EXAMPLES.glob("*.py"))
SMALL = ("constellation.order=4", "channel.snr_db=15")


@pytest.fixture
def run(command):
    shutil.copytree(EXAMPLES, ".", dirs_exist_ok=True)

    def both(name, *reduced):
        words = shlex.split(
            ast.get_docstring(ast.parse(Path(name).read_text())).partition("\nmlg")[2]
        )
        return runpy.run_path(name, run_name="__main__"), command(*words, *reduced)

    return both


@pytest.mark.parametrize("name", SCRIPTS)
def test_short_and_with_public_names_only(name):
    text = (EXAMPLES / name).read_text()
    assert len(text.splitlines()) < 50
    assert not re.search(r"from mlg|import mlg\.|\._[a-z]", text)
    assert set(re.findall(r"\bmlg\.(\w+)", text)) <= {*mlg.__all__, "models", "nr", "plots"}


def test_clean_serves_a_chain_that_is_otherwise_sionnas():
    script = runpy.run_path(str(EXAMPLES / "sionna_cleaned.py"))
    errors, y = script["errors"], script["y"]
    assert errors(mlg.clean(y, "template")) == 0 < 5 <= errors(y)


def test_a_users_channel(run):
    script, rows = run("yacoub.py", *SMALL, "sweep.values=0:0.6:0.6", "detectors=[ml]")
    counted = mlg.simulate(script["detector"], script["channel"], confidence=0.999)
    assert counted.low < mlg.sep(script["detector"], script["channel"]) < counted.high
    assert [(row["channel"], row["p"]) for row in rows] == [("yacoub", 0), ("yacoub", 0.6)]
    balanced = mlg.NakagamiChannel(15, 20, 2)
    expected = mlg.sep(mlg.MLDetector(mlg.Constellation.qam(4), balanced), balanced)
    assert rows[0]["sep"] == pytest.approx(expected, rel=2e-4)


@pytest.mark.slow
def test_a_users_network(run, command, refusal, capsys):
    _, (learned, exact) = run("network.py", *SMALL, "steps=100", "batch_size=256")
    assert float(re.search(r"scorer: SEP (\S+),", capsys.readouterr().out)[1]) < 0.72
    assert exact["sep_low"] < learned["sep"] < 1.1 * exact["sep"]
    words = ("detectors=[out/detector.pt]", *SMALL, "sweep.values=-5")
    assert command("--config-dir=conf", *words, folder="again")[0]["sep"] == learned["sep"]
    assert "--config-dir" in refusal(*words)


@pytest.mark.slow
def test_a_users_loop_on_the_dataset():
    script = runpy.run_path(str(EXAMPLES / "dataset.py"), run_name="__main__")
    assert script["trained"].versus(script["plain"]).bler_high < 0


def test_a_study(run, read_table):
    script, rows = run("study.py")
    assert rows == script["rows"]
    assert script["best"]["belief.m"] == 5  # the truth
    assert Path("study.png").exists()


def test_a_sionna_chain(run):
    script, (row,) = run("sionna_chain.py", "detectors=[ml]")
    assert stats.binomtest(script["errors"], 300, row["bler"]).pvalue > 1e-3
    assert row["bit_order"] == "0 2 1 3"


def test_sionnas_fading(run):
    """Each subcarrier of a TDL channel fades as Rayleigh's does."""
    script, (row,) = run("sionna_fading.py", "detectors=[ml]", "channel.snr_db=25")
    assert script["seps"][mlg.MLDetector] == pytest.approx(row["sep"], abs=0.02)


@pytest.mark.slow
def test_a_users_canceller(run):
    assert len((EXAMPLES / "canceller.py").read_text().splitlines()) < 20
    small = ("constellation.order=16", "channel.snr_db=20", "sweep.values=0", "metrics=[gmi]")
    script, (own, blanking) = run(
        "canceller.py", *small, "method=monte_carlo", "method.max_trials=30000"
    )
    assert script["rows"][0]["gmi_low"] > script["rows"][1]["gmi_high"] + 0.3
    assert (own["detector"], blanking["detector"]) == ("soft_blanker", "blanking")
    assert own["gmi"] > 3.2  # the Euclidean detector has under 2.5


def test_measured_pairs(run):
    script, rows = run("pairs.py")
    assert (script["snr_db"], script["inr_db"]) == pytest.approx((20, 15), abs=0.2)
    truth = mlg.MiddletonChannel(20, 15, a=0.1)
    exact = mlg.gmi(mlg.MLDetector(script["qam"], truth), truth)
    for clipped, mixture in (script["rows"], rows):
        assert clipped["gmi"] < mixture["gmi"] == pytest.approx(exact, abs=0.03)
