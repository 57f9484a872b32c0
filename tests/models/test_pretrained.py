import importlib

import pytest
import torch

import mlg
from mlg import models

QAM, PSK = mlg.Constellation.qam(64), mlg.Constellation.psk(16)


def pretrained(points, channel):
    return models.pretrained("conditioned", constellation=points, channel=channel)


@pytest.mark.slow
def test_it_matches_the_reference_values_of_exact_ml(sep_cases):
    cases = [x for x in sep_cases if type(x[0]) is mlg.MLDetector and 0.5 <= x[1].m <= 8]
    assert len(cases) > 5
    for exact, channel, sep, _ in cases:
        found = mlg.sep(pretrained(exact.constellation, channel), channel)
        assert found.value == pytest.approx(sep, rel=0.03)


@pytest.mark.parametrize("m", [2, 5])
@pytest.mark.parametrize("points", [QAM, PSK], ids=["64-QAM", "16-PSK"])
def test_it_is_within_3_per_cent_of_exact_ml_across_the_default_sweep(points, m):
    """``make benchmark BENCHMARKS=pretrained`` takes every point."""
    channel = mlg.NakagamiChannel(30, 20, m)
    rows = mlg.compare(points, channel, pretrained, values=[-20, 10, 22.5, 30], tol=3e-3)
    assert all(row["gap_to_ml"] < 0.03 for row in rows)


@pytest.mark.parametrize(("snr_db", "inr_db", "m"), [(-10, -40, 0.5), (40, 60, 8), (40, 60, 0.5)])
def test_it_serves_the_corners_of_its_ranges(snr_db, inr_db, m):
    channel = mlg.NakagamiChannel(snr_db, inr_db, m)
    (row,) = mlg.compare(PSK, channel, pretrained, values=snr_db - inr_db, tol=3e-3)
    assert row["gap_to_ml"] < 0.03


def test_it_is_small_and_saves_like_any_model(tmp_path):
    shipped = importlib.import_module("mlg.models.io.shipped")
    assert shipped.file_of("conditioned").stat().st_size < 500_000
    detector = pretrained(PSK, mlg.NakagamiChannel(25, 12, 3))
    assert isinstance(detector, models.ConditionedDetector)
    models.save(detector, tmp_path / "mine.pt")
    assert torch.equal(models.load(tmp_path / "mine.pt").llr(3 + 9j), detector.llr(3 + 9j))


def test_what_it_does_not_cover_is_refused_or_noted():
    with pytest.raises(ValueError, match="choose from conditioned"):
        models.pretrained("best")
    with pytest.raises(ValueError, match=r"covers m from 0\.5 to 8"):
        pretrained(QAM, mlg.NakagamiChannel(20, 20, 20))
    with pytest.warns(UserWarning, match="keeps the nakagami phase"):
        pretrained(QAM, mlg.NakagamiChannel(20, 20, 5, "uniform"))
    lopsided = mlg.NakagamiChannel(20, 20, 2, "gaussian")
    with pytest.raises(ValueError, match="does not separate"):
        models.train(models.SeparableDetector(QAM, lopsided), steps=1)
