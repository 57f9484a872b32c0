"""The uplink's kernels, against their torch twins and against plain NumPy."""

from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.special import logsumexp, softmax

import mlg
from mlg import nr
from mlg.arrays import power
from mlg.coding import ldpc
from mlg.kernels.antennas import left_out_losses
from mlg.nr.receiver.combining import combined
from mlg.nr.receiver.demapping import gaussian_llr, soft_symbols
from mlg.nr.receiver.matrices import divergence, outer_sums, whitening
from mlg.validation import InputError

STORED = Path(__file__).parents[2] / "stored"
EVERY = 499  # of a frame's samples, only these are stored
HOPS = {"shape": "nlfm", "rise_us": 0.2, "hop_mhz": 0.5, "pulse_error_db": -25}
ON_AIR = nr.Slot(prbs=2, first_prb=1, carrier_prbs=11, carrier_mhz=3427.5)
LINKS = {
    "noise": nr.Uplink(nr.Slot(prbs=3, spacing_khz=60), mlg.AWGNChannel(9), 3, None),
    "chirps": nr.Uplink(nr.Slot(), mlg.RadarChannel(12, pulse_inr_db=30)),
    "hops": nr.Uplink(nr.Slot(prbs=9, spacing_khz=15), mlg.RadarChannel(5, 10, **HOPS), 1),
    "nakagami": nr.Uplink(nr.Slot(prbs=6), mlg.NakagamiChannel(20, 10, 2), 4, "TDLA30", 900),
    "echoes": nr.Uplink(nr.Slot(prbs=6), mlg.RadarChannel(12, pulse_inr_db=30), echo_doppler_hz=30),
    "neighbour": nr.Uplink(nr.Slot(prbs=4), nr.NeighbourChannel(15, 10, offset_us=1)),
    "on_air": nr.Uplink(ON_AIR, mlg.AWGNChannel(20), cfo_hz=2000, delay_us=0.7),
}


def gaussian(*shape, seed=0):
    return torch.randn(*shape, dtype=torch.complex64, generator=torch.Generator().manual_seed(seed))


def in_torch(function, first, *rest):
    """A gradient keeps the kernel out."""
    found = function(first.clone().requires_grad_(), *rest)
    return [x.detach() for x in found] if isinstance(found, tuple) else found.detach()


@pytest.mark.parametrize("name", LINKS)
def test_a_seed_keeps_the_samples_of_the_release(name):
    y = LINKS[name].sample(2, seed=3)[0].flatten()[::EVERY]
    (stored,) = (x[name] for x in map(np.load, STORED.glob("*/uplink_samples.npz")) if name in x)
    np.testing.assert_allclose(y, stored, rtol=1e-5, atol=5e-5)


