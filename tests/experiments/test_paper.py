from pathlib import Path

import numpy as np
import pytest

import mlg
from mlg.experiments import peak_gain


def test_paper_items_run_alone(command, read_table):
    rows = command("experiment=paper", "preset=quick", "items=[table,rayleigh]")
    table = read_table(Path("out/table.csv"))
    broken = {
        (row["m"], row["inr_db"]): row["true_tail"] for row in table if row["true_tail"] > 1e-3
    }
    assert len(table) == 30
    assert broken == pytest.approx({(5, 0): 3.2e-3, (50, 10): 1.2, (50, 30): 2.4e6}, rel=0.05)
    rates = {row["detector"]: row["sep"] for row in rows if row["inr_db"] == 15}
    expected = {"mlg": 0.5605} | dict.fromkeys(["mlg0", "euclidean", "ml"], 0.5447)
    assert rates == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("order", "snr_db"), [(4, 22), (8, 10), (16, 22)])
def test_the_largest_gain_is_that_of_a_dense_monte_carlo_scan(detectors, order, snr_db):
    """Each curve has several peaks, and the highest is often the narrowest."""
    qam, scan = mlg.Constellation.qam(order), []
    for sir_db in np.arange(-20, 15, 0.5):
        channel = mlg.NakagamiChannel(snr_db, snr_db - sir_db, 2)
        field = [detectors[name](qam, channel) for name in ("cai", "mlg", "ml")]
        cai, *rivals = mlg.simulate(field, channel, seed=0, target_errors=None, max_trials=100_000)
        scan.append([cai.sep - rival.sep for rival in rivals])
    found = [row["gain"] for row in peak_gain.largest(order, snr_db, 1e-2)]
    # Four standard errors of the scan.
    assert found == pytest.approx(np.max(scan, axis=0), abs=4 / 400_000**0.5)
    assert found[0] < found[1]
