import math

import numpy as np
import pytest
import torch
from scipy import stats

import mlg
from mlg.studies import targets

QAM, BPSK = mlg.Constellation.qam(16), mlg.Constellation.pam(2)


def test_sampled_gmi_covers_the_integrated_one(kind):
    channel = mlg.NakagamiChannel(20, 15, 3)
    detector = kind(QAM, channel)
    found = mlg.simulate_gmi(detector, channel, trials=2**17, confidence=0.999)
    assert found.low < mlg.gmi(detector, channel) < found.high < found.low + 0.06


@pytest.mark.parametrize("method", ["quadrature", "monte_carlo"])
def test_a_target_is_met_where_the_closed_form_says(method):
    """Antipodal points need 3 dB less than orthogonal ones."""
    shapes = {"orthogonal": mlg.Constellation([1, 1j]), "antipodal": BPSK}
    options = {"axis": "ebn0_db", "values": [0, 12], "method": method, "target_errors": 1000}
    rows = mlg.compare(
        shapes, mlg.AWGNChannel(0), mlg.MLDetector, target=1e-2, max_trials=10**5, **options
    )
    row, needed = rows[-1], 10 * math.log10(stats.norm.isf(1e-2) ** 2 / 2)
    assert row["required_db_low"] < needed < row["required_db_high"] < row["required_db_low"] + 0.4
    assert row["gain_db_low"] < 10 * math.log10(2) < row["gain_db_high"]


def test_a_target_holds_beyond_the_last_hump_and_a_floor_is_never_reached():
    channel, qam = mlg.NakagamiChannel(20, 0, 50), mlg.Constellation.qam(4)
    dense = mlg.compare(qam, channel, mlg.MLDetector, values="-10:1:10")
    target = max(row["sep"] for row in dense if row["sir_db"] > 0) / 2
    assert any(row["sep"] < target for row in dense if row["sir_db"] < 0)
    last = max(row["sir_db"] for row in dense if row["sep"] > target)
    row = mlg.compare(qam, channel, mlg.MLDetector, values=[-10, 10], target=target)[0]
    assert last < row["required_db"] < last + 1
    noisy = channel.replace(snr_db=3)
    row = mlg.compare(qam, noisy, mlg.MLDetector, values=[0, 30], target=1e-3)[0]
    assert (row["target_status"], row["required_db"], row["gain_db"]) == ("not reached", None, None)


def test_a_rate_reaches_its_published_target():
    options = {"metrics": ["mi"], "values": [9, 11], "target": 3.2}
    row = mlg.compare(QAM, mlg.AWGNChannel(0), mlg.MLDetector, **options)[0]
    assert row["required_db"] == pytest.approx(10.156, abs=0.01)


def test_ebn0_counts_the_code_rate_and_every_point_gets_its_blocks():
    options = {
        "axis": "ebn0_db",
        "values": [0, 10, 11],
        "code": {"k": 64, "n": 256, "max_blocks": 5000},
    }
    rows = mlg.compare(QAM, mlg.AWGNChannel(0), mlg.MLDetector, metrics=["bler", "gmi"], **options)
    assert [row["snr_db"] for row in rows] == [0, 10, 11]
    assert [(row["block_errors"], row["blocks"]) for row in rows[1:]] == [(0, 5000), (0, 5000)]
    (uncoded,) = mlg.compare(QAM, mlg.AWGNChannel(0), mlg.MLDetector, axis="ebn0_db", values=0)
    assert uncoded["snr_db"] == pytest.approx(10 * math.log10(4))


def test_paired_intervals_rank_detectors_whose_own_intervals_overlap(tmp_path):
    generator = torch.Generator().manual_seed(0)
    drawn = mlg.NakagamiChannel(0, 50, 5)(torch.zeros(64_000), generator).numpy()
    np.save(tmp_path / "capture.npy", drawn * (1 + 0.45 * np.sin(np.arange(64_000) / 3000)))
    channel = mlg.RecordedChannel.load(tmp_path / "capture.npy", 20, 20)

    def turned(points, belief):
        """A phase error of 0.1 costs a little on every stretch."""
        detector = mlg.EuclideanDetector(points, belief)
        detector.logits = lambda y: mlg.EuclideanDetector(points, belief).logits(y * np.exp(0.1j))
        return detector

    options = {"values": 12, "metrics": ["sep", "gmi"], "max_trials": 2**16}
    first, second = mlg.compare(QAM, channel, [turned, mlg.EuclideanDetector], **options)
    assert second["gmi_low"] < first["gmi_high"]
    assert 0 < second["gmi_diff_low"] < second["gmi"] - first["gmi"] < second["gmi_diff_high"]
    assert second["sep_diff_high"] < 0
    assert first["sep_diff"] is None


@pytest.mark.parametrize(("most", "status"), [(1000, "always met"), (100, "too few trials")])
def test_a_target_is_always_met_only_if_every_bound_says_so(most, status):
    options = {"axis": "snr_db", "values": [20, 21], "metrics": ["bler"], "target": 1e-2}
    channel = mlg.NakagamiChannel(20, 5, 2)
    rows = mlg.compare(QAM, channel, mlg.MLDetector, code={"max_blocks": most}, **options)
    assert [(row["blocks"], row["target_status"]) for row in rows] == [(most, status)] * 2


def test_a_default_waterfall_ends_where_no_block_is_lost():
    options = {"axis": "snr_db", "metrics": ["bler"], "code": {"max_blocks": 500}}
    rows = mlg.compare(QAM, mlg.AWGNChannel(0), mlg.MLDetector, target=0.1, **options)
    assert rows[-1]["snr_db"] <= 10
    assert rows[-1]["block_errors"] == 0
    assert 6.4 < rows[-1]["required_db"] < 7


@pytest.mark.filterwarnings("ignore:models are fitted")
@pytest.mark.parametrize("most", [8, 400])
def test_blocks_on_a_capture_give_rows_however_few(most):
    drawn = mlg.NakagamiChannel(20, 10, 2).pulsed(0.3, 3)(torch.zeros(50_000), torch.Generator())
    options = {"axis": "snr_db", "values": [22, 23, 24], "code": {"max_blocks": most}}
    channel, detectors = mlg.RecordedChannel(drawn, 20, 12), [mlg.MLDetector, mlg.CAIDetector]
    rows = mlg.compare(QAM, channel, detectors, metrics=["bler"], **options)
    assert [row.get("bler_diff") is not None for row in rows] == [False, most > 8] * 3


@pytest.mark.parametrize("true_db", [21.97, 22.0, 22.03])
def test_limits_stay_tight_when_the_crossing_lies_on_a_scanned_level(true_db):
    """A decade a half dB, known to a fifth: the limits are 0.04 to 0.05 dB to either side."""

    def measure(level, roughly):
        rate = min(1e-2 * 10 ** (2 * (true_db - level)), 1)
        high = max(1.2 * rate, 9e-3 * roughly)
        return {"bler": rate, "bler_low": 0.8 * rate, "bler_high": high, "block_errors": 1}

    known = {level: measure(level, False) for level in (0, 26)}
    found = targets.crossing(known, 26, measure, "bler", 1e-2)
    expected = [true_db + math.log10(share) / 2 for share in (1, 0.8, 1.2)]
    assert found[1:4] == pytest.approx(expected, abs=0.005)
