from pathlib import Path

import numpy as np
import pytest
import torch

import mlg

QAM = mlg.Constellation.qam(16)
RECORDED = ("channel=recorded", "channel.path=capture.npy")


def disturbance(count, inr_db, m):
    channel = mlg.NakagamiChannel(0, inr_db, m)
    return channel(np.zeros(count, complex), torch.Generator().manual_seed(0)).numpy()


@pytest.mark.slow
@pytest.mark.figures
def test_fit_finds_the_model_and_its_next_command_runs(command, capsys):
    np.save("capture.npy", 0.01 * np.exp(0.3j) * disturbance(100_000, 15, 3))
    (row,) = command("experiment=fit", "recording=capture.npy", "noise_power=1e-4")
    found = (row["m"], row["inr_db"], row["rotation_deg"], row["interference_power"])
    assert found == pytest.approx((3, 15, np.degrees(0.3), 1e-4 * 10**1.5), rel=0.02)
    assert row["fit"] == "good"
    words = capsys.readouterr().out.partition("The fitted model:")[2].splitlines()[0].split()[1:]
    (run,) = command(*words, "sweep.values=[20]", "detectors=[ml]", "constellation.order=4")
    assert run["m"] == pytest.approx(3, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["bursty", "uniform phase"])
def test_fit_says_when_it_is_poor(command, capsys, kind):
    rng = np.random.default_rng(0)
    samples = disturbance(20_000, 20, 3) * np.exp(2j * np.pi * rng.random(20_000))
    if kind == "bursty":
        samples[4000:] = disturbance(16_000, -40, 1)
    np.save("capture.npy", samples)
    assert command("experiment=fit", "recording=capture.npy")[0]["fit"] == "poor"
    assert "POOR fit" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("centre", [127.5, 130.2 + 3j])
def test_fit_sees_through_quantisation_an_offset_and_dropouts(command, capsys, centre):
    """With noise of one step, the quantiser alone would cost the INR 0.7 dB."""
    counts = (disturbance(400_000, 10, 2) + centre.real * (1 + 1j) + 1j * centre.imag).view(float)
    counts[20_000:60_000], counts[100_000:100_100] = 0, 128
    counts.round().astype(np.uint8).tofile("capture.cu8")
    (row,) = command("experiment=fit", "recording=capture.cu8", f"noise_power={128**-2}")
    assert (row["m"], row["inr_db"]) == pytest.approx((2, 10), rel=0.015)
    assert row["fit"] == "good"
    (row,) = command("experiment=fit", "recording=capture.cu8", "max_samples=200000")
    assert abs(row["inr_db"] - 10) < 3 * row["inr_db_error"] < 0.6
    assert (row["dropout_share"], row["quantisation_step"]) == pytest.approx(
        (0.05, 2**-7), rel=0.01
    )
    assert 128 * row["dc_offset_i"] == pytest.approx(centre.real - 127.5, abs=0.02)
    assert "Dropouts: left out 5" in capsys.readouterr().out


def test_an_estimate_on_a_limit_is_a_failure_and_no_value_to_use(command, capsys):
    np.save("capture.npy", np.append(disturbance(400, 40, 3), disturbance(20_000, -40, 1)))
    (row,) = command("experiment=fit", "recording=capture.npy")
    assert (row["fit"], row["failed_at_limit"]) == ("poor", "m")
    printed = capsys.readouterr().out
    assert "FAILED" in printed
    assert "channel.m=0.1" not in printed
    assert (row["best_family"], row["duty"]) == ("pulsed", pytest.approx(0.02, abs=0.015))
    with pytest.warns(UserWarning, match="failed to fit: m"):
        mlg.estimate_interference(np.load("capture.npy")).channel(10)


def test_training_and_test_use_disjoint_stretches_at_one_gain(tmp_path):
    np.save(tmp_path / "halves.npy", np.repeat([2 + 2j, -1 - 1j], 500))
    truth, rng = mlg.RecordedChannel.load(tmp_path / "halves.npy", 0, 40), np.random.default_rng(0)
    assert np.allclose(truth.interference(rng, 5000), -100 * np.sqrt(1j))
    assert np.allclose(truth.training_source().interference(rng, 5000), 200 * np.sqrt(1j))


def test_a_recording_of_the_model_gives_the_models_error_rate(command):
    np.save("capture.npy", disturbance(400_000, 60, 2))
    words = ("constellation.order=16", "channel.snr_db=20", "sweep.values=[0]")
    ml, euclidean = command(*RECORDED, *words, "detectors=[ml,euclidean]", "method=monte_carlo")
    assert ml["sep_low"] < 0.6975 < ml["sep_high"] < euclidean["sep_low"] < 0.8482
    assert ml["fitted_m"] == pytest.approx(2, rel=0.03)


