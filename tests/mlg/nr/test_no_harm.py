"""Away from the links that they were made for, receivers are no worse than `pilots`."""

import math

import pytest
import torch

import mlg
from mlg import nr
from mlg.nr.receiver.steps import COVARIANCES
from mlg.nr.tdd import Tdd, TddFrame
from mlg.studies.uplink import suite
from mlg.studies.uplink.random_links import SOURCES, random_link

RECEIVERS = ["weighted", "symbol", "blanking", "wiener", "chirp", "template", "masks", "robust"]
PULSES = {"pulse_inr_db": 40, "width_us": 20, "rate_hz": 1650, "rise_us": 0.1}


def receiver(slot, name):
    return nr.Receiver(slot, name) if name in COVARIANCES else nr.Receiver(slot, "symbol", name)


def decoded(slot, name, y):
    return int(receiver(slot, name)(y)[1].sum())


def gain(link, name, rival, frames, transmissions=1):
    receivers = [receiver(link.slot, each) for each in (name, rival)]
    options = {"transmissions": transmissions, "max_frames": frames, "target_errors": None}
    own, other = nr.simulate(receivers, link, **options)
    return own.versus(other), other


@pytest.mark.parametrize("name", ["symbol", "robust"])
def test_a_fast_channel_is_followed_though_its_leakage_looks_like_a_pulse(name):
    slot = nr.Slot(mcs=22, dmrs_symbols=3)
    y, _ = nr.Uplink(slot, mlg.AWGNChannel(25), doppler_hz=1200).sample(3)
    assert decoded(slot, name, y) >= decoded(slot, "pilots", y) >= 57


def test_a_fast_channel_is_followed_under_pulses():
    slot = nr.Slot(prbs=8, mcs=16, dmrs_symbols=4)
    radar = mlg.RadarChannel(25, **PULSES, sweep_mhz=1)
    y, _ = nr.Uplink(slot, radar, doppler_hz=1200).sample(2)
    assert decoded(slot, "symbol", y) >= 36


@pytest.mark.parametrize("gap_db", [-math.inf, 30, 60])
@pytest.mark.parametrize("name", RECEIVERS)
def test_the_other_slots_of_tdd_do_not_matter(name, gap_db):
    link = nr.Uplink(nr.Slot(prbs=8), mlg.AWGNChannel(22))
    y = torch.stack([TddFrame(link, 0, row, Tdd(1, gap_db)).received() for row in range(2)])
    assert decoded(link.slot, name, y) == 8


def test_the_error_between_the_pilots_does_not_make_a_high_snr_worse():
    slot = nr.Slot(12, 30, 24, 2, 2)
    for snr_db in (40, 60):
        y, _ = nr.Uplink(slot, mlg.AWGNChannel(snr_db), 2, "TDLB100", 400).sample(10)
        assert decoded(slot, "pilots", y) >= 196


@pytest.mark.parametrize("name", ["pilots", *RECEIVERS])
def test_a_coarse_converter_without_noise_decodes(name):
    slot = nr.Slot(prbs=2, dmrs_symbols=3)
    y, _ = nr.Uplink(slot, mlg.AWGNChannel(60), 1, None, adc_bits=4).sample(1)
    assert decoded(slot, name, y) == 20


@pytest.mark.parametrize(("width", "period"), [(10, 25), (40, 100)])
@pytest.mark.parametrize("name", ["blanking", "chirp", "template", "robust"])
def test_dense_pulses_are_erased(name, width, period):
    slot = nr.Slot(mcs=2)
    y, _ = nr.Uplink(slot, mlg.AWGNChannel(10), 1).sample(1)
    noise = torch.randn(y.shape, dtype=y.dtype, generator=torch.Generator().manual_seed(0))
    y = y + (torch.arange(y.shape[-1]) % period < width) * 10**1.5 * y.std() * noise
    assert (decoded(slot, "pilots", y), decoded(slot, name, y)) == (0, 20)


