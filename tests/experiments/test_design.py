from pathlib import Path

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import mlg

SMALL = ("constellation.order=4", "detector=ml")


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


def test_a_design_is_set_beside_qam_on_every_metric(command, capsys):
    words = ("constellation.order=16", "channel.inr_db=20", "effort=0.02", "detector=ml")
    (row,) = command("experiment=design", *words)
    assert (row["qam_gmi"], row["qam_mi"]) == pytest.approx((1.0443, 1.2486), abs=1e-3)
    assert row["sep"] < row["qam_sep"]
    printed = capsys.readouterr().out
    assert ("better than the DE design in GMI" in printed) == (row["gmi"] < row["qam_gmi"])
    assert "in SEP" not in printed


def test_a_design_for_a_trained_detector_over_duties(command):
    command(
        "experiment=train", "model=gmm", "model.components=2", "steps=40", SMALL[0], folder="gmm"
    )
    words = ("trained=gmm/detector.pt", "objective=gmi", "over.duty=[0.5,1]", "effort=0.01")
    rows = command("experiment=design", SMALL[0], *words)
    assert [row["duty"] for row in rows] == [0.5, 1]
    assert sum(row["gmi"] - row["qam_gmi"] for row in rows) > -1e-3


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
