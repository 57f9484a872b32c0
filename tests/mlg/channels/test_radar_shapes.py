import math

import numpy as np
import pytest
import scipy.signal
import torch

import mlg
from mlg.channels import replay
from mlg.channels.phase_codes import chips_of
from mlg.channels.waveforms import Pulse
from mlg.studies.rows import point_columns

BARKER = np.array(chips_of("barker13"))


def drawn(channel, count, seed=0):
    return channel.interference(np.random.default_rng(seed), count)


def radar(**settings):
    return mlg.RadarChannel(0, **{"pulse_inr_db": 0, "period_us": 100, "rise_us": 0.3} | settings)


def starts_of(samples):
    return np.flatnonzero(np.diff((abs(samples) > 0.5).astype(int)) > 0)


def pulses_of(samples, length):
    return np.array([samples[x : x + length] for x in starts_of(samples)[:-1]])


def edge(t, rise):
    return (1 + np.sin(np.pi * np.clip(t / rise, -0.5, 0.5))) / 2


@pytest.mark.parametrize(
    ("pulse", "frequency", "envelope"),
    [
        (Pulse(200, -0.5, 0.1), lambda u: 0.1 - 0.25 * u, lambda t: abs(t) < 100),
        (Pulse(60, 7.0, 0, 2), lambda u: 3.5 * u, lambda t: edge(t + 30, 2) - edge(t - 30, 2)),
        (
            Pulse(300, 0.4, 0, 4, nonlinear=True),
            lambda u: 0.2 * np.tan(1.2 * u.clip(-1, 1)) / np.tan(1.2),
            lambda t: edge(t + 150, 4) - edge(t - 150, 4),
        ),
        (
            Pulse(130, 0, -0.2, 3, chips=tuple(BARKER)),
            lambda u: 0 * u - 0.2,
            lambda t: sum(
                x * (edge(t + 65 - 10 * n, 3) - edge(t + 55 - 10 * n, 3))
                for n, x in enumerate(BARKER)
            ),
        ),
    ],
)
def test_a_shaped_pulse_matches_its_definition_behind_the_filter(pulse, frequency, envelope):
    size, over, centre = 2**12, 64, 2000.25
    t = (np.arange(size * over) + 0.5) / over - centre
    hertz = frequency(2 * t / pulse.width)
    fine = envelope(t) * np.exp(2j * np.pi * (hertz.cumsum() - hertz / 2) / over)
    bins = np.fft.fftfreq(size, 1 / size).astype(int)
    expected = np.fft.ifft(np.fft.fft(fine)[bins] * np.exp(-1j * np.pi * bins / size / over)) / over
    pulse.add_to(found := np.zeros(size, complex), np.array([centre]), np.ones(1))
    found *= np.exp(1j * np.angle(np.vdot(found, expected)))
    assert np.linalg.norm((found - expected)[1500:2500]) < 0.01 * np.linalg.norm(expected)


def test_phase_codes_have_the_autocorrelation_that_defines_them():
    for length in (2, 3, 4, 5, 7, 11, 13):
        code = np.array(chips_of(f"barker{length}"))
        assert abs(np.correlate(code, code, "full")[: length - 1]).max() == 1
    assert abs(np.fft.fft(chips_of("frank25"))) == pytest.approx(np.full(25, 5))
    assert np.array_equal(
        drawn(radar(shape=3 * BARKER), 3000), drawn(radar(shape="barker13"), 3000)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"shape": "nlfm", "sweep_mhz": (2, 30), "random_direction": True},
        {"shape": [1, 2j, 0, -1], "width_us": (5, 20)},
        {"period_us": None, "rate_hz": (5000, 40_000)},
        {"burst": (2, 5), "burst_duty": 0.7, "stagger": [1, 2]},
        {"hop_mhz": 4, "sweep_mhz": 1, "pulse_error_db": -5},
        {"width_us": 3.5, "rise_us": 3.5, "pair_us": 12, "random_times": True, "period_us": 20},
    ],
    ids=lambda settings: "-".join(settings),
)
def test_the_inr_is_the_mean_power(settings):
    channel = radar(**settings).replace(inr_db=40)
    y = channel(torch.zeros(150, 12_000), torch.Generator().manual_seed(0))
    assert 10 * math.log10(y.abs().square().mean()) == pytest.approx(40, abs=0.15)


def test_bursts_staggers_and_pairs_have_their_times():
    gaps = np.diff(starts_of(drawn(radar(burst=4, stagger=[0.8, 1.2], sweep_mhz=0), 40_000)))
    assert set(np.round(gaps, -1)) == {800, 1200, 4800 + 400}
    beacon = mlg.RadarChannel.preset("dme", 0, pulse_inr_db=0)
    gaps = np.diff(starts_of(drawn(beacon, 10**6)))
    assert np.mean(abs(gaps - 120) <= 1) == pytest.approx(0.5, abs=0.05)
    assert np.std(gaps[gaps > 200]) == pytest.approx(1e7 / 2700, rel=0.2)  # exponential