@pytest.mark.parametrize("antennas", [1, 2, 3, 8])
@pytest.mark.parametrize(("symbols", "bands"), [(1, 1), (14, 3), (1, 36)])
def test_the_algebra_on_covariances_agrees_with_torch(antennas, symbols, bands):
    values = gaussian(antennas, 2, symbols, bands, 20)
    values[..., 0] *= 1e3  # a pulse
    covariance = outer_sums(values)
    torch.testing.assert_close(covariance, in_torch(outer_sums, values))
    torch.testing.assert_close(whitening(covariance), in_torch(whitening, covariance))
    other = outer_sums(gaussian(antennas, 2, symbols, bands, 12, seed=1))
    torch.testing.assert_close(
        divergence(other, covariance), in_torch(divergence, other, covariance)
    )

    grid, h = (gaussian(antennas, 2, 14, 36, seed=seed) for seed in (2, 3))
    pairs = zip(combined(grid, h, covariance), in_torch(combined, grid, h, covariance), strict=True)
    for compiled, plain in pairs:
        torch.testing.assert_close(compiled, plain, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("entry", [-1, 0, torch.nan, torch.inf])
def test_a_covariance_that_is_not_positive_definite_is_refused(entry):
    covariance = torch.eye(3, dtype=torch.complex128).repeat(5, 1, 1)
    covariance[3, 2, 2] = entry
    with pytest.raises(InputError, match="positive definite"):
        whitening(covariance)


def test_the_combiner_broadcasts_what_its_kernel_cannot_take():
    grid, h = gaussian(2, 3, 14, 12), gaussian(2, 1, 1, 1, seed=1)
    white = torch.eye(2).view(1, 1, 1, 2, 2)
    whole = combined(grid, h.expand_as(grid), white.expand(3, 1, 1, 2, 2))
    torch.testing.assert_close(combined(grid, h, white), whole)


@pytest.mark.parametrize("mcs", [0, 5, 11, 20])
def test_llrs_and_soft_symbols_of_qam_are_the_posteriors(mcs):
    slot = nr.Slot(mcs=mcs, mcs_table=2)
    symbols, sinr = gaussian(301), torch.logspace(-3, 3, 301)
    points, bits = slot.constellation.points.numpy(), slot.constellation.bits.numpy()
    scores = -(abs(symbols.numpy()[:, None] - points) ** 2) * sinr.numpy()[:, None]
    llr = [logsumexp(scores, 1, b=ones) - logsumexp(scores, 1, b=1 - ones) for ones in bits.T]
    mean = softmax(scores, 1) @ points
    variance = softmax(scores, 1) @ abs(points) ** 2 - abs(mean) ** 2

    def all_three(symbols):
        return gaussian_llr(slot.constellation, symbols, sinr), *soft_symbols(slot, symbols, sinr)

    for found in (all_three(symbols), in_torch(all_three, symbols)):
        for own, truth in zip(found, (np.transpose(llr), mean, variance), strict=True):
            np.testing.assert_allclose(own, truth, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("reach", [1, 9])
def test_each_sample_is_judged_by_the_covariance_of_the_others(reach):
    samples = gaussian(2, 1, 2, 5, 4).numpy()  # one slot, with five bands of four
    sums = np.einsum("isdbn,jsdbn->sbij", samples.astype(complex), samples.conj())
    running = np.pad(sums.cumsum(1), [(0, 0), (1, 0), (0, 0), (0, 0)])
    found = left_out_losses(samples, np.array([[True, False]]), running, np.array([8]), reach, 0.0)
    losses = []
    for band, place in np.ndindex(5, 4):
        x, window = samples[:, 0, 0, band, place], sums[0, max(band - reach, 0) : band + reach + 1]
        others = (window.sum(0) - np.outer(x, x.conj())) / (8 * len(window) - 1 - 2)
        losses.append(np.linalg.slogdet(others)[1] + (x.conj() @ np.linalg.solve(others, x)).real)
    assert found.tolist() == [[pytest.approx(np.mean(losses), rel=1e-6), 0]]


@pytest.mark.parametrize("shape", [(), (0, 3), (5, 7)])
@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_the_power_is_the_squared_magnitude(shape, dtype):
    z = gaussian(shape).to(dtype)
    torch.testing.assert_close(power(z), z.abs().square())
    torch.testing.assert_close(power(z.conj()), z.abs().square())


@pytest.mark.parametrize("k", [20, 64, 300, 1000])
def test_a_block_decodes_abreast_of_others_as_it_does_alone(k):
    graph, rng = ldpc.lifted(k, 2 * k), np.random.default_rng(0)
    places = ldpc.selected(graph, 2 * k)
    llr = np.zeros((90, ldpc.width(graph) * graph.z), np.float32)
    levels = rng.uniform(1, 4, (90, 1))
    llr[:, places] = rng.normal(-levels, np.sqrt(2 * levels), (90, 2 * k))
    llr[7] = 0
    llr = llr.reshape(90, -1, graph.z)
    together = ldpc.decode(graph, llr)
    assert 10 < together.any(1).sum() < 80
    assert (together[7] == -1).all()
    assert np.array_equal(together, np.concatenate([ldpc.decode(graph, x[None]) for x in llr]))
