from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.special import j0

import mlg
from mlg import nr
from mlg.nr.multipath import Fading, FadingEchoes, echo_margin, through_echoes
from mlg.nr.uplink import Frame

SLOT = nr.Slot(prbs=4)
# TS 38.104, table G.2.1.1-4.
DELAYS_US = np.array([0, 65, 70, 190, 195, 200, 240, 325, 520, 1045, 1510, 2595]) / 1000
POWERS = 10 ** (np.array([-6.9, 0, -7.7, -2.5, -2.4, -9.9, -8, -6.6, -7.1, -13, -14.2, -16]) / 10)


def mean_power(x):
    return float(x.abs().square().mean())


def test_the_snr_is_that_of_a_resource_element_and_the_noise_is_white_and_gaussian():
    y, bits = nr.Uplink(SLOT, mlg.AWGNChannel(10), 4, fading=None).sample(2)
    sent = SLOT.grid(bits, np.arange(20))
    noise = SLOT.demodulate(y) - 10**0.5 * sent[:, None]
    assert mean_power(noise) == pytest.approx(1, abs=0.01)
    assert float(noise.abs().pow(4).mean()) == pytest.approx(2, abs=0.05)
    assert abs(noise.square().mean()) < 0.01
    assert abs((noise[:, 0] * noise[:, 1].conj()).mean()) < 0.02


def test_the_paths_are_rayleigh_with_the_standards_powers_and_jakess_spectrum():
    fading = Fading.drawn("TDLC300", 100, 4000, 4, np.random.default_rng(0))
    gains = torch.cat([fading.gains(frame, 2e-3, 5) for frame in range(4)], 1).numpy()
    assert np.mean(abs(gains) ** 2, (0, 1)) == pytest.approx(POWERS / POWERS.sum(), rel=0.05)
    flat = gains.sum(-1)
    correlation = (flat * flat[:, :1].conj()).mean(0)
    assert correlation == pytest.approx(j0(2 * np.pi * 100 * 2e-3 * np.arange(20)), abs=0.05)
    assert np.mean(abs(flat) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.01)


@pytest.mark.parametrize("doppler_hz", [0, 400, 5000])
def test_a_tone_meets_each_paths_own_delay_and_gain_at_each_sample(doppler_hz):
    fading = Fading.drawn("TDLC300", doppler_hz, 2, 4, np.random.default_rng(1))
    tone_mhz, count = 4.3, 4000
    x = torch.from_numpy(np.exp(2j * np.pi * tone_mhz / 15.36 * np.arange(count))).cfloat()
    turns = torch.from_numpy(np.exp(-2j * np.pi * tone_mhz * DELAYS_US)).cfloat()
    expected = (fading.gains(2, 1 / 15.36e6, count) @ turns) * x
    assert mean_power((fading.apply(x, 15.36, 2) - expected)[:, 100:-100]) < 1e-4


def test_fading_runs_on_into_a_retransmission_and_is_not_normalised():
    link = nr.Uplink(SLOT, mlg.AWGNChannel(60), 8, "TDLA30", doppler_hz=1)
    frame = Frame(link, 0, 0)
    first, second = (SLOT.demodulate(frame.received(n))[:, 0, 2, ::2] / 1e3 for n in (0, 1))
    assert mean_power(first - second) < 0.01
    assert first.abs().square().mean(1).std() > 0.5


