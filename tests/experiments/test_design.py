from pathlib import Path

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import mlg

SMALL = ("constellation.order=4", "detector=ml")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["de", "autoencoder"])
def test_a_design_is_saved_and_reads_back(command, method):
    (row,) = command("experiment=design", *SMALL, f"method={method}", "effort=0.1")
    assert Path("out/constellation.csv").read_text().startswith("i,q,label\n")
    assert row["sep"] == pytest.approx(row["sep_after_refinement"], rel=2e-4)
    tags = EventAccumulator("out/tensorboard").Reload().Tags()
    assert "constellation" in tags["images"]
    assert tags["scalars"]
    words = ("constellation=file", "constellation.path=out/constellation.csv", "channel.snr_db=20")
    (again,) = command(*words, "sweep.values=[8]", "detectors=[ml]", folder="check")
    assert again["sep"] == pytest.approx(row["sep"], rel=1e-3)


@pytest.mark.slow
def test_a_start_and_several_operating_points(command):
    rows = command("experiment=design", *SMALL, "constellation=pam", "over.m=[1,3]", "effort=0.02")
    assert [row["m"] for row in rows] == [1, 3]
    assert (rows[0]["sep"] + rows[1]["sep"]) / 2 == pytest.approx(
        rows[0]["sep_after_refinement"], rel=2e-4
    )


def test_ctrl_c_saves_the_design_and_leaves_the_run_unfinished(command, monkeypatch):
    def interrupt(*args, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr("mlg.search.evolution.descend", interrupt)
    with pytest.raises(SystemExit, match="130"):
        command("experiment=design", *SMALL, "effort=0.05")
    assert mlg.Constellation.load("out/constellation.csv").order == 4
    assert not Path("out/run.json").exists()


@pytest.mark.slow
@pytest.mark.figures
def test_design_compare(command):
    rows = command(
        "experiment=design_compare", *SMALL, "seeds=1", "seconds=1", "sweep.values=[0,8]"
    )
    rates = {row["constellation"]: row["sep"] for row in rows}
    assert list(rates) == ["de", "autoencoder", "qam", "psk", "pam", "hexagonal"]
    assert max(rates["de"], rates["autoencoder"]) < 1.001 * min(list(rates.values())[2:])
    assert all(Path(f"out/{name}.png").exists() for name in ("regions", "search", "sweep"))


def test_design_compare_sweeps_only_if_asked(command, monkeypatch):
    monkeypatch.setattr("mlg.compare", None)
    assert command("experiment=design_compare", *SMALL, "seeds=1", "seconds=0.1")
    assert not Path("out/sweep.csv").exists()


@pytest.mark.slow
def test_a_design_is_set_beside_qam_on_every_metric(command, capsys):
    words = ("constellation.order=16", "channel.inr_db=20", "effort=0.02", "detector=ml")
    (row,) = command("experiment=design", *words)
    assert (row["qam_gmi"], row["qam_mi"]) == pytest.approx((1.0443, 1.2486), abs=1e-3)
    assert row["sep"] < row["qam_sep"]
    printed = capsys.readouterr().out
    assert ("better than the DE design in GMI" in printed) == (row["gmi"] < row["qam_gmi"])
    assert "in SEP" not in printed


@pytest.mark.slow
def test_a_design_for_a_trained_detector_over_duties(command):
    command(
        "experiment=train", "model=gmm", "model.components=2", "steps=40", SMALL[0], folder="gmm"
    )
    words = ("trained=gmm/detector.pt", "objective=gmi", "over.duty=[0.5,1]", "effort=0.01")
    rows = command("experiment=design", SMALL[0], *words)
    assert [row["duty"] for row in rows] == [0.5, 1]
    assert sum(row["gmi"] - row["qam_gmi"] for row in rows) > -1e-3


@pytest.mark.slow
@pytest.mark.figures
def test_a_design_under_fading_gives_its_difference_from_qam(command, capsys):
    words = "channel.rice_k=3", "objective=gmi", "effort=0.05"
    (row,) = command("experiment=design", *SMALL, *words)
    gap, margin = row["gmi"] - row["qam_gmi"], row["gmi_high"] - row["gmi_low"]
    assert row["difference_from_qam_low"] - margin < gap < row["difference_from_qam_high"] + margin
    assert "GMI minus that of QAM" in capsys.readouterr().out
    assert Path("out/regions.png").stat().st_size


def test_a_design_beside_a_shape_of_another_order_gets_a_note(command, capsys):
    mlg.Constellation.psk(8).save("mine.csv")
    command("constellations=[qam,mine.csv]", *SMALL, "sweep.values=5")
    assert "qam has 4 points, mine has 8 points" in capsys.readouterr().err


CONDITIONS = ("over.inr_db=[9,15]", "over.rotation_deg=[0,45]")
FOR_GMI = ("experiment=design", "objective=gmi", "channel.m=5", "channel.snr_db=14", "effort=0.02")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["de", "autoencoder"])
def test_over_with_a_belief_designs_for_one_detector(command, capsys, method):
    rows = command(*FOR_GMI, *SMALL, *CONDITIONS, "belief.phase=uniform", f"method={method}")
    design, qam = mlg.Constellation.load("out/constellation.csv"), mlg.Constellation.qam(4)
    assumed = mlg.NakagamiChannel(14, 12, 5, phase="uniform")
    printed = capsys.readouterr().out
    assert [(row["inr_db"], row["rotation_deg"]) for row in rows] == [
        (9, 0), (9, 45), (15, 0), (15, 45)
    ]  # fmt: skip
    for row in rows:
        truth = mlg.NakagamiChannel(14, row["inr_db"], 5).rotated(row["rotation_deg"])
        own, rival = (mlg.gmi(mlg.MLDetector(x, assumed), truth).value for x in (design, qam))
        assert (row["gmi"], row["qam_gmi"]) == pytest.approx((own, rival), abs=2e-3)
        assert row["condition_difference_from_qam"] == pytest.approx(own - rival, abs=2e-3)
        assert (row["belief.phase"], row["belief.inr_db"]) == ("uniform", 12)
        assert f"INR {row['inr_db']:g} dB, rotated by {row['rotation_deg']:g}°" in printed
    assert sum(row["gmi"] - row["qam_gmi"] for row in rows) > -1e-3


