"""`clean` on wanted signals that are not white and steady, and on pulses that are dense."""

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

import mlg

CANCELLERS = ["blanking", "wiener", "chirp", "template"]
TIMES = np.arange(50_000)
AMPLITUDE = 10**1.5  # of a pulse that is 30 dB up


def noise(count=TIMES.size, seed=0):
    return np.random.default_rng(seed).normal(size=(count, 2)) @ [1, 1j] / 2**0.5


def fall_db(wanted, pulses, canceller):
    """What is lost of the wanted signal counts as left of the pulses."""
    left = mlg.clean(wanted + pulses, canceller).numpy() - wanted
    return 10 * np.log10(np.sum(abs(pulses) ** 2) / np.sum(abs(left) ** 2))


def chirps(period, width, rate):
    phases = np.random.default_rng(1).random(TIMES.size)[TIMES // period]
    cycles = rate / 2 * (TIMES % period - width / 2) ** 2 + phases
    return AMPLITUDE * (TIMES % period < width) * np.exp(2j * np.pi * cycles)


def coloured(share):
    return scipy.signal.fftconvolve(noise(seed=2), scipy.signal.firwin(1001, share), "same")


WANTED = {
    "padded": lambda: np.r_[noise(), np.zeros(60_000)],
    "with gaps": lambda: noise() * (TIMES % 17_000 < 6000),
    "bursty": lambda: noise() * np.where(TIMES // 5000 % 3 == 1, 100, 1),
    "coloured": lambda: noise() + 30 * coloured(0.1),
    "narrowband": lambda: noise() + 150 * coloured(0.004),
    "beside a carrier": lambda: noise() + 10 * np.exp(0.23j * TIMES),
    "beating": lambda: noise() + 10 * np.exp(0.23j * TIMES) + 10 * np.exp(0.2325j * TIMES),
    "an offset, padded": lambda: np.r_[noise() + 10, np.zeros(20_000)],
}


@pytest.mark.parametrize("wanted", WANTED)
@pytest.mark.parametrize("canceller", CANCELLERS)
def test_a_signal_without_pulses_stays_as_it_is(canceller, wanted):
    y = WANTED[wanted]()
    assert np.array_equal(mlg.clean(y, canceller), y)


@settings(max_examples=15)
@given(st.integers(0, 30_000), st.integers(1000, 20_000), st.integers(0, 30_000))
def test_padding_of_any_length_changes_nothing(before, length, after):
    y = np.pad(noise(length), (before, after))
    assert np.array_equal(mlg.clean(y), y)


@pytest.mark.parametrize("canceller", CANCELLERS)
def test_zeros_within_a_pulse_stay_zero(canceller):
    y = (noise() + chirps(4000, 300, 0.001)) * (abs(TIMES - 8150) > 30)
    assert not mlg.clean(y, canceller).numpy()[y == 0].any()


@pytest.mark.parametrize("period", [25, 60, 90, 120])
@pytest.mark.parametrize("repeating", [True, False])
@pytest.mark.parametrize("canceller", ["blanking", "template"])
def test_dense_pulses_fall_as_far_as_with_a_plain_threshold(canceller, repeating, period):
    """Erasing leaves the signal's own power, 30 dB down, and a sample more at each edge 0.8 dB."""
    pulses = chirps(period, 10, 0.05)
    if not repeating:
        pulses = pulses * noise(seed=3)
    assert fall_db(noise(), pulses, canceller) > 28.5


@pytest.mark.parametrize("radians", [0, 0.3], ids=["offset", "carrier"])
@pytest.mark.parametrize(("canceller", "least_db"), [("template", 40), ("wiener", 26)])
def test_a_carrier_hides_no_pulse_and_stays(canceller, least_db, radians):
    wanted = noise() + 10 * np.exp(1j * radians * TIMES)
    assert fall_db(wanted, chirps(3000, 300, 0.001), canceller) > least_db
