import pytest

import mlg

pytest.importorskip("sionna")


@pytest.mark.figures
def test_gains_are_over_the_best_euclidean_receiver_and_hold_on_fresh_draws(command, tmp_path):
    words = "links=[pulses]", "m=[5]", "radar=null", "effort=0.01", "target=0.2"
    rows = command("experiment=link_gains", *words)
    by_name = {(row["constellation"], row["detector"]): row for row in rows}
    best = min(by_name["qam", x]["required_db"] for x in ("euclidean", "clipped", "blanking"))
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
