import functools

import numpy as np
import pytest
import torch

import mlg
from mlg import nr

SLOT = nr.Slot(prbs=8)
CANCELLERS = ["blanking", "wiener", "chirp", "template"]
PULSES = {"pulse_inr_db": 40, "rate_hz": 1650, "sweep_mhz": 1.5, "rise_us": 0.5, "shape": "nlfm"}


def radar(snr_db=18, **changes):
    return mlg.RadarChannel(snr_db, **PULSES | changes)


def samples(channel, rows=1, slot=SLOT, **options):
    """With the interference and without it. All else is the same."""
    clear = nr.Uplink(slot, mlg.AWGNChannel(channel.snr_db), **options)
    return nr.Uplink(slot, channel, **options).sample(rows)[0], clear.sample(rows)[0]


def failures(y, *steps):
    return int((~nr.Receiver(SLOT, *steps)(y)[1]).sum())


def level_db(x, reference):
    return float(10 * (x.abs().square().mean() / reference.abs().square().mean()).log10())


@pytest.mark.parametrize(
    ("slot", "snr_db", "fading", "doppler_hz", "antennas"),
    [
        (nr.Slot(), 30, "TDLC300", 100, 1),
        (nr.Slot(prbs=1, mcs=27, mcs_table=2), 40, "TDLA30", 1000, 1),
        (nr.Slot(prbs=11, spacing_khz=15, mcs=2), 60, "TDLB100", 400, 2),
        (nr.Slot(prbs=4, spacing_khz=60), -10, None, 0, 4),
    ],
)
@pytest.mark.parametrize("name", CANCELLERS)
def test_a_faded_signal_is_not_taken_for_interference(
    name, slot, snr_db, fading, doppler_hz, antennas
):
    y, _ = nr.Uplink(slot, mlg.AWGNChannel(snr_db), antennas, fading, doppler_hz).sample(2)
    assert level_db(mlg.clean(y, name) - y, y) < -30


def test_slots_that_are_switched_on_and_off_are_no_pulses():
    slot = nr.Slot()
    y, noise = (nr.Uplink(slot, mlg.AWGNChannel(snr_db), 1).sample(1)[0] for snr_db in (30, -40))
    y = y.where(torch.arange(y.shape[-1]) // slot.samples % 5 == 4, noise)
    assert level_db(mlg.clean(y, "blanking") - y, y) < -30


@pytest.mark.parametrize("name", CANCELLERS)
def test_each_canceller_removes_most_of_a_pulse_at_any_scale(name):
    y, clear = samples(radar())
    assert level_db(mlg.clean(1e-20 * y, name) * 1e20 - clear, y - clear) < -12


@pytest.mark.parametrize(
    ("changes", "most_db"),
    [
        ({}, -28),
        ({"pulse_inr_db": 90}, -70),
        ({"shape": "barker13", "sweep_mhz": 0, "width_us": 26}, -28),
        ({"pulse_error_db": -20, "width_us": 40}, -24),
        ({"hop_mhz": 0.003}, -26),  # a drift of a sixteenth of a cycle over a pulse
    ],
    ids=str,
)
def test_the_template_goes_far_below_what_erasing_leaves(changes, most_db):
    """Erasing a pulse of 40 dB leaves the signal's own 15 dB, so −25 dB at best."""
    y, clear = samples(radar(**changes), slot=nr.Slot(), fading=None)
    assert level_db(mlg.clean(y) - clear, y - clear) < most_db


def test_a_long_row_is_cleaned_in_pieces_without_seams():
    y = mlg.RadarChannel(0, pulse_inr_db=40, period_us=151.3, rise_us=0.3).draw_disturbance(
        80_000, 0
    )
    cleaned = mlg.clean(y, longest_pulse=256)
    assert (cleaned.shape, cleaned.dtype) == ((80_000,), torch.complex128)
    assert cleaned.abs().max() < 6


@pytest.mark.parametrize(
    "y", [np.zeros(5000, complex), np.ones(1, complex), np.zeros((2, 0), complex)]
)
@pytest.mark.parametrize("name", CANCELLERS)
def test_trivial_samples_stay_as_they_are(name, y):
    assert np.array_equal(mlg.clean(y, name), y)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones(9),), "complex samples"),
        ((np.ones((900, 2), complex),), "put time last"),
        ((np.full(9, np.nan * 1j),), "must be finite"),
        ((np.ones(9, complex), "notch"), "unknown canceller"),
        ((np.ones(9, complex), "robust"), "only in a 5G receiver; here, take one of"),
        ((np.ones(9, complex), "template+wiener"), "only in a 5G receiver"),
        ((np.ones(9, complex), np.mean), "a canceller is one of"),
    ],
)
def test_bad_arguments_of_clean_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        mlg.clean(*arguments)


@functools.cache
def under(name):
    second = radar(shape="barker7", sweep_mhz=0, rate_hz=1100)
    channel, options = {
        "one": (radar(), {}),
        "two": (radar() + second, {}),
        "90 dB": (radar(pulse_inr_db=90), {}),
        "hopping": (radar(hop_mhz=0.5), {}),
        "clipped": (radar(pulse_inr_db=50), {"adc_bits": 10, "adc_headroom_db": 15}),
    }[name]
    return nr.Uplink(SLOT, channel, 1, None, **options).sample(2)[0]