@pytest.mark.slow
def test_a_model_that_follows_its_channel_is_held_by_a_belief(command):
    words = ("detector=pretrained", SMALL[0], "over.inr_db=[3,15]", "belief.inr_db=15")
    weak, _ = command(*FOR_GMI, *words)
    truth, qam = mlg.NakagamiChannel(14, 3, 5), mlg.Constellation.qam(4)
    mistaken = mlg.gmi(mlg.MLDetector(qam, truth.replace(inr_db=15)), truth).value
    assert weak["qam_gmi"] == pytest.approx(mistaken, abs=0.05)
    assert mistaken < mlg.gmi(mlg.MLDetector(qam, truth), truth).value - 0.15


@pytest.mark.slow
def test_each_simulated_condition_has_its_paired_difference(command):
    rows = command(*FOR_GMI, *SMALL, "over.rice_k=[0,20]", "belief.m=1")
    for row in rows:
        low, high = (row[f"condition_difference_from_qam_{end}"] for end in ("low", "high"))
        margin = row["gmi_high"] - row["gmi_low"]
        assert low - margin < row["gmi"] - row["qam_gmi"] < high + margin
    mean = sum(row["condition_difference_from_qam"] for row in rows) / 2
    assert rows[0]["difference_from_qam"] == pytest.approx(mean, abs=1e-12)


@pytest.mark.slow
def test_the_conditions_in_which_a_design_loses_are_named(command, capsys):
    """Points on a circle are too close for weak interference, and suit strong interference."""
    words = ("experiment=design", "detector=euclidean", "max_papr_db=0", "effort=0.01")
    weak, strong = command(*words, "over.inr_db=[3,20]")
    assert weak["sep"] > weak["qam_sep"]
    assert strong["sep"] < strong["qam_sep"]
    assert "loses to QAM in SEP at: INR 3 dB.\n" in capsys.readouterr().out


@pytest.mark.slow
def test_a_belief_that_cannot_act_is_refused_or_noted(command, refusal, capsys):
    assert "drop belief.snr_db" in refusal("experiment=design", "belief.snr_db=3")
    assert "unknown setting 'n'" in refusal("experiment=design_compare", "belief.n=3")
    command("experiment=train", "model=gmm", "steps=1", SMALL[0], folder="gmm")
    command("experiment=design", SMALL[0], "trained=gmm/detector.pt", "belief.m=5", "effort=1e-3")
    notes = capsys.readouterr().err
    assert "belief.m has no effect" in notes
    assert "trained at INR 20 dB, m = 2" in notes


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "experiment=design method=autoencoder method.receiver=network effort=0.01",
        "experiment=design_compare methods.autoencoder.receiver=network seeds=1 seconds=0.5",
    ],
)
def test_the_table_has_the_networks_sep_beside_the_detectors(command, capsys, words):
    (row,) = [x for x in command(*words.split(), SMALL[0]) if x["detector"] == "network"]
    (line,) = [x for x in capsys.readouterr().out.splitlines() if "with its network  " in x]
    assert float(line.split()[4]) == pytest.approx(row["sep"], rel=1e-3)


@pytest.mark.slow
def test_design_compare_names_its_methods_in_tensorboard_and_latex(command, hparams):
    command("experiment=design_compare", *SMALL, "seeds=2", "seconds=0.1")
    compared = {(line["constellation"], line["method"]) for line in hparams("out")}
    assert {("design", "de"), ("design", "autoencoder"), ("qam", "standard shape")} <= compared
    command("experiment=report", "runs=out", folder="report")
    latex = Path("report/results.tex").read_text()
    assert all(f"raggedright {x} &" in latex for x in ("DE design", "Autoencoder design", "QAM"))
