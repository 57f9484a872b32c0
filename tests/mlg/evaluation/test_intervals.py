"""Intervals on bursts and heavy tails, and the checks of what a user's channel declares."""

import math
import warnings

import numpy as np
import pytest
import torch
from scipy import stats

import mlg

QPSK = mlg.Constellation.qam(4)
RARE = mlg.NakagamiChannel(8, 5, 2).pulsed(1e-3, 1000)


class Copied(mlg.Channel):
    """Markov pulses of which mlg knows only the draws."""

    def __init__(self, snr_db, inr_db, share=1e-3, span=1000, declared=1000, excess_db=0):
        super().__init__(snr_db)
        self.inr_db, self.declared = inr_db, declared
        self.pulses = mlg.NakagamiChannel(0, inr_db - excess_db, 2).pulsed(share, span)

    @property
    def memory_length(self):
        return self.declared

    def interference(self, rng, count):
        return self.pulses.interference(rng, count)


class Periodic(mlg.Channel):
    memory_length = 1000

    def interference(self, rng, count):
        on = (rng.integers(1000) + np.arange(count)) % 1000 < 50
        return on * rng.normal(0, 5, 2 * count).view(complex)


class Stable(mlg.Channel):
    def interference(self, rng, count):
        angle, w = np.pi * (rng.random(2 * count) - 0.5), rng.exponential(size=2 * count)
        x = np.sin(1.2 * angle) / np.cos(angle) ** (1 / 1.2) * (np.cos(0.2 * angle) / w) ** (-1 / 6)
        return 0.2 * x.view(complex)


def runs(channel, count=20):
    detector = mlg.EuclideanDetector(QPSK, channel)
    return (
        [mlg.simulate(detector, channel, seed=seed, max_trials=2**17) for seed in range(count)],
        [mlg.simulate_gmi(detector, channel, seed=seed, trials=2**16) for seed in range(count)],
    )


def held(found, truth):
    return np.mean([run.low <= truth <= run.high for run in found])


@pytest.mark.slow
@pytest.mark.parametrize("channel", [RARE, Copied(8, 5)], ids=["built in", "a user's"])
def test_rare_long_bursts(channel):
    detector, (seps, rates) = mlg.EuclideanDetector(QPSK, RARE), runs(channel)
    assert held(seps, mlg.sep(detector, RARE)) >= 0.85
    assert held(rates, mlg.gmi(detector, RARE)) >= 0.85
    if channel is RARE:  # the density of one sample makes them narrow too
        assert np.median([run.high - run.low for run in rates]) < 0.2


@pytest.mark.slow
def test_periodic_pulses_get_an_interval_as_wide_as_their_spread():
    twin = mlg.GaussianMixtureChannel(8, 10 * math.log10(2.5), [0.95, 0.05], [0, 1])
    detector, (seps, rates) = mlg.EuclideanDetector(QPSK, twin), runs(Periodic(8))
    for found, name, truth in ((seps, "sep", mlg.sep), (rates, "gmi", mlg.gmi)):
        assert held(found, truth(detector, twin)) >= 0.85
        spread = 2 * 1.96 * np.std([getattr(run, name) for run in found])
        assert np.median([run.high - run.low for run in found]) < 3 * spread


@pytest.mark.slow
def test_a_tail_without_a_variance():
    """The truths are integrals of the characteristic function, from benchmarks/intervals.py."""
    seps, rates = runs(Stable(8))
    assert held(seps, 0.06687) >= 0.85
    assert held(rates, 0.9136) >= 0.85
    assert np.median([run.high for run in rates]) < 1.5  # of 2: it still says something


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"share": 0.1, "span": 5000, "declared": 0}, "no memory_length"),
        ({"share": 0.1, "span": 5000, "declared": 10}, "longer than its memory_length"),
        ({"share": 0.1, "span": 20, "excess_db": 10}, "10 dB less power than its inr_db"),
        ({"share": 1, "declared": 0, "excess_db": -3}, "3 dB more power than its inr_db"),
    ],
)
def test_a_channel_that_is_not_what_it_declares_is_named(options, named):
    channel = Copied(8, 15, **options)
    with pytest.warns(UserWarning, match=named):
        mlg.simulate(mlg.EuclideanDetector(QPSK, channel), channel, max_trials=100)


@pytest.mark.parametrize(
    "channel",
    [
        Copied(8, 5),
        Copied(8, -30, 1, declared=0),
        Copied(8, 9, 1e-4, None, 0),
        Periodic(8),
        Stable(8),
    ],
    ids=repr,
)
def test_an_honest_channel_is_not(channel):
    with warnings.catch_warnings(action="error"):
        mlg.simulate(mlg.EuclideanDetector(QPSK, channel), channel, max_trials=100)


class Echo(mlg.Detector):
    """Each symbol has one of two amplitudes of interference; the sample 300 back tells which."""

    has_memory, memory_span = True, 400

    def __init__(self, constellation, channel, share=1.0):
        super().__init__(constellation, channel)
        self.share = torch.nn.Parameter(torch.tensor(share))

    def logits(self, y):
        earlier = torch.nn.functional.pad(y, (300, 0))[..., : y.shape[-1]]
        return -self.residuals(y - self.share * 100 * earlier.real.sign()).abs().square()


class Repeating(mlg.Channel):
    memory_length = 300

    def interference(self, rng, count):
        return np.resize(100.0 * rng.choice([-1, 1], 300), count)


def test_evaluators_and_training_honour_a_detectors_span():
    channel = Repeating(20)
    detector = Echo(QPSK, channel)
    assert mlg.simulate(detector, channel, max_trials=20_000).errors == 0
    assert mlg.simulate_gmi(detector, channel, trials=20_000).gmi == pytest.approx(2)
    assert mlg.simulate_coded(detector, channel, max_blocks=20).errors == 0
    trained = mlg.models.train(Echo(QPSK, channel, 0.5), steps=120, learning_rate=0.03)
    assert trained.share.item() > 0.9


def test_the_sep_on_pulses_is_binomial_without_memory_in_the_detector():
    run = mlg.simulate(mlg.EuclideanDetector(QPSK, RARE), RARE, target_errors=None, max_trials=9999)
    exact = stats.binomtest(run.errors, 9999).proportion_ci()
    assert (run.low, run.high) == pytest.approx(exact)


def test_a_channel_whose_code_has_no_module_is_checked_too():
    class Loose(mlg.NakagamiChannel):
        interference = eval("lambda self, rng, count: rng.normal(size=count)", {})

    with pytest.warns(UserWarning, match="inr_db"):
        mlg.simulate(mlg.EuclideanDetector(QPSK, RARE), Loose(8, 20, 2), max_trials=100)
