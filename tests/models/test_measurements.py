"""A user's own residuals, and which of them a detector has seen."""

import warnings

import numpy as np
import pytest
import torch

import mlg
from mlg.validation import InputError

QAM = mlg.Constellation.qam(16)
RESIDUALS = mlg.MiddletonChannel(0, 12, a=0.3).draw_disturbance(20_000, 0)
POWER = np.mean(abs(RESIDUALS) ** 2)


def test_without_noise_the_residuals_come_back_as_they_were():
    channel = mlg.RecordedChannel(RESIDUALS, 20, 10 * np.log10(POWER - 1), True, add_noise=False)
    x = QAM(torch.arange(64) % 16).to(torch.complex128).detach()
    y, h = channel.ofdm(64).faded()(x, return_h=True)
    drawn = np.fft.ifft((y - 10 * h * x).numpy(), norm="ortho")
    start = abs(RESIDUALS - drawn[0]).argmin()
    np.testing.assert_allclose(drawn, np.roll(RESIDUALS, -start)[:64], atol=1e-9)
    assert channel.replace(snr_db=3).settings["add_noise"] is False
    with pytest.raises(InputError, match="recorded noise"):
        channel.pulsed(0.5)


def test_it_is_swept_along_the_snr():
    channel = mlg.RecordedChannel(RESIDUALS, 20, 12, add_noise=False)
    options = {"values": 5, "max_trials": 100}
    built = [mlg.EuclideanDetector(QAM, mlg.AWGNChannel(20))]
    assert mlg.compare(QAM, channel, built, **options)[0]["snr_db"] == 5
    with pytest.warns(UserWarning, match="scales the recorded noise"):
        mlg.compare(QAM, channel, built, axis="sir_db", **options)


def test_judging_on_training_samples_is_warned_of(tmp_path):
    np.save(path := tmp_path / "capture.npy", RESIDUALS)
    most, half = (mlg.RecordedChannel.load(path, 20, 12, train_fraction=x) for x in (0.9, 0.5))
    trained = mlg.models.train(mlg.models.GMMDetector(QAM, mlg.AWGNChannel(20)), most, steps=1)
    mlg.models.save(trained, tmp_path / "detector.pt")
    for detector in (mlg.models.load(tmp_path / "detector.pt"), mlg.ClippedDetector(QAM, most)):
        with pytest.warns(UserWarning, match="first 90% of the capture"):
            mlg.simulate(detector, half, max_trials=100)
        with warnings.catch_warnings(action="error"):
            mlg.simulate(detector, most, max_trials=100)


def test_a_dataset_is_shown_the_way():
    pairs = torch.utils.data.TensorDataset(torch.zeros(9), torch.zeros(9))
    for given in (pairs, torch.utils.data.DataLoader(pairs), torch.zeros(9), ()):
        with pytest.raises(InputError, match=r"RecordedChannel.*add_noise=False"):
            mlg.models.train(mlg.models.GMMDetector(QAM, mlg.AWGNChannel(20)), given)


@pytest.mark.parametrize(
    "kind",
    ["MLP", "Metric", "Conditioned", "Separable", "GMM", "Sequence", "Unfolded"],
    ids=str.lower,
)
def test_double_and_mixed_precision(kind, tmp_path, monkeypatch):
    channel, y = mlg.NakagamiChannel(20, 12, 2), torch.from_numpy(RESIDUALS[:40])
    detector = getattr(mlg.models, f"{kind}Detector")(QAM, channel)
    monkeypatch.setattr(detector, "finish", lambda channel: None)  # a canceller's is slow
    monkeypatch.setattr("mlg.models.training.detector_training._FRESH_VALIDATION", 512)
    options = {"steps": 1, "batch_size": 512}
    mixed = {"precision": "bf16-mixed", "gradient_clip_val": 1}
    mlg.models.train(detector, trainer=mixed, **options)
    mlg.models.train(detector, trainer={"precision": "64-true"}, **options)
    mlg.models.save(detector, tmp_path / "detector.pt")
    loaded = mlg.models.load(tmp_path / "detector.pt")
    assert next(loaded.parameters()).dtype == torch.float64
    assert torch.equal(loaded.llr(y), detector.llr(y))
    assert loaded.llr(y.cfloat()).dtype == torch.float32