@pytest.mark.slow
def test_analytic_and_learned_detectors_follow_a_rotated_recording(command):
    np.save("capture.npy", disturbance(200_000, 60, 5) * np.exp(0.6j))
    learned, fitted, clipped = command("experiment=train", *RECORDED, "model=gmm", "steps=200")
    assert clipped["detector"] == "clipped"
    assert learned["method"] == "monte_carlo"
    assert learned["sep"] == pytest.approx(fitted["sep"], rel=0.04)
    words = ("preset=quick", "seeds=1", "pilots=[]", "effort=0.2", "models=[gmm,conditioned]")
    rows = command("experiment=benchmark", *RECORDED, *words, "detectors=[ml,euclidean]")
    rates = {row["detector"]: row["sep"] for row in rows}
    assert max(rates["gmm"], rates["ml"]) < 0.8 * rates["euclidean"]


def test_detect_in_real_units_matches_the_library(command, refusal, capsys):
    channel, generator = mlg.NakagamiChannel(20, 12, 2), torch.Generator().manual_seed(0)
    y = channel(QAM(torch.randint(16, (300_000,), generator=generator)), generator)
    (y.numpy() * 2.0**-10).astype(np.complex64).tofile("rx.cf32")
    words = ("experiment=detect", "recording=rx.cf32", "channel.snr_db=20", "channel.inr_db=12")
    command(*words, f"noise_power={2.0**-20}", "detector=mlg")
    detector, y = mlg.MLGDetector(QAM, channel), y.to(torch.complex64)
    assert np.array_equal(np.load("out/symbols.npy"), detector(y))
    assert np.allclose(np.load("out/llr.npy"), detector.llr(y.to(torch.complex128)), atol=1e-5)
    assert "check noise_power" not in capsys.readouterr().err
    command(*words, "noise_power=1", "llr=false", folder="wrong")
    assert "-60.2 dB" in capsys.readouterr().err
    assert "noise_power is required" in refusal(*words)


def test_a_bad_sample_late_in_a_recording_leaves_no_output(command):
    np.save("rx.npy", np.append(np.ones(300_000) * 1j, np.nan))
    words = ("recording=rx.npy", "noise_power=1", "channel=awgn", "channel.snr_db=0")
    with pytest.raises(SystemExit, match="2"):
        command("experiment=detect", *words)
    assert not Path("out").exists()


def test_detect_turns_an_analytic_detector_and_refuses_a_trained_one(command, refusal):
    turned = mlg.NakagamiChannel(20, 15, 5).rotated(30)
    np.save("rx.npy", y := turned(QAM(torch.arange(500) % 16)).numpy())
    words = ("experiment=detect", "recording=rx.npy", "noise_power=1", "rotation_deg=30")
    words += ("channel.snr_db=20", "channel.inr_db=15", "channel.m=5")
    command(*words)
    assert np.array_equal(np.load("out/symbols.npy"), mlg.MLDetector(QAM, turned)(y))
    mlg.models.save(mlg.models.GMMDetector(QAM, mlg.NakagamiChannel(20, 15, 5)), "gmm.pt")
    assert "drop rotation_deg" in refusal(*words, "trained=gmm.pt")


@pytest.mark.slow
@pytest.mark.parametrize("link", [RECORDED, ("channel.rotation_deg=35",)])
def test_the_pilot_study_fits_a_rotation(command, read_table, link):
    np.save("capture.npy", disturbance(40_000, 60, 20) * np.exp(0.6j))
    words = ("preset=quick", "seeds=1", "pilots=[1000]", "models=[]", "detectors=[ml]")
    small = ("catalogue.strong.order=4", "catalogue.strong.m=20")
    (row,) = command("experiment=benchmark", *link, *words, *small)
    assert read_table("out/pilots.csv")[0]["sep"] == pytest.approx(row["sep"], abs=0.02)


def test_detect_takes_a_recording_of_the_gains(command, refusal):
    faded = mlg.NakagamiChannel(20, 12, 2).faded()
    y, h = faded(QAM(torch.arange(500) % 16), return_h=True)
    np.save("rx.npy", 3 * y.numpy()), np.save("h.npy", h.numpy()), np.save("few.npy", h[:9].numpy())
    words = ("experiment=detect", "recording=rx.npy", "noise_power=9")
    words += ("channel.snr_db=20", "channel.inr_db=12", "channel.rice_k=0")
    command(*words, "h=h.npy")
    assert np.allclose(np.load("out/llr.npy"), mlg.MLDetector(QAM, faded).llr(y, h), atol=1e-4)
    assert "add h=FILE" in refusal(*words)
    assert "9 gains for 500" in refusal(*words, "h=few.npy")


def test_detect_keeps_frames_whole_across_blocks(command, refusal, monkeypatch):
    frames = mlg.NakagamiChannel(20, 20, 1).pulsed(0.05).ofdm(12)
    np.save("rx.npy", y := frames(QAM(torch.arange(600) % 16)).numpy())
    monkeypatch.setattr("mlg.files.recordings.Recording.blocks", lambda _: np.split(y, [5, 250]))
    words = ("experiment=detect", "recording=rx.npy", "noise_power=1", "detector=blanking")
    words += ("channel.snr_db=20", "channel.inr_db=20", "channel.m=1", "channel.duty=0.05")
    command(*words, "channel.subcarriers=12")
    assert np.allclose(np.load("out/llr.npy"), mlg.BlankingDetector(QAM, frames).llr(y), atol=1e-3)
    assert "whole OFDM symbols" in refusal(*words, "channel.subcarriers=64")
