"""Paired gains in the uplink's experiments, and reports on all of them."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import mlg
from mlg import nr
from mlg.plots import suites
from mlg.studies import differences
from mlg.studies.uplink import suite

SMALL = ("experiment=uplink", "slot.prbs=2", "max_frames=2", "channel=awgn", "sweep.values=9")
RADAR = ("experiment=uplink", "slot.prbs=1", "slot.mcs=10", "channel=radar", "channel.inr_db=15")
BENCHMARK = ("experiment=radar_benchmark", "antennas=1", "pulse_inr_db=40", "frames=2")
STORED = Path(__file__).parents[1] / "stored"


def latex(folder="out"):
    return Path(folder, "results.tex").read_text()


def test_differences_equal_the_librarys_and_reach_the_terminal_and_latex(command, capsys):
    words = "receivers=[pilots,weighted]", "max_frames=4", "sweep.values=9", "confidence=0.5"
    first, second = command(*RADAR, *words, folder="run")
    slot = nr.Slot(prbs=1, mcs=10)
    receivers = [nr.Receiver(slot), nr.Receiver(slot, "weighted")]
    link = nr.Uplink(slot, mlg.RadarChannel(9, 15))
    plain, weighted = nr.simulate(receivers, link, max_frames=4, confidence=0.5)
    gain = weighted.versus(plain)
    assert first["bler_diff"] is None
    assert (second["bler_diff"], second["bler_diff_high"]) == (gain.bler, gain.bler_high)
    assert second["throughput_mbps_diff_low"] == gain.throughput_mbps_low
    assert f"{gain.throughput_mbps:+.3f} [" in capsys.readouterr().out

    command("experiment=report", "runs=run")
    assert f"${gain.throughput_mbps:+.3f}$" in latex()
    assert "versus IRC from pilots" in latex()
    assert set(re.findall(r"give (\d+)", latex())) == {"50"}
    assert Path("out/throughput_mbps_diff.png").exists()


@pytest.mark.slow
def test_a_target_gives_the_snr_needed_beyond_the_sweep_and_a_paired_gain(command, read_table):
    words = "link.fading=none", "receivers=[pilots,symbol]", "max_frames=24", "sweep.values=0"
    command(*RADAR, *words, "target=0.2", folder="run")
    plain, better = read_table("run/gains.csv")
    assert better["gain_db"] == pytest.approx(plain["required_db"] - better["required_db"])
    assert 0 < better["gain_db_low"] < better["gain_db"] < better["gain_db_high"]
    slot = nr.Slot(prbs=1, mcs=10)
    for level, holds in ((plain["required_db_low"] - 1, False), (plain["required_db_high"], True)):
        link = nr.Uplink(slot, mlg.RadarChannel(level, 15), fading=None)
        assert (nr.simulate(nr.Receiver(slot), link, 1, seed=9, max_frames=60).bler < 0.2) == holds

    command("experiment=report", "runs=run")
    assert [x["gain_db_low"] for x in read_table("out/gains.csv")] == [0, better["gain_db_low"]]
    assert all(x in latex() for x in ("SNR for a BLER of 0.2", f"${better['gain_db']:+.2f}$"))


def test_along_another_axis_each_point_has_its_own_search(command, read_table):
    words = "sweep.axis=antennas", "sweep.values=[1,2]", "link.fading=none", "channel.snr_db=6"
    command(*SMALL[:4], *words, "receivers=[pilots]", "target=0.3", folder="run")
    one, two = read_table("run/gains.csv")
    assert (one["antennas"], two["antennas"]) == (1, 2)
    assert one["required_db"] - two["required_db"] == pytest.approx(3, abs=0.6)
    command("experiment=report", "runs=run")
    assert [x["antennas"] for x in read_table("out/gains.csv")] == [1, 2]


def test_the_best_mcss_are_paired_and_reported_and_go_with_the_next_run(command, read_table):
    words = *SMALL, "receivers=[pilots,scalar]", "transmissions=1"
    command(*words, "slot.mcs=[2,12]", folder="run")
    first, second = read_table("run/best_mcs.csv")
    assert second["throughput_mbps_diff"] == pytest.approx(
        second["throughput_mbps"] - first["throughput_mbps"]
    )
    command("experiment=report", "runs=run")
    assert re.search("Throughput gain.*best MCS", latex())

    Path("run/mine.csv").write_text("kept")
    command(*words, folder="run")
    assert not list(Path("run").glob("best_mcs*"))
    assert Path("run/mine.csv").exists()


def test_another_experiments_files_and_any_design_stay_and_are_named(command, capsys):
    shutil.copytree(STORED / "0.4.0/design", "run")
    command(*SMALL, "receivers=[pilots]", folder="run")
    assert Path("run/constellation.csv").exists()
    assert re.search("constellation.csv.* came from an earlier run", capsys.readouterr().err)


@pytest.mark.slow
@pytest.mark.figures
def test_a_report_takes_the_benchmark_and_conformance_and_names_the_rest(command, capsys):
    keys = "scenarios=[none,q3n2]", "mcs=9", "echo_doppler_hz=30", "burst_duty=0.2"
    rows = command(*BENCHMARK, *keys, "receivers=[pilots,weighted]", folder="runs/suite")
    stated = "MCS 9, echo Doppler 30 Hz, burst duty 20 %"
    assert stated in capsys.readouterr().out
    assert [rows[-1][key] for key in ("mcs", "echo_doppler_hz", "burst_duty")] == [9, 30, 0.2]
    case = "mcs=2", "prbs=24", "antennas=2", "max_frames=2", "receivers=[pilots,scalar]"
    tests = command("experiment=conformance", *case, folder="runs/tests")
    np.save("rx.npy", np.random.default_rng(0).normal(size=(900, 2)) @ [1, 1j])
    command("experiment=clean", "recording=rx.npy", folder="runs/cleaned")
    command("constellation.order=4", "detectors=[ml]", "sweep.values=0", folder="runs/sep")

    assert len(command("experiment=report", "runs=runs")) == len(rows) + len(tests) + 1
    assert "left out: cleaned, a run of clean" in capsys.readouterr().err
    assert "left out: cleaned" in Path("out/results.md").read_text()
    assert stated.replace("%", r"\%") in latex()
    for value in (f"{rows[-1]['throughput_mbps_diff']:+.2f}", f"{tests[0]['required_db']:.2f}"):
        assert f"${value}$" in latex()
    figures = {"benchmark_throughput", "benchmark_gain", "conformance", "conformance_gain", "sep"}
    assert {path.stem for path in Path("out").glob("*.png")} == figures
    if shutil.which("pdflatex"):
        source = r"\documentclass{article}\begin{document}\input{out/results}\end{document}"
        Path("paper.tex").write_text(source)
        subprocess.run(["pdflatex", "-halt-on-error", "paper"], check=True, capture_output=True)
        assert "Overfull" not in Path("paper.log").read_text(errors="replace")


@pytest.mark.slow
def test_a_sweep_of_the_benchmark_keeps_its_conditions_apart_and_averages_its_seeds(command):
    words = "scenarios=[hopping]", "mcs=2", "receivers=[pilots]", "echo_doppler_hz=0,30", "seed=0,1"
    command("-m", *BENCHMARK, *words)
    assert latex().count("still echoes") == latex().count("echo Doppler 30 Hz") == 1
    assert "over 2 seeds" in latex()


def test_one_level_is_drawn_as_grouped_bars():
    point = {"antennas": 2, "pulse_inr_db": 40, "inr_db": 20, "burst": "[2, 8]"}
    value = {"throughput_mbps": 9, "throughput_mbps_low": 8, "throughput_mbps_high": 11}
    rows = [
        point | value | {"scenario": scenario, "receiver": receiver}
        for scenario in ("q3n1", "q3n2")
        for receiver in ("pilots", "symbol")
    ]
    figure = suites.benchmark_figures(rows, {})["throughput"]()
    (axes,) = figure.axes
    assert len({bar.get_y() for bar in axes.patches}) == 4
    assert [x.get_text() for x in axes.get_yticklabels()] == ["Q3N#1", "Q3N#2"]
    assert "still echoes, burst duty 50 %" in figure.get_suptitle().replace("\n", " ")


def test_no_line_joins_a_bound(command):
    rows = command(*SMALL[:4], "receivers=[pilots]", "link.fading=none", "sweep.values=[5,30]")
    assert rows[0]["bler"] > rows[1]["bler"] == 0
    (axes,) = mlg.plots.curves(rows, "bler").axes
    for line in (x for x in axes.lines if x.get_linestyle() != "None"):
        assert rows[1]["bler_high"] not in line.get_ydata()


@pytest.mark.parametrize("words", [(), ("channel=radar", "channel.pulse_inr_db=33")])
def test_a_radars_title_takes_two_lines_at_most(command, words):
    rows = command("experiment=uplink", *words, "max_frames=1", "sweep.values=30")
    title = mlg.plots.curves(rows, "throughput", axis="snr_db").axes[0].get_title()
    assert title.count("\n") <= 1
    assert title.count("INR") == 1
    changed = [row | {"width_us": 7.0, "detector": None} for row in rows]
    assert "pulses of 7 µs" in differences.shared_title(changed)


@pytest.mark.parametrize(
    ("words", "note"),
    [
        ("link.fading=none sweep.axis=doppler_hz", "sweep.axis=doppler_hz has no effect"),
        ("sweep.axis=link.echo_us", "has no effect without interference"),
        ("link.echo_doppler_hz=30", "link.echo_doppler_hz has no effect"),
        ("channel=cbrs_p0n2 channel.sweep_mhz=5", "has no sweep"),
        ("channel=radar channel.shape=barker13 channel.sweep_mhz=5", "sweep_mhz has no effect"),
        ("channel=blank --config-dir=conf", "pulse_inr_db has no value"),
        ("receivers=[lazy] --config-dir=conf", "iterations has no value"),
    ],
)
def test_a_key_without_effect_gets_a_note(command, capsys, words, note):
    files = {
        "channel/blank": "_target_: mlg.RadarChannel\npulse_inr_db:\nrise_us: null\n",
        "receiver/lazy": "_target_: mlg.nr.Receiver\niterations:  # forgotten\n",
    }
    for name, text in files.items():
        Path(f"conf/{name}").parent.mkdir(parents=True)
        Path(f"conf/{name}.yaml").write_text(text)
    command(*[x for x in SMALL if x != "channel=awgn" or "channel=" not in words], *words.split())
    notes = capsys.readouterr().err
    assert notes.count(note) == 1
    assert "rise_us" not in notes


def test_a_doppler_shift_counts_while_one_point_of_the_sweep_fades(command, capsys):
    axis = "sweep.axis=fading", "sweep.values=[none,TDLA30]"
    command(*SMALL[:4], *axis, "link.doppler_hz=5", "receivers=[pilots]")
    assert "no effect" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((*SMALL, "confidence=1"), "from 0.5 to 0.999999999999, got 1.0"),
        ((*SMALL, "target=1"), "target must be"),
        ((*BENCHMARK, "mcs=40"), "from 0 to 28, got 40"),
        ((*BENCHMARK, "echo_doppler_hz=[0,30]"), "takes one value; for several, add -m"),
        ((*BENCHMARK, "burst_duty=0"), "burst_duty must be"),
        ((*BENCHMARK, "echo_doppler_hz=-1"), "echo_doppler_hz must be"),
    ],
)
def test_bad_settings_are_refused(refusal, words, message):
    assert message in refusal(*words)


def test_the_presets_draw_the_period_and_the_suite_draws_the_rate():
    def pulses_a_second(**keys):
        keys |= {"width_us": 20, "sweep_mhz": 1, "pulse_inr_db": 40}
        return 10 ** (mlg.RadarChannel.preset("cbrs_q3n2", 0, **keys).inr_db / 10 - 4) / 20e-6

    assert pulses_a_second() == pytest.approx(768, rel=0.01)
    assert pulses_a_second(rate_hz=(300, 3000)) == pytest.approx(1650, rel=0.01)
    assert suite.link_of("q3n2", 2, 40).channel.rate_hz == (300, 3000)


SEARCH = (*SMALL, "slot.prbs=1", "link.fading=none", "target=0.3", "sweep.values=6")


@pytest.mark.slow
def test_a_sweep_over_receivers_gives_gains_over_the_first(command, read_table):
    command("-m", *SEARCH, "channel=radar", "receivers=[pilots],[symbol]")
    plain, better = read_table("out/gains.csv")
    assert better["gain_db"] == pytest.approx(plain["required_db"] - better["required_db"])
    assert better["gain_db"] > 1


@pytest.mark.slow
def test_gains_over_different_baselines_stay_apart_and_name_them_under_any_title(command):
    command(*SEARCH, "receivers=[pilots,scalar]", folder="runs/a")
    command(*SEARCH, "receivers=[scalar,pilots]", "link.antennas=1", folder="runs/b")
    command("experiment=report", "runs=runs", "title=")
    (gains,) = (table for table in latex().split("bigskip") if "Gain (dB)" in table)
    assert "versus IRC from pilots" in gains
    assert "versus One variance" in gains
    command("experiment=report", "runs=runs/a", "title=", folder="one")
    assert "Throughput gain (Mbit/s): versus IRC from pilots" in latex("one")


def test_a_search_along_the_sir_ends_where_the_inr_would_leave_its_range(command):
    words = "channel=nakagami", "channel.snr_db=-20", "sweep.axis=sir_db", "receivers=[pilots]"
    (row,) = command(*SEARCH, *words, "max_frames=1")
    assert row["target_status"] == "not reached"


def test_tables_say_when_a_difference_rests_on_fewer_frames(command, capsys):
    words = "channel=radar", "channel.pulse_inr_db=40", "receivers=[pilots,robust]", "max_frames=4"
    plain, better = command(*SMALL[:2], *words, "sweep.values=25", "target_errors=1")
    assert plain["frames"] < better["frames"]
    assert "stopped sooner" in " ".join(capsys.readouterr().out.split())
    command("experiment=report", "runs=out", "labels.robust=Per-symbol", folder="report")
    assert "stopped sooner" in latex("report")
    assert "\\centering Per-symbol" in latex("report")

    capsys.readouterr()
    command(*SMALL, "receivers=[pilots,symbol]", folder="even")
    assert "sooner" not in capsys.readouterr().out