def test_echoes_keep_the_mean_power_and_have_their_mean_delay():
    impulse = torch.zeros(1024, dtype=torch.complex64).index_fill(0, torch.tensor(512), 1)
    responses = through_echoes(impulse, 3000, 5.0, np.random.default_rng(0)).abs().square()
    profile = responses.mean(0).numpy()
    assert profile.sum() == pytest.approx(1, abs=0.03)
    assert profile @ (np.arange(len(profile)) - len(profile) // 2) == pytest.approx(5, abs=0.25)


class Tone(mlg.Channel):
    def __init__(self, snr_db, inr_db, bandwidth_mhz=1):
        super().__init__(snr_db)
        self.inr_db, self.bandwidth_mhz = inr_db, bandwidth_mhz

    def interference(self, rng, count):
        turns = 0.3 / self.bandwidth_mhz * np.arange(count)
        return self.interference_power**0.5 * np.exp(2j * np.pi * turns)


CAPTURE = np.random.default_rng(0).normal(size=(40_000, 2)) @ [1, 1j]


@pytest.mark.parametrize(
    "channel",
    [
        mlg.NakagamiChannel(-40, 10, 2),
        mlg.NakagamiChannel(-40, 10, 2).pulsed(0.2, 5).rotated(10),
        mlg.RadarChannel(-40, 10, sweep_mhz=1),
        mlg.RecordedChannel(CAPTURE, -40, 10),
        Tone(-40, 10),
    ],
    ids=lambda channel: type(channel).__name__,
)
@pytest.mark.parametrize("echo_us", [0, 3])
def test_the_inr_is_the_mean_power_in_the_sampled_band(channel, echo_us):
    y, _ = nr.Uplink(SLOT, channel, 8, None, echo_us=echo_us).sample(12 if echo_us else 4)
    assert mean_power(y) - 1 == pytest.approx(10, rel=0.25 if echo_us else 0.03)


def test_a_source_is_sampled_at_the_slots_rate():
    y, _ = nr.Uplink(SLOT, Tone(-40, 20), 1).sample(1)
    assert SLOT.demodulate(y)[0, 0].abs().mean((0, 1)).argmax() == 24 + 10
    with pytest.warns(UserWarning, match="replaces bandwidth_mhz=20"):
        nr.Uplink(SLOT, mlg.RadarChannel(0, 0, bandwidth_mhz=20))


def test_a_capture_that_is_shorter_than_a_frame_gets_a_warning():
    with pytest.warns(UserWarning, match="1000 samples repeat"):
        nr.Uplink(SLOT, mlg.RecordedChannel(CAPTURE[:1000], 0, 0))


def test_a_row_depends_only_on_the_seed_and_its_index():
    link = nr.Uplink(SLOT, mlg.RadarChannel(10, 10))
    (two, _), (one, _), (other, _) = link.sample(2, 5), link.sample(1, 5), link.sample(1, 6)
    assert torch.equal(two[:1], one)
    assert mean_power(other - one) > 1 < mean_power(two[1] - one)


def test_a_seed_keeps_its_samples():
    changing = {"rate_hz": (5000, 9000), "burst": (3, 9), "hop_mhz": 0.3, "pulse_error_db": -20}
    radar = mlg.RadarChannel(
        10, pulse_inr_db=30, shape="nlfm", rise_us=0.5, sweep_mhz=1, **changing
    )
    for channel, total in (
        (mlg.AWGNChannel(10), 225.99 + 1078.86j),
        (radar + mlg.NakagamiChannel(10, 0, 2), 1633.13 + 7640.74j),
    ):
        y, bits = nr.Uplink(SLOT, channel).sample(2, seed=7)
        assert complex(y[1, 1].cdouble().sum()) == pytest.approx(total, abs=0.1)
        assert bits.sum() == 29470


class OwnForward(mlg.AWGNChannel):
    def forward(self, x, generator=None):
        return x


@pytest.mark.parametrize(
    ("channel", "options", "message"),
    [
        (mlg.AWGNChannel(0).ofdm(64), {}, "own OFDM and fading"),
        (mlg.AWGNChannel(0).faded(), {}, "own OFDM and fading"),
        (OwnForward(0), {}, "must write interference"),
        (mlg.RecordedChannel(CAPTURE, 0, 0, add_noise=False), {}, "add_noise"),
        (mlg.AWGNChannel(0), {"antennas": 9}, "antennas must"),
        (mlg.AWGNChannel(0), {"fading": "TDLD30"}, "unknown fading"),
        (mlg.AWGNChannel(0), {"doppler_hz": -1}, "doppler_hz must"),
        (mlg.AWGNChannel(0), {"echo_us": np.nan}, "echo_us must"),
        (mlg.AWGNChannel(0), {"echo_doppler_hz": -1}, "echo_doppler_hz must"),
        (mlg.RadarChannel(0, 80), {}, "limit is 90"),
        (mlg.AWGNChannel(0), {"adc_headroom_db": 9}, "set adc_bits"),
        (None, {}, "Uplink takes"),
    ],
)
def test_a_link_that_cannot_be_is_refused(channel, options, message):
    with pytest.raises(ValueError, match=message):
        nr.Uplink(SLOT, channel, **options)


@pytest.mark.parametrize("echo_samples", [0, 3])
def test_fading_echoes_follow_jakess_spectrum_through_the_frames_and_keep_their_power(echo_samples):
    rate_mhz, doppler_hz = 0.002, 60  # a frame is then 20 samples
    echoes = FadingEchoes.drawn(echo_samples, doppler_hz, 300, 4, np.random.default_rng(0))
    carrier = torch.ones(20 + 2 * echo_margin(echo_samples), dtype=torch.complex64)
    gains = torch.cat([echoes.apply(carrier, rate_mhz, frame) for frame in range(4)], 1).numpy()
    assert np.mean(abs(gains) ** 2) == pytest.approx(1, abs=0.06)
    correlation = [(gains[:, lag:] * gains[:, : 80 - lag].conj()).mean() for lag in range(60)]
    assert correlation == pytest.approx(j0(2 * np.pi * doppler_hz * np.arange(60) / 2000), abs=0.07)


def test_echoes_start_from_the_still_ones_and_run_on_into_a_retransmission():
    class Carrier(Tone):
        def interference(self, rng, count):
            return np.full(count, self.interference_power**0.5, complex)

    still = nr.Uplink(SLOT, Carrier(-40, 60), 8)
    frames = (Frame(replace(still, echo_doppler_hz=x), 0, 0) for x in (0, 30))
    (first, second), (moving, later) = ([x.received(n) / 1e3 for n in (0, 1)] for x in frames)
    assert mean_power((moving - first)[:, :50]) < 1e-3 < 0.1 < mean_power((moving - first)[:, -50:])
    assert mean_power(later[:, 0] - moving[:, -1]) < 1e-3 < 0.1 < mean_power(second - first)


def test_a_link_without_moving_echoes_keeps_the_text_that_checkpoints_know_it_by():
    link = nr.Uplink(SLOT, mlg.AWGNChannel(0))
    assert repr(link).endswith("echo_us=0.3, adc_bits=None, adc_headroom_db=None)")
    assert repr(replace(link, echo_doppler_hz=3)).endswith("=None, echo_doppler_hz=3.0)")


def test_the_pulses_of_a_retransmission_do_not_follow_those_of_the_first_by_one_shift():
    """If they did, a seed's throughput would not approach the truth, however long it ran."""
    radar = mlg.RadarChannel(-40, pulse_inr_db=60, period_us=1000, sweep_mhz=0)
    link = nr.Uplink(SLOT, radar, 1, None, echo_us=0)

    def phase(y):
        return complex(torch.fft.fft(y[0].abs())[10].sgn())

    frames = (Frame(link, 0, row) for row in range(40))
    shifts = [phase(frame.received(1)) / phase(frame.received(0)) for frame in frames]
    assert abs(np.mean(shifts)) < 0.4


@pytest.mark.parametrize(("prbs", "true_db"), [(24, 17.4), (1, 24.2)])
def test_the_converters_headroom_refers_to_one_subcarrier(prbs, true_db):
    """Over the RMS of the samples it is more, since the signal fills only a part of the band."""
    slot, quiet = nr.Slot(prbs=prbs), mlg.AWGNChannel(15)
    y, _ = nr.Uplink(slot, quiet, 1, None).sample(1)
    saturating = mlg.RadarChannel(15, pulse_inr_db=80, sweep_mhz=0)
    clipped, _ = nr.Uplink(slot, saturating, 1, None, adc_bits=12, adc_headroom_db=15).sample(1)
    peak = float(clipped.real.max()) ** 2
    on_grid = mean_power(slot.demodulate(y)[..., slot.data_symbols, :])
    assert 10 * np.log10(peak / (on_grid / 2)) == pytest.approx(15, abs=0.1)
    assert 10 * np.log10(peak / (mean_power(y) / 2)) == pytest.approx(true_db, abs=0.15)
