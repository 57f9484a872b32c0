import itertools

import mpmath as mp
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import mlg
from mlg.kernels.density import evaluate

ORIGIN = mlg.Constellation([0, 1])  # the first logit is ln f of y itself
channels = st.builds(
    mlg.NakagamiChannel, st.just(0), st.floats(-40, 60), st.floats(-1, 2).map(lambda x: 10**x)
)


def log_f(kind, channel, y, **options):
    return kind(ORIGIN, channel, **options).logits(y)[..., 0]


@pytest.mark.parametrize(("dtype", "tol"), [(torch.complex128, 1e-6), (torch.complex64, 1e-3)])
def test_reference_log_likelihoods(reference, detectors, dtype, tol):
    for row, (name, kind) in itertools.product(reference("log_likelihood"), detectors.items()):
        y = torch.tensor(complex(row["residual_re"], row["residual_im"]), dtype=dtype)
        value = log_f(kind, mlg.NakagamiChannel(0, row["inr_db"], row["m"]), y)
        assert value.dtype == y.real.dtype
        assert value.item() == pytest.approx(row[name], rel=tol, abs=tol), (name, row)


@given(channels, st.floats(-3, 1.5), st.floats(0, 6.3), st.sampled_from([0, 1, 2, 7]))
def test_closed_forms_across_the_limits(channel, log_radius, angle, terms):
    m, power = mp.mpf(channel.m), mp.mpf(channel.interference_power)
    r, beta = 10**log_radius * mp.sqrt(1 + power), 1 + m / power
    y = complex(r * mp.expj(angle))

    def term(k):
        weight = (-1) ** k * mp.exp(-mlg.phase_variance(channel.m) * k * k / 2) * mp.cos(k * angle)
        size = mp.gamma(m + k / 2) * r**k / (2 * beta ** (m + k / 2) * mp.factorial(k))
        return (2 if k else 1) * weight * size * mp.hyp1f1(m + k / 2, k + 1, r * r / beta)

    def g(u):
        return (m / power / beta) ** (m / 2) * mp.exp(-u * u) * mp.hyp1f1(m / 2, 0.5, u * u / beta)

    series = 2 * (m / power) ** m / mp.gamma(m) * mp.exp(-r * r) * sum(map(term, range(terms + 1)))
    ring = mp.exp(-r * r - power) * mp.besseli(0, 2 * mp.sqrt(power) * r)
    for value, density in [
        (log_f(mlg.MLGDetector, channel, y, terms=terms), series),
        (log_f(mlg.MLDetector, channel, y), g(y.real) * g(y.imag)),
        (log_f(mlg.CAIDetector, channel, y), ring),
    ]:
        assert value.item() == pytest.approx(float(mp.log(density / mp.pi)), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(("inr_db", "m"), [(-10, 0.3), (8, 0.5), (12, 2), (15, 100)])
def test_densities_integrate_to_one(kind, inr_db, m):
    ticks = np.arange(-45, 45, 0.3)
    density = log_f(kind, mlg.NakagamiChannel(0, inr_db, m), ticks[:, None] + 1j * ticks).exp()
    assert density.sum().item() * 0.3**2 == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_values_and_gradients_are_finite_at_the_limits(kind, dtype):
    for snr_db, inr_db, m in itertools.product([-40, 60], [-40, 60], [0.1, 100]):
        points = torch.tensor([[0.0, 0], [1, 1]], dtype=torch.float64, requires_grad=True)
        y = torch.tensor([0, 1e-30, 1, 1e3j, -1e6 + 1e6j, 1e15, 1e30j], dtype=dtype)
        detector = kind(mlg.Constellation(points), mlg.NakagamiChannel(snr_db, inr_db, m))
        logits = detector.logits(y.requires_grad_())
        gradients = torch.autograd.grad(logits, (y, points), torch.ones_like(logits))
        for values in (logits, *gradients, detector.llr(y)):
            assert values.isfinite().all()
        with torch.no_grad():
            assert detector.llr(y).isfinite().all()


def test_gradcheck_in_samples_and_points(kind):
    channel = mlg.NakagamiChannel(10, 8, 2.5)
    points = torch.tensor([[0.0, 0], [1, 0.3], [-0.4, 1]], dtype=torch.float64, requires_grad=True)
    y = torch.tensor([0, 0.3 - 2j, 9 + 4j], dtype=torch.complex128, requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda y, points: kind(mlg.Constellation(points), channel).logits(y), (y, points)
    )


@given(channel=channels)
def test_kernel_matches_torch_and_its_curvature_bounds_hold(kind, channel):
    density, rng = kind(ORIGIN, channel).residual_density(), np.random.default_rng(0)
    y = 10 ** rng.uniform(-4, 5, 2000) * np.exp(2j * np.pi * rng.random(2000))
    value = density.log_prob(torch.tensor(y.real), torch.tensor(y.imag))
    assert np.allclose(evaluate(density.compiled, y), value, rtol=1e-11, atol=1e-11)
    # Chords that lead outwards from y, along u and along v.
    length = abs(y) * 10 ** rng.uniform(-2, 1, len(y))
    for near, way in ((y.real, np.sign(y.real)), (y.imag, 1j * np.sign(y.imag))):
        start, middle, end = (evaluate(density.compiled, y + t * length * way) for t in (0, 0.5, 1))
        mantissa, exponent = np.frexp(
            1 + density.scale * abs(near if density.separable else y) ** 2
        )
        bend = density.compiled.bend[8 * (exponent - 1) + (16 * mantissa - 8).astype(int)]
        above, below = bend.T * length**2 / 8 + 1e-6
        bulge = middle - (start + end) / 2
        assert ((-below <= bulge) & (bulge <= above)).all()
