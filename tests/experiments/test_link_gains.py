import pytest

import mlg

pytest.importorskip("sionna")


@pytest.mark.slow
@pytest.mark.figures
def test_gains_are_over_the_best_simple_receiver_and_hold_on_fresh_draws(
    command, tmp_path, monkeypatch
):
    monkeypatch.setattr("mlg.studies.targets._RESOLUTION_DB", 0.25)
    words = "links=[pulses]", "m=[5]", "radar=null", "effort=0.01", "target=0.2"
    rows = command("experiment=link_gains", *words)
    by_name = {(row["constellation"], row["detector"]): row for row in rows}
    simple = {x: by_name["qam", x]["required_db"] for x in ("euclidean", "clipped", "blanking")}
    best = by_name["qam", "mixture"]["required_db"]
    assert best < min(simple.values())
    assert {row["over"] for row in rows} == {"mixture"}
    for row in rows:
        assert row["gain_db"] == pytest.approx(best - row["required_db"])
        assert row["gain_db_low"] <= row["gain_db"] <= row["gain_db_high"]
    assert by_name["qam", "ml"]["gain_db_low"] > 0

    points = mlg.Constellation.load(tmp_path / "out/gmi_design,pulsed,m=5.csv")
    row = by_name["gmi_design", "ml"]
    for snr_db, holds in (
        (row["required_db_low"] - 0.2, False),
        (row["required_db_high"] + 0.2, True),
    ):
        link = mlg.NakagamiChannel(snr_db, 15, 5).pulsed(0.3)
        found = mlg.simulate_coded(mlg.MLDetector(points, link), link, seed=1, target_errors=400)
        assert (found.bler < 0.2) == holds
    assert (tmp_path / "out/link_gains.png").stat().st_size


@pytest.mark.slow
def test_the_radar_is_called_simulated_and_measured_at_each_codeword_length(command, monkeypatch):
    monkeypatch.setattr("mlg.experiments.link_gains._on_links", lambda *given: [])
    monkeypatch.setattr("mlg.experiments.link_gains._BASELINES", ("mixture",))
    monkeypatch.setattr("mlg.experiments.link_gains._BEST_UNDER_RADAR", "euclidean")
    monkeypatch.setattr("mlg.studies.targets._RESOLUTION_DB", 1)
    monkeypatch.setattr("mlg.studies.targets._REACHES_DB", ())
    words = "radar=dfs_4", "radar_k=[256,128]", "target=0.5", "block_errors=20"
    rows = [x for x in command("experiment=link_gains", *words) if x["detector"] == "mixture"]
    assert all(row["title"].startswith("Simulated radar") for row in rows)
    assert [(row["code_k"], row["gain_db"]) for row in rows] == [(128, 0), (256, 0)]


def test_a_blanker_loses_short_codewords_to_a_radar_and_keeps_long_ones():
    link = mlg.RadarChannel.preset("cbrs_q3n2", 10, 15).ofdm(64, 16)
    blanker = mlg.BlankingDetector(mlg.Constellation.qam(16), link)
    short = mlg.simulate_coded(blanker, link, 512, 1024, target_errors=None, max_blocks=8000)
    long = mlg.simulate_coded(blanker, link, 8448, 16896, max_blocks=400)
    assert long.high < 0.01 < short.bler
