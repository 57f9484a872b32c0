import numpy as np
import pytest
import torch
from scipy import stats

import mlg

N = 200_000


def interference(channel):
    return channel.interference(np.random.default_rng(0), N)


def draw(channel, count=N, seed=0):
    silence = torch.zeros(count, dtype=torch.complex128)
    return channel(silence, generator=torch.Generator().manual_seed(seed))


def nakagami_phase_cdf(theta, m):
    """Under the density ∝ |sin 2θ|^(m−1), sin²θ is Beta(m/2, m/2) in each quadrant."""
    quadrant, within = np.divmod(theta, np.pi / 2)
    return (quadrant + stats.beta.cdf(np.sin(within) ** 2, m / 2, m / 2)) / 4


@pytest.mark.parametrize("phase", ["nakagami", "gaussian", "uniform"])
@pytest.mark.parametrize("m", [0.3, 1, 2, 100])
def test_envelope_and_phase_follow_their_distributions(phase, m):
    samples = interference(mlg.NakagamiChannel(0, 10, m, phase))
    angle = np.angle(samples) % (2 * np.pi)
    normal, turns = stats.norm(np.pi, mlg.phase_variance(m) ** 0.5), 2 * np.pi * np.arange(-3, 4)
    cdf = {
        "nakagami": lambda t: nakagami_phase_cdf(t, m),
        "gaussian": lambda t: (normal.cdf(t[:, None] + turns) - normal.cdf(turns)).sum(axis=1),
        "uniform": lambda t: t / (2 * np.pi),
    }[phase]
    assert stats.kstest(abs(samples), stats.nakagami(m, scale=10**0.5).cdf).pvalue > 1e-4
    assert stats.kstest(angle, cdf).pvalue > 1e-4
    assert stats.spearmanr(abs(samples), abs(np.sin(2 * angle))).pvalue > 1e-4


def test_constant_amplitude():
    samples = interference(mlg.ConstantAmplitudeChannel(0, 20))
    assert np.allclose(abs(samples), 10)
    assert stats.kstest(np.angle(samples), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-4


def test_noise_is_white_with_unit_power():
    noise = draw(mlg.AWGNChannel(0)).numpy()
    assert stats.kstest(noise.view(float), stats.norm(scale=0.5**0.5).cdf).pvalue > 1e-4
    assert abs(np.fft.ifft(abs(np.fft.fft(noise)) ** 2)[1:] / N).max() < 5 / N**0.5


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_signal_is_scaled_and_keeps_its_shape_and_precision(dtype):
    channel, x = mlg.NakagamiChannel(20, 0, 2), torch.full((2, 3), 1j, dtype=dtype)
    y = channel(x, generator=torch.Generator().manual_seed(0))
    assert y.dtype == dtype
    assert torch.allclose(y, 10j + draw(channel, 6).reshape(2, 3).to(dtype))


def test_draws_depend_on_the_generator_alone():
    channel = mlg.NakagamiChannel(0, 0, 2)
    state, first = torch.get_rng_state(), draw(channel)
    assert torch.equal(draw(channel), first)
    assert not torch.equal(draw(channel, seed=1), first)
    assert torch.equal(torch.get_rng_state(), state)


@pytest.mark.parametrize(
    "bad", [{"m": 0.09}, {"m": 101}, {"snr_db": 61}, {"inr_db": np.nan}, {"phase": "x"}, {"m": "2"}]
)
def test_limits_hold_when_built_and_when_changed(bad):
    ((name, value),) = bad.items()
    with pytest.raises(ValueError, match=name):
        mlg.NakagamiChannel(**{"snr_db": 0, "inr_db": 0, "m": 1} | bad)
    with pytest.raises(ValueError, match=name):
        setattr(mlg.NakagamiChannel(0, 0, 1), name, value)
