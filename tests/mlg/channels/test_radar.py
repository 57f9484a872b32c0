import math

import numpy as np
import pytest
import torch
from scipy import stats

import mlg
from mlg.channels.radar import WAVEFORMS
from mlg.channels.waveforms import Pulse
from mlg.fitting.data import TrainingData

QAM = mlg.Constellation.qam(16)
RADAR = mlg.RadarChannel(20, 18, 20, 333.3, 5)


def draws(channel, *shape):
    return channel(torch.zeros(shape, dtype=torch.complex128), torch.Generator().manual_seed(0))


@pytest.mark.parametrize(
    "chirp", [(200, 0.5, 0), (800, 7.5, 0.3), (10, 0, 0), (40, 7.5, -1), (125, 0, 0.45)]
)
@pytest.mark.parametrize("centre", [6000.25, 8190.5])
def test_a_pulse_matches_one_that_is_oversampled_filtered_and_decimated(chirp, centre):
    (width, sweep, offset), size, over = chirp, 2**15, 64
    t = (np.arange(size * over) + 0.5) / over - centre
    fine = (abs(t) < width / 2) * np.exp(2j * np.pi * (offset * t + sweep * t**2 / (2 * width)))
    spectrum, bins = np.fft.fft(fine), np.fft.fftfreq(size, 1 / size).astype(int)
    expected = (
        np.fft.ifft(spectrum[bins] * np.exp(-1j * np.pi * bins / size / over))[:12_000] / over
    )
    Pulse(*chirp).add_to(found := np.zeros(12_000, complex), np.array([centre]), np.ones(1))
    assert np.linalg.norm(found - expected) < 0.01 * np.linalg.norm(expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in WAVEFORMS if name != "dme"])
def test_every_preset_has_its_mean_power(name):
    radar = mlg.RadarChannel.preset(name, 0, 40)
    power = draws(radar, 400, round(radar.memory_length / 2)).abs().square().mean()
    assert 10 * math.log10(power - 1) == pytest.approx(40, abs=0.1)


def test_pulses_have_their_period_power_and_share_of_the_band():
    """A sweep of 40 MHz spends a quarter of its time within 10."""
    radar = mlg.RadarChannel(0, 30, 80, 400, 40)
    assert radar.pulse_inr_db == pytest.approx(30 + 10 * math.log10(400 / 20), abs=0.01)
    on = draws(radar, 40_000).abs().numpy() > 10 ** (radar.pulse_inr_db / 20) / 2
    assert on.mean() == pytest.approx(0.05, rel=0.06)
    assert np.mean(on[4000:] == on[:-4000]) > 0.999


def test_the_rows_of_a_short_run_are_spread_over_the_period():
    """Independent starts would hit 10 ± 3 of these rows."""
    radar = mlg.RadarChannel(0, 30, 20, 400, 5)
    for seed in range(5):
        y = radar(torch.zeros(100, 200), torch.Generator().manual_seed(seed))
        assert abs((y.abs().amax(1) > 70).sum() - 10) <= 1


@pytest.mark.parametrize(
    "bad",
    [
        {"width_us": 350},
        {"offset_mhz": (18, 19)},
        {"period_us": (400, 300)},
        {"sweep_mhz": 1e9},
        {"width_us": "wide"},
        {"bandwidth_mhz": 0},
    ],
)
def test_an_impossible_setting_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        mlg.RadarChannel(20, 10, **bad)


@pytest.mark.parametrize(("width_us", "offset_mhz"), [(0.4, 12), (0.4, -12), (5, 20)])
def test_a_radar_in_the_next_channel_has_its_inr_in_the_band(width_us, offset_mhz):
    radar = mlg.RadarChannel(20, 17, width_us, 45, 0, offset_mhz, bandwidth_mhz=20)
    power = draws(radar, 100, 9000).abs().square().mean() - 1
    assert 10 * math.log10(power) == pytest.approx(17, abs=0.1)
    # The share of a rectangular pulse's energy that lies in the band.
    f = np.linspace(-10, 10, 100_001)
    share = width_us * np.trapezoid(np.sinc((f - offset_mhz) * width_us) ** 2, f)
    assert radar.pulse_inr_db == pytest.approx(
        17 - 10 * math.log10(share * width_us / 45), abs=0.02
    )


def test_the_pulsed_fit_finds_a_chirps_uniform_phase():
    fit = TrainingData(RADAR).model("pulsed").settings
    assert (fit["phase"], fit["m"] > 10) == ("uniform", True)
    assert (fit["duty"], fit["length"]) == pytest.approx((0.06, 200), rel=0.15)


def test_ofdm_matches_sionnas_modulator_and_demodulator():
    from sionna.phy.ofdm import OFDMDemodulator, OFDMModulator

    in_time = RADAR.replace(period_us=30).interference(np.random.default_rng(0), 5 * 80)

    class Fixed(mlg.Channel):
        memory_length = 400

        def interference(self, rng, count):
            return in_time[:count]

    x = QAM(torch.arange(5 * 64) % 13)
    y, noise = (
        channel.ofdm(64, 16)(signal, torch.Generator().manual_seed(0))
        for channel, signal in ((Fixed(20), x), (mlg.AWGNChannel(20), 0 * x))
    )
    # Sionna has the zero frequency in the middle.
    sent = OFDMModulator(16, precision="double")(torch.fft.fftshift(10 * x.reshape(5, 64), -1))
    theirs = OFDMDemodulator(64, 0, 16, precision="double")(sent + torch.from_numpy(in_time))
    assert torch.allclose(y - noise, torch.fft.ifftshift(theirs, -1).flatten(), atol=1e-5)


