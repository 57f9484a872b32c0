"""The covariance of each OFDM symbol, and its whitening."""

import numpy as np
import pytest
import torch

from mlg import nr
from mlg.nr.receiver import symbol_covariance
from mlg.nr.receiver.matrices import whitening


@pytest.mark.parametrize("prbs", [1, 2, 5])
def test_smoothing_over_prbs_keeps_a_constant_covariance(prbs):
    assert torch.allclose(symbol_covariance._smoothed(torch.ones(3, prbs), 1), torch.ones(()))


def test_the_covariance_of_a_hit_symbol_is_unbiased_on_one_prb():
    """Noise 10 dB up in one OFDM symbol, and no signal. The fit allows for 12/11 by design."""
    slot, generator = nr.Slot(prbs=1), torch.Generator().manual_seed(0)
    y = 10**0.5 * torch.randn(1, 4000, 12, dtype=torch.complex64, generator=generator)
    quiet = torch.ones(1, 1, 1, 1, 1, dtype=torch.complex128)
    fitted = symbol_covariance.fitted(slot, y, torch.full_like(y, 1e-4), quiet)
    assert float(fitted.real.mean()) == pytest.approx(10 * 12 / 11, rel=0.02)


@pytest.mark.parametrize("antennas", [1, 2, 8])
def test_whitening_is_the_inverse_of_numpys_cholesky_factor(antennas):
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(5, antennas, 9, 2)) @ [1, 1j] * np.append(3e4, np.ones(8))
    covariance = roots @ roots.conj().swapaxes(1, 2)
    expected = np.linalg.inv(np.linalg.cholesky(covariance))
    found = whitening(torch.from_numpy(covariance)).permute(2, 0, 1).numpy()
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-12)
