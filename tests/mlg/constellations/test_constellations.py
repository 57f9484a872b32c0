import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import mlg
from mlg import Constellation
from mlg.constellations import labelling

SHAPES = ["psk", "pam", "qam", "apsk", "hexagonal"]


def squared_distances(constellation):
    points = constellation.points.numpy()
    return abs(points[:, None] - points) ** 2 + np.diag(np.full(len(points), np.inf))


def gray_penalty(constellation):
    """Bits flipped by a move to a nearest neighbour, averaged per point and then over points."""
    squared, bits = squared_distances(constellation), constellation.bits.numpy()
    near = squared < squared.min(axis=1, keepdims=True) * (1 + 1e-6)
    flips = (bits[:, None] != bits).sum(axis=2)
    return ((flips * near).sum(axis=1) / near.sum(axis=1)).mean()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("order", [2, 4, 8, 32, 64, 4096])
def test_standard_shapes_have_unit_energy(shape, order):
    points = getattr(Constellation, shape)(order).points
    assert points.shape == (order,)
    assert points.abs().square().mean().item() == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize("shape", ["psk", "pam", "qam"])
@pytest.mark.parametrize("order", [2, 4, 8, 16, 64, 256])
def test_gray_where_a_gray_code_exists(shape, order):
    assert gray_penalty(getattr(Constellation, shape)(order)) == 1


@pytest.mark.parametrize(("order", "energy"), [(8, 6), (16, 10), (32, 20), (128, 82), (512, 330)])
def test_qam_shapes_have_their_textbook_energy(order, energy):
    assert squared_distances(Constellation.qam(order)).min() == pytest.approx(4 / energy)


@pytest.mark.parametrize(("order", "penalty"), [(32, 7 / 6), (128, 1 + 1 / 16 + 1 / 384)])
def test_cross_qam_has_smiths_gray_penalty(order, penalty):
    assert gray_penalty(Constellation.qam(order)) == pytest.approx(penalty)


@pytest.mark.parametrize(("order", "best"), [(4, 2), (8, 64 / 69), (16, 16 / 35)])
def test_hexagonal_patches_are_the_best_lattice_packings(order, best):
    assert squared_distances(Constellation.hexagonal(order)).min() == pytest.approx(best)


def test_16_apsk_has_dvb_rings_and_gray_neighbours():
    apsk = Constellation.apsk(16)
    radii, counts = np.unique(apsk.points.abs().numpy().round(9), return_counts=True)
    assert counts.tolist() == [4, 12]
    assert radii[1] / radii[0] == pytest.approx(2.85)
    assert gray_penalty(apsk) == 1


def test_binary_switching_finds_a_gray_code():
    psk = Constellation.psk(16)
    weights = (squared_distances(psk) < 0.2).astype(float)
    labels = labelling.binary_switching(weights, np.random.default_rng(0).permutation(16))
    assert gray_penalty(Constellation(psk.points, labels)) == 1


@given(st.integers(2, 40), st.integers(0, 999), st.sampled_from([1e-200, 1.0, 1e200]))
def test_custom_points_keep_their_order_at_any_scale(order, seed, scale):
    rng = np.random.default_rng(seed)
    raw = rng.normal(size=order) + 1j * rng.normal(size=order)
    expected = raw / np.sqrt(np.mean(abs(raw) ** 2))
    assert np.allclose(Constellation(raw * scale).points, expected, rtol=1e-14, atol=0)


def test_casts_keep_the_imaginary_part():
    points = Constellation.qam(4).float().to(torch.float64).points
    assert torch.allclose(points, Constellation.qam(4).points)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Constellation.qam(12), "no 12-QAM"),
        (lambda: Constellation.psk(1), "2 to 4096"),
        (lambda: Constellation.pam(4097), "2 to 4096"),
        (lambda: Constellation.psk(4.5), "whole number"),
        (lambda: Constellation([0, 0]), "all zero"),
        (lambda: Constellation([1, np.nan]), "finite"),
        (lambda: Constellation(np.ones((3, 3))), r"\[M, 2\]"),
        (lambda: Constellation(["a", "b"]), "numbers"),
        (lambda: Constellation([1, -1], labels=[1, 1]), "labels"),
        (lambda: Constellation.psk(3).bits, "power of two"),
        (lambda: Constellation.psk(4)([-1]), "0 to 3"),
        (lambda: Constellation.psk(4)([0.5]), "integers"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_map_bits_is_the_inverse_of_hard_llrs():
    points = mlg.Constellation.apsk(32)
    bits = torch.randint(2, (3, 50, 5), generator=torch.Generator().manual_seed(0))
    llr = mlg.MLDetector(points, mlg.AWGNChannel(40)).llr(100 * points.map_bits(bits.float()))
    assert torch.equal((llr > 0).long(), bits)
    for bad, message in [(bits[..., :4], r"\[..., 5\]"), (2 * bits - 1, "0 or 1")]:
        with pytest.raises(ValueError, match=message):
            points.map_bits(bad)
