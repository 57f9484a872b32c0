"""Each short cut to the LLRs or through a large order, against the plain way."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from scipy.stats import norm

import mlg

STEADY = mlg.NakagamiChannel(snr_db=20, inr_db=10, m=2)
QAM = mlg.Constellation.qam(16)
CLOUD = mlg.Constellation(np.random.default_rng(0).normal(size=(16, 2)))


def received(points, channel, count):
    generator = torch.Generator().manual_seed(0)
    return channel(points(torch.randint(points.order, (count,), generator=generator)), generator)


def worst_error(found, detector, y):
    exact = mlg.Detector.llr(detector, y.to(torch.complex128))
    return ((found - exact).abs() / exact.abs().clamp(min=1)).max()


@pytest.mark.parametrize(
    ("points", "channel"),
    [(QAM, STEADY), (CLOUD, STEADY.replace(m=0.2)), (QAM, STEADY.pulsed(0.2))],
)
def test_mapped_llrs_keep_their_accuracy_and_repeat(kind, points, channel):
    detector, y = kind(points, channel), received(points, channel, 2**18).to(torch.complex64)
    y[:4] = torch.tensor([0, 1e4, -1e4j, 60 + 60j])
    short, found = detector.llr(y[:5000]), detector.llr(y)
    assert found.dtype == torch.float32
    assert not torch.equal(found[:5000], short)  # so the map was used
    assert worst_error(found[:40_000], detector, y[:40_000]) < 1e-3
    assert torch.equal(detector.llr(y[:5000]), short)
    assert torch.equal(detector.llr(y), found)


def test_the_map_follows_changes_and_refuses_nan():
    detector = mlg.MLGDetector(mlg.Constellation.qam(16), STEADY.replace())
    y = received(QAM, STEADY, 2**17).to(torch.complex64)
    detector.llr(y)
    detector.channel.inr_db = 6
    detector.constellation.labels.copy_(QAM.labels.roll(1))
    assert worst_error(detector.llr(y)[:2000], detector, y[:2000]) < 1e-3
    y[77] = torch.nan
    with pytest.raises(ValueError, match="finite"):
        detector.llr(y)


@pytest.mark.parametrize("order", [16, 32, 64])
def test_llrs_by_axis_with_the_bits_in_any_order(order):
    qam = mlg.Constellation.qam(order)
    shuffled = qam.bits[:, np.random.default_rng(1).permutation(qam.bits.shape[1])]
    labels = (shuffled << torch.arange(shuffled.shape[1])).sum(1)
    detector = mlg.MLDetector(mlg.Constellation(qam.points, labels), STEADY)
    y = received(qam, STEADY, 500)
    assert worst_error(detector.llr(y), detector, y) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    "channel", [STEADY.replace(snr_db=40), STEADY.replace(snr_db=40).pulsed(0.1)]
)
def test_far_points_are_skipped_without_changing_llrs(kind, channel):
    detector = kind(mlg.Constellation.qam(512), channel)
    noise = received(QAM, mlg.AWGNChannel(0), 300)
    y = torch.cat([noise + centre for centre in (4 + 4j, 60 - 92j, -300 + 4j, 1e200)])
    assert worst_error(detector.llr(y)[:900], detector, y[:900]) < 1e-6
    assert detector.llr(y).isfinite().all()


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [30, 43])
def test_a_large_order_matches_the_closed_form(snr_db):
    """From an SEP of 0.3 down to 1e-9, where the nearest neighbours are in the far tail."""
    channel = mlg.AWGNChannel(snr_db)
    detector = mlg.MLDetector(mlg.Constellation.qam(1024), channel)
    axis = 2 * (1 - 1 / 32) * norm.sf(np.sqrt(3 * 10 ** (snr_db / 10) / 1023))
    found = mlg.sep(detector, channel, tol=1e-2)
    assert abs(found.value - axis * (2 - axis)) <= found.error <= 1e-2 * found.value


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["qam", "apsk"])
def test_skipping_far_symbols_stays_within_the_error(monkeypatch, shape):
    channel = mlg.NakagamiChannel(30, 3, 2).pulsed(0.5)
    points = getattr(mlg.Constellation, shape)(128)
    detector = mlg.EuclideanDetector(points, channel)

    def measured():
        rates = [metric(detector, channel, tol=1e-2) for metric in (mlg.ber, mlg.gmi)]
        return [*rates, mlg.mutual_information(points, channel, tol=1e-2)]

    skipping, matrix = measured(), mlg.confusion(detector, channel, tol=1e-2).matrix
    monkeypatch.setattr("mlg.densities.mesh._LEAST_SKIPPING", 10**6)
    monkeypatch.setattr("mlg.densities.mesh._GRID_SAVING", 10**6)
    for quick, plain in zip(skipping, measured(), strict=True):
        assert quick.value == pytest.approx(plain.value, rel=1e-5)
    assert torch.allclose(matrix, mlg.confusion(detector, channel, tol=1e-2).matrix, atol=1e-6)


@pytest.mark.parametrize("word", ["--help", "no_such_key=1"])
def test_help_and_mistyped_keys_load_neither_torch_nor_matplotlib(word):
    code = (
        "import atexit, sys; from mlg.experiments.cli import main;"
        "atexit.register(lambda: print({'torch', 'matplotlib'} & {*sys.modules})); main()"
    )
    done = subprocess.run([sys.executable, "-c", code, word], capture_output=True, text=True)
    assert done.stdout.splitlines()[-1] == "set()"
