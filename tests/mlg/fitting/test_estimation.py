import numpy as np
import pytest
import torch

import mlg


def residuals(count, inr_db, m, seed=0):
    channel = mlg.NakagamiChannel(0, inr_db, m)
    return channel(np.zeros(count, complex), torch.Generator().manual_seed(seed)).numpy()


@pytest.mark.slow
@pytest.mark.parametrize(("inr_db", "m", "degrees"), [(10, 0.5, 31), (10, 2, -20), (20, 5, 44)])
def test_everything_is_recovered_in_real_units(inr_db, m, degrees):
    samples = residuals(200_000, inr_db, m) * 3e-4 * np.exp(1j * np.radians(degrees))
    found = mlg.estimate_interference(samples, noise_power=None, rotation_deg=None)
    for name, true in [
        ("m", m),
        ("inr_db", inr_db),
        ("noise_power", 9e-8),
        ("rotation_deg", degrees),
    ]:
        assert abs(getattr(found, name) - true) < 4 * getattr(found, f"{name}_error"), name
    assert found.m_error < 0.03 * m


@pytest.mark.slow
def test_standard_errors_match_the_spread_over_seeds():
    found = [mlg.estimate_interference(residuals(2000, 8, 2, seed)) for seed in range(30)]
    for name, true in [("m", 2), ("inr_db", 8)]:
        scores = [(getattr(f, name) - true) / getattr(f, f"{name}_error") for f in found]
        assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_ten_thousand_pilots_cost_exact_ml_under_one_percent():
    qam, truth = mlg.Constellation.qam(64), mlg.NakagamiChannel(30, 20, 5)
    belief = mlg.estimate_interference(residuals(10_000, 20, 5)).channel(30)
    assert 0.4640 < mlg.sep(mlg.MLDetector(qam, belief), truth).value < 1.01 * 0.4640


def test_gaussian_samples_do_not_fix_the_noise_floor():
    found = mlg.estimate_interference(residuals(20_000, 10, 1), noise_power=None)
    assert found.noise_power_error > 0.1 * found.noise_power


@pytest.mark.parametrize("samples", [[1j] * 3, [0j] * 20, [np.nan] * 20, [1e9j] * 20])
def test_bad_samples_are_refused(samples):
    with pytest.raises(ValueError, match=r"samples|finite"):
        mlg.estimate_interference(samples)