def test_part_of_a_frame_and_a_detector_that_would_be_wrong_are_refused():
    bursts = mlg.NakagamiChannel(20, 10, 1).pulsed(0.1, 5)
    frames = bursts.ofdm(12, 3)
    for call, message in [
        (lambda: frames(torch.zeros(2, 18)), "whole OFDM symbols"),
        (lambda: frames.faded()(torch.zeros(())), "whole OFDM symbols"),
        (lambda: mlg.BlankingDetector(QAM, frames)(torch.zeros(13)), "whole OFDM symbols"),
        (lambda: mlg.simulate(mlg.BlankingDetector(QAM, frames), bursts.ofdm(6)), "symbols of 12"),
        (lambda: mlg.ForwardBackwardDetector(QAM, frames)(torch.zeros(12)), "under OFDM"),
        (lambda: mlg.simulate(mlg.ForwardBackwardDetector(QAM, bursts), frames), "under OFDM"),
        (lambda: mlg.sep(mlg.EuclideanDetector(QAM, frames), frames), "Monte Carlo"),
        (lambda: bursts.ofdm(4097), "subcarriers"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_intervals_hold_the_binomial_mixture_that_a_subcarrier_sees():
    """With j of its 100 samples hit, a frame has Gaussian interference of power 100·j."""
    frames, hits = mlg.NakagamiChannel(20, 0, 1).pulsed(1e-4).ofdm(100, 7), np.arange(9)
    axis = 1.5 * stats.norm.sf(np.sqrt(20 / (1 + 100 * hits)))
    truth = stats.binom.pmf(hits, 100, 1e-4) @ (1 - (1 - axis) ** 2)
    detector = mlg.EuclideanDetector(QAM, frames)
    runs = [mlg.simulate(detector, frames, seed=seed, max_trials=30_050) for seed in range(40)]
    assert {run.trials % 100 for run in runs} == {0}
    assert np.mean([run.low < truth < run.high for run in runs]) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "expected"),
    [
        (mlg.NakagamiChannel(20, 20, 1).pulsed(0.05).ofdm(64), (0.92, 2.92)),
        (mlg.NakagamiChannel(20, 20, 1).pulsed(0.1, 20).ofdm(1024), (0.91, 2.23)),
        (RADAR.ofdm(64, 16), (2.32, 2.32)),  # no worse than Euclidean
    ],
)
def test_reference_rates(channel, expected):
    detectors = [mlg.EuclideanDetector, mlg.BlankingDetector, mlg.MLDetector]
    options = {"axis": "snr_db", "values": 20, "metrics": ["gmi"], "max_trials": 2**17}
    euclidean, blanking, ml = mlg.compare(QAM, channel, detectors, **options)
    assert euclidean["gmi_low"] - 0.05 < expected[0] < euclidean["gmi_high"] + 0.05
    assert blanking["gmi"] > expected[1] - 0.05
    assert ml["gmi"] > euclidean["gmi"] - 0.01


@pytest.mark.slow
def test_a_memoryless_detector_believes_in_one_subcarrier():
    """There, steady interference is Gaussian."""
    frames = mlg.NakagamiChannel(20, 15, 5).ofdm(64).faded()
    for kind in (mlg.MLDetector, mlg.MLGDetector, mlg.ClippedDetector, mlg.BlankingDetector):
        found = mlg.simulate_gmi(kind(QAM, frames), frames, trials=2**15)
        assert found.gmi == pytest.approx(1.54, abs=0.12)


def test_a_codeword_meets_every_subcarrier_in_its_turn():
    class Tone(mlg.Channel):
        """It wipes out the last quarter of 1024 subcarriers."""

        memory_length = 1024

        def interference(self, rng, count):
            lines = rng.normal(0, 100, (count // 1024, 2048)).view(complex) * (
                np.arange(1024) >= 768
            )
            return np.fft.ifft(lines, norm="ortho").ravel()

    detector = mlg.EuclideanDetector(QAM, mlg.AWGNChannel(20))
    run = mlg.simulate_coded(detector, Tone(20).ofdm(1024), scale=1, confidence=0.999)
    assert run.low < run.bler == 0.25 < run.high
    odd = mlg.simulate_coded(detector, mlg.AWGNChannel(20).ofdm(7), 100, 301, max_blocks=20)
    assert (odd.errors, odd.blocks) == (0, 20)


@pytest.mark.parametrize("channel", [RADAR.ofdm(64).faded(), mlg.AWGNChannel(0)])
def test_the_figure_shows_the_pulses_power(channel):
    envelope, spectrogram, _ = mlg.plots.interference(channel).axes
    peak = envelope.lines[0].get_ydata().max()
    assert peak == pytest.approx(RADAR.pulse_inr_db if channel.interference_power else 9, abs=2.5)
    assert len(spectrogram.images) == 1


@pytest.mark.slow
def test_block_intervals_hold_when_a_frame_loses_all_its_codewords():
    """One hit in a frame drowns its eight codewords, and the others are clean."""
    frames = mlg.NakagamiChannel(10, 20, 100).pulsed(1e-4).ofdm(256)
    detector, truth = mlg.EuclideanDetector(mlg.Constellation.qam(4), frames), 1 - 0.9999**256
    runs = [
        mlg.simulate_coded(detector, frames, 32, 64, seed=seed, scale=100) for seed in range(40)
    ]
    assert np.mean([run.low < truth < run.high for run in runs]) >= 0.9
    assert max(run.high / run.low for run in runs) < 3
