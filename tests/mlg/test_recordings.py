import json

import numpy as np
import pytest
import torch
from scipy.io import savemat

import mlg
from mlg.files.recordings import Recording

RNG = np.random.default_rng(0)
COUNTS = RNG.integers(-2000, 2000, (300_000, 2, 2)).astype("<i2")  # time, channel, I and Q
SAMPLES = ((COUNTS[..., 0] + 1j * COUNTS[..., 1]) / 2**15).astype(np.complex64)


def sigmf(folder, data=COUNTS, datatype="ci16_le", channels=2):
    fields = {
        "core:datatype": datatype,
        "core:num_channels": float(channels),
        "core:version": "1.2.0",
    }
    meta = {"global": fields, "captures": [{"core:sample_start": 0}], "annotations": []}
    (folder / "a.b.sigmf-meta").write_text(json.dumps(meta), encoding="utf-8-sig")
    (folder / "a.b.sigmf-data").write_bytes(bytes(data))
    return folder / "a.b.sigmf-meta"


def test_every_format_reads_the_same_samples(tmp_path):
    sigmf(tmp_path)
    SAMPLES[:, 1].tofile(tmp_path / "a.cf32")
    np.save(tmp_path / "columns.npy", SAMPLES)
    np.save(tmp_path / "rows.npy", SAMPLES.T.astype(">c16"))
    savemat(tmp_path / "matrix.mat", {"x": SAMPLES, "rate": 1e6})
    savemat(tmp_path / "two.mat", {"x": SAMPLES[:, 0], "y": SAMPLES[:, 1]})
    picks = dict.fromkeys(["a.b.sigmf-meta", "a.b.sigmf-data", "a.b", "columns.npy", "rows.npy"], 1)
    for name, pick in (picks | {"a.cf32": None, "matrix.mat": 1, "two.mat": "y"}).items():
        blocks = list(Recording(tmp_path / name, pick).blocks())
        assert len(blocks) == 2
        assert np.array_equal(np.concatenate(blocks), SAMPLES[:, 1]), name


def test_thinning_spans_the_recording_and_ignores_its_period(tmp_path):
    (np.arange(600_000) + 1j).astype(np.complex64).tofile(tmp_path / "ramp.cf32")
    kept = Recording(tmp_path / "ramp.cf32").thinned(1000).real.astype(int)
    assert (kept // 600).tolist() == list(range(1000))
    assert len(set(kept % 600)) > 400


def write(path, array):
    array.tofile(path) if path.suffix != ".npy" else np.save(path, array)
    return path


def without(path, suffix):
    path.with_suffix(suffix).unlink()
    return path


def cut(path):
    path.write_bytes(path.read_bytes()[:-3])
    return path


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (sigmf, "pick to one of 0, 1"),
        (lambda d: sigmf(d, bytes(COUNTS)[:-2]), "truncated"),
        (lambda d: sigmf(d, datatype="ri16_le", channels=1), "real-valued"),
        (lambda d: without(sigmf(d), ".sigmf-data"), "sigmf-data is missing"),
        (lambda d: without(sigmf(d), ".sigmf-meta").with_suffix(".sigmf-data"), "meta is missing"),
        (lambda d: cut(sigmf(d)), "damaged"),
        (lambda d: cut(write(d / "a.cf32", SAMPLES)), "truncated"),
        (lambda d: cut(write(d / "a.npy", SAMPLES)), "truncated"),
        (lambda d: write(d / "a.npy", SAMPLES.real), "real-valued"),
        (lambda d: write(d / "a.cf32", SAMPLES.real.astype(np.complex64)), "imaginary"),
        (lambda d: write(d / "a.npy", np.array([1j, 2, np.nan])), "sample 2 is not finite"),
        (lambda d: write(d / "a.bin", COUNTS), "not look like complex64"),
        (lambda d: write(d / "a.wav", COUNTS), "unknown format"),
        (lambda d: write(d / "a.cf32", SAMPLES[:0]), "no samples"),
        (lambda d: d / "none.cf32", "check the path"),
    ],
)
def test_bad_recordings_get_a_clear_error(tmp_path, make, message):
    with pytest.raises(ValueError, match=message):
        list(Recording(make(tmp_path)).blocks())


def test_a_recorded_channel_is_scaled_to_the_inr_and_has_no_density():
    channel = mlg.RecordedChannel(SAMPLES[:, 0], 0, 20)
    y = channel(torch.zeros(200_000), torch.Generator().manual_seed(0))
    assert y.abs().square().mean().item() == pytest.approx(101, rel=0.01)
    with pytest.raises(ValueError, match="Monte Carlo"):
        mlg.sep(mlg.EuclideanDetector(mlg.Constellation.qam(4), channel), channel)


def test_intervals_cover_the_source_of_a_short_bursty_capture():
    """Ten replays of each sample must not pass for ten times the knowledge."""
    bpsk, covered = mlg.Constellation.pam(2), 0
    detector = mlg.EuclideanDetector(bpsk, mlg.AWGNChannel(30))
    for seed in range(40):
        rng = np.random.default_rng(seed)
        # Bursts of 50 samples, on 30 % of the time, and so strong that they flip half the symbols.
        capture = (rng.random(100) < 0.3).repeat(50) * rng.choice([-1, 1], 5000) * (1 + 1j)
        run = mlg.simulate(detector, mlg.RecordedChannel(capture, 30, 60), seed=seed)
        assert run.high - run.low < 0.35
        covered += run.low < 0.15 < run.high
    assert covered >= 36


def test_no_errors_on_a_capture_is_bounded_by_its_length():
    channel = mlg.RecordedChannel(SAMPLES[:1000, 0], 40, 0)
    detector = mlg.EuclideanDetector(mlg.Constellation.pam(2), channel)
    assert mlg.simulate(detector, channel, max_trials=1e5).high == pytest.approx(3.68e-3, rel=1e-2)