def test_a_covariance_for_each_symbol_sees_the_pulses():
    y, _ = samples(radar(15), rows=2, fading=None)
    assert failures(y, "symbol") <= 4 < 15 <= failures(y, "pilots")


def test_weights_recover_much_of_that_and_leave_a_link_without_pulses_alone():
    y, clear = samples(radar(15), rows=2, fading=None)
    assert failures(y, "weighted") < failures(y, "pilots") / 2
    plain, weighted = (nr.Receiver(SLOT, name).llr(clear) for name in ("pilots", "weighted"))
    assert (plain != weighted).float().mean() < 0.02


def test_a_pulse_on_the_pilots_hardly_harms_the_channel_estimate():
    y, clear = samples(radar(20, rate_hz=2000), doppler_hz=10)
    y = clear + (y - clear).roll(
        SLOT.samples * 5 // 28 - int((y - clear)[0, 0, : SLOT.samples].abs().argmax()), -1
    )
    truth = nr.Receiver(SLOT).estimate_channel(SLOT.demodulate(clear[0])).h
    plain, protected = (
        nr.Receiver(SLOT, name).estimate_channel(SLOT.demodulate(y[0])).h
        for name in ("pilots", "symbol")
    )
    assert level_db(protected - truth, truth) < -20 < -10 < level_db(plain - truth, truth)


@pytest.mark.parametrize("name", ["one", "two", "90 dB"])
def test_the_template_receiver_loses_no_block_to_pulses_that_repeat(name):
    assert failures(under(name), "symbol", "template") == 0


@pytest.mark.parametrize("name", ["hopping", "clipped"])
@pytest.mark.parametrize("canceller", CANCELLERS)
def test_a_canceller_that_cannot_help_stands_aside(canceller, name):
    assert failures(under(name), "symbol", canceller) <= failures(under(name), "symbol")


def test_decoded_blocks_sharpen_the_template(monkeypatch):
    """At first the template holds the mean of the wanted signal too, which is above the noise."""
    slot = nr.Slot(prbs=8, mcs=28)
    y, _ = samples(
        radar(24, pulse_inr_db=50, rate_hz=700, width_us=30), 3, slot, antennas=1, fading=None
    )
    receiver = nr.Receiver(slot, "symbol", "template")
    lost = int((~receiver(y)[1]).sum())
    monkeypatch.setattr("mlg.nr.receiver.cancelling._ROUNDS", 1)
    assert 2 * lost < int((~receiver(y)[1]).sum())


@pytest.mark.parametrize("steps", [("symbol",), *(("symbol", x) for x in CANCELLERS)], ids=str)
def test_without_interference_the_llrs_carry_what_those_of_pilots_do(steps):
    y, bits = nr.Uplink(SLOT, mlg.AWGNChannel(9)).sample(1)
    signs = 1 - 2.0 * torch.from_numpy(SLOT.code.encode(bits[0].numpy().view(np.uint8), 0))
    own, plain = (
        torch.nn.functional.softplus(signs * nr.Receiver(SLOT, *x).llr(y)[0]).mean()
        for x in (steps, ())
    )
    assert own < 1.02 * plain  # 0.2 dB would add 4 %
    assert not nr.Receiver(SLOT, *steps)(0 * y)[1].any()


class Notch(mlg.Canceller):
    """For a tone in the middle of the band."""

    def estimate(self, r, variance):
        seen = variance < 1e9
        return r.sum(-1, keepdim=True) / seen.sum(-1, keepdim=True), variance * seen / r.shape[-1]


class Offset(mlg.Channel):
    memory_length = 1e4

    def interference(self, rng, count):
        return np.full(count, 100 * np.exp(2j * np.pi * rng.random()))


def test_a_users_canceller_serves_the_uplink_clean_and_the_symbol_link():
    channel = Offset(15)
    y, clear = samples(channel, antennas=1, fading=None)
    assert level_db(mlg.clean(y, Notch()) - clear, clear) < -30
    assert failures(y, "scalar", Notch()) == 0 < failures(y, "scalar")
    detector = mlg.CancellingDetector(mlg.Constellation.qam(4), channel, canceller=Notch())
    assert mlg.simulate(detector, channel, max_trials=20_000).sep < 1e-3
    assert torch.equal(mlg.clean(y, detector), mlg.clean(y, Notch))


@pytest.mark.slow
def test_the_template_cancels_on_the_symbol_link_through_the_prefixes():
    link = mlg.RadarChannel(20, 24, 20, 83, 0, shape="frank64", rise_us=0.2).ofdm(64, 16)
    detector = mlg.CancellingDetector(mlg.Constellation.qam(16), link, 3, "template")
    sent = torch.randint(16, (2**14,), generator=torch.Generator().manual_seed(0))
    y = link(detector.constellation(sent), torch.Generator().manual_seed(1))
    assert (detector(y) != sent).double().mean() < 0.01


def test_the_adc_has_even_levels_and_their_quantisation_noise():
    options = {"antennas": 1, "fading": None, "adc_bits": 6, "adc_headroom_db": 12}
    y, clear = samples(radar(20, pulse_inr_db=90), **options)
    step = float(y.real.max()) / 31.5
    assert torch.view_as_real(y).unique().numpy() == pytest.approx(
        step * np.arange(-31.5, 32), rel=1e-5
    )
    exact, _ = nr.Uplink(SLOT, mlg.AWGNChannel(20), 1, None).sample(1)
    assert float((clear - exact).abs().square().mean()) == pytest.approx(step**2 / 6, rel=0.05)