def test_a_rate_is_drawn_uniformly_and_a_sweep_either_way():
    channel = radar(period_us=None, rate_hz=(2000, 20_000), random_direction=True)

    rows = [drawn(channel, 20_000, seed) for seed in range(60)]
    assert np.mean([len(starts_of(row)) for row in rows]) == pytest.approx(22, rel=0.15)
    opening = [np.angle(x[21] / x[20]) for x in (pulses_of(row, 200)[0] for row in rows)]
    assert 20 < np.count_nonzero(np.greater(opening, 0)) < 40


def test_hops_and_errors_have_their_sizes():
    hopping = pulses_of(drawn(radar(sweep_mhz=0, hop_mhz=0.7), 300_000), 180)[:, 20:]
    offsets_mhz = np.angle((hopping[:, 1:] * hopping[:, :-1].conj()).sum(1)) * 10 / (2 * np.pi)
    assert offsets_mhz.std() == pytest.approx(0.7, rel=0.12)
    unstable = pulses_of(drawn(radar(sweep_mhz=0, pulse_error_db=-20), 300_000), 195)[:, 5:]
    errors = unstable / unstable.mean(1, keepdims=True) - 1
    assert 10 * math.log10(np.mean(abs(errors) ** 2)) == pytest.approx(-20, abs=0.5)


def test_a_pulse_inr_holds_while_other_settings_change():
    strong = mlg.RadarChannel.preset("cbrs_q3n3", 0, 20).replace(pulse_inr_db=90)
    wider = strong.replace(bandwidth_mhz=20, rate_hz=1000)
    assert (wider.pulse_inr_db, wider.period_us) == (pytest.approx(90), None)
    assert np.quantile(abs(drawn(wider, 10**5)), 0.995) == pytest.approx(10**4.5, rel=0.2)
    assert mlg.RadarChannel(**wider.settings).settings == wider.settings
    assert wider.replace(inr_db=3).replace(width_us=60).inr_db == 3


@pytest.mark.parametrize(
    "bad",
    [
        {"shape": "barker6"},
        {"shape": "frank15"},
        {"shape": [0, 0]},
        {"rise_us": 21},
        {"rate_hz": 500},
        {"burst": (0, 3)},
        {"burst_duty": 0.1},
        {"stagger": 2},
        {"stagger": [1, 2], "random_times": True},
        {"pair_us": 5},
        {"pulse_inr_db": 91},
        {"inr_db": 5},
        {"pulse_error_db": 3},
    ],
    ids=str,
)
def test_an_impossible_setting_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        radar(**bad)


def test_a_released_radar_keeps_its_text_and_its_columns():
    """Seeds rest on the text."""
    channel = mlg.RadarChannel(20, 18, 20, 333.3, 5)
    assert repr(channel) == (
        "RadarChannel(snr_db=20.0, inr_db=18.0, width_us=20.0, period_us=333.3, sweep_mhz=5.0, "
        "offset_mhz=0.0, bandwidth_mhz=10)"
    )
    listed = point_columns("qam", 4, channel)["settings"]
    assert listed == "width_us period_us sweep_mhz offset_mhz bandwidth_mhz"


def test_sources_add_at_their_own_levels_and_the_noise_comes_once():
    both = mlg.RadarChannel(20, 10, period_us=50) + mlg.NakagamiChannel(20, 5, 2)
    y = both(torch.zeros(40, 5000), torch.Generator().manual_seed(0))
    assert float(y.abs().square().mean()) == pytest.approx(1 + 10 + 10**0.5, rel=0.02)
    assert both.interference_power == pytest.approx(10 ** (both.inr_db / 10))
    moved = both.replace(inr_db=both.inr_db + 3, snr_db=7).ofdm(64).settings
    assert (moved["first.inr_db"], moved["plus.inr_db"]) == pytest.approx((13, 8))
    three = (both + mlg.ConstantAmplitudeChannel(20, 0)).replace(**{"plus.plus.inr_db": 10})
    assert three.interference_power == pytest.approx(20 + 10**0.5)
    options = {"values": [10], "metrics": ["sep"], "max_trials": 5000}
    (row,) = mlg.compare(mlg.Constellation.qam(4), both, mlg.EuclideanDetector, **options)
    assert (row["channel"], row["inr_db"], row["plus.m"]) == ("radar+nakagami", 10, 2)


def test_a_capture_in_a_sum_keeps_its_training_segment_apart(tmp_path):
    samples = scipy.signal.lfilter(
        [1], [1, -0.5], np.random.default_rng(0).normal(size=(9000, 2)) @ [1, 1j]
    )
    np.save(tmp_path / "capture.npy", samples)
    both = mlg.AWGNChannel(9) + mlg.RecordedChannel.load(tmp_path / "capture.npy", 9, 5)
    assert not replay.is_model(both)
    assert not replay.training_segment(both).overlaps(both)
    assert (
        len(mlg.simulate(mlg.EuclideanDetector(mlg.Constellation.qam(4), both), both).by_stretch)
        == 16
    )


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (mlg.AWGNChannel(3), "same snr_db"),
        (mlg.AWGNChannel(0).faded(), "add the sources first"),
        (radar(bandwidth_mhz=20), "same bandwidth_mhz"),
    ],
)
def test_sources_that_cannot_share_a_receiver_are_refused(other, message):
    with pytest.raises(ValueError, match=message):
        radar() + other