@pytest.mark.parametrize("name", ["blanking", "wiener"])
def test_a_canceller_that_erases_the_pilots_is_overruled(name):
    radar = mlg.RadarChannel(18, **PULSES | {"width_us": 120, "sweep_mhz": 0.1, "offset_mhz": 1})
    difference, _ = gain(nr.Uplink(nr.Slot(prbs=8, mcs=10), radar, 1), name, "symbol", 3)
    assert difference.bler < 0.05


@pytest.mark.parametrize("name", ["blanking", "wiener"])
def test_dense_pulses_are_left_to_antennas_that_can_null_them(name):
    radar = mlg.RadarChannel(12, pulse_inr_db=28, width_us=3.3, period_us=66, sweep_mhz=2.5)
    link = nr.Uplink(nr.Slot(4, 15, 18, 2, 4), radar, 4, "TDLA30")
    assert gain(link, name, "pilots", 6)[0].bler < 0.05


@pytest.mark.parametrize(("echo_doppler_hz", "least"), [(0, 0.15), (100, 0.1), (1000, -0.02)])
def test_continuous_interference_gets_a_finer_covariance(echo_doppler_hz, least):
    link = suite.link_of("nakagami", 2, 40, echo_doppler_hz)
    link = nr.Uplink(nr.Slot(mcs=13), link.channel, echo_doppler_hz=echo_doppler_hz)
    difference, plain = gain(link, "symbol", "pilots", 4, transmissions=4)
    assert difference.throughput > least * plain.throughput


@pytest.mark.parametrize("shape", [{}, {"shape": "barker13", "width_us": 26}], ids=str)
def test_the_template_follows_moving_echoes(shape):
    radar = mlg.RadarChannel(15, **PULSES | shape, pulse_error_db=-25)
    link = nr.Uplink(nr.Slot(mcs=22), radar, echo_doppler_hz=100)
    difference, blanked = gain(link, "template", "blanking", 4)
    assert difference.bler < -blanked.bler / 3


def test_robust_leaves_pulses_that_do_not_repeat_to_the_masks():
    radar = mlg.RadarChannel(13, **PULSES, shape="nlfm", sweep_mhz=2, hop_mhz=1.5)
    link = nr.Uplink(nr.Slot(mcs=22), radar)
    y, bits = link.sample(2)
    signs = 1 - 2.0 * torch.from_numpy(link.slot.code.encode(bits.flatten(0, 1).byte().numpy(), 0))
    robust, template = (
        torch.nn.functional.softplus(signs * receiver(link.slot, name).llr(y).flatten(0, 1)).mean()
        for name in ("robust", "template")
    )
    assert robust < template


def test_the_masks_do_not_distort_256_qam():
    radar = mlg.RadarChannel(34, pulse_inr_db=45, width_us=4, rate_hz=3000, sweep_mhz=80)
    link = nr.Uplink(nr.Slot(7, 30, 27, 2, 3), radar, 1, None)
    assert gain(link, "masks", "symbol", 3)[0].bler <= 0.02


def small_links():
    """For each source, its first random link that is quick to simulate."""
    for first in range(len(SOURCES)):
        numbers = range(first, 10_000, len(SOURCES))
        yield next(x for x in numbers if size(random_link(x).link) <= 6)


def size(link):
    return link.slot.prbs * link.antennas * link.slot.spacing_khz / 15


@pytest.mark.slow
@pytest.mark.parametrize("number", list(small_links()))
def test_on_random_links_no_receiver_loses_to_pilots(number):
    drawn = random_link(number)
    receivers = [receiver(drawn.link.slot, name) for name in RECEIVERS]
    for name, own in zip(RECEIVERS, drawn.versus_pilots(receivers, 2, seed=0), strict=True):
        if own.throughput < -0.03:
            [again] = drawn.versus_pilots([receiver(drawn.link.slot, name)], 24, seed=1)
            assert again.throughput_high > -0.03, name


@pytest.mark.parametrize("row", ["robust+wiener", ["robust", "wiener"], "template+masks+wiener"])
def test_a_row_may_be_joined_or_listed(row):
    kinds = [type(each).__name__ for each in nr.Receiver(nr.Slot(), "symbol", row).canceller]
    assert kinds == ["TemplateCanceller", "MaskCanceller", "WienerCanceller"]
