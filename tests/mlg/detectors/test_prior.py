"""Extrinsic LLRs, against a sum over all labels."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import log_expit, logsumexp

import mlg
from mlg.validation import InputError

QAM, CHANNEL = mlg.Constellation.qam(16), mlg.NakagamiChannel(15, 8, 2)


class Laplace(mlg.Detector):
    def logits(self, y, h=None):
        return -self.residuals(y, h).abs()


class OwnLLR(Laplace):
    """Written before priors, and before fading."""

    def llr(self, y):
        return super().llr(y)


def extrinsic(detector, logits, prior):
    bits, out = detector.constellation.bits.numpy(), np.empty(prior.shape)
    for k in range(bits.shape[1]):
        others = sum(
            log_expit(prior[..., j, None] * (2 * bits[:, j] - 1))
            for j in range(bits.shape[1])
            if j != k
        )
        ones, zeros = (logsumexp((logits + others)[..., bits[:, k] == b], -1) for b in (1, 0))
        out[..., k] = ones - zeros
    return out


def samples(seed, shape, bits):
    rng = np.random.default_rng(seed)
    y, h = rng.normal(size=(2, *shape, 2)).view(complex)[..., 0]
    return 4 * y, h, rng.normal(0, 4, (*shape, bits))


@given(st.integers(0, 2**32), st.sampled_from([2, 4, 8, 64]), st.booleans())
def test_any_labelling_with_and_without_fading(seed, order, faded):
    points = mlg.Constellation.psk(order).points.detach()
    detector = Laplace(
        mlg.Constellation(points, np.random.default_rng(seed).permutation(order)), CHANNEL
    )
    y, h, prior = samples(seed, (3, 5), order.bit_length() - 1)
    h = h if faded else None
    with torch.no_grad():
        expected = extrinsic(detector, detector.logits(y, h).numpy(), prior)
        np.testing.assert_allclose(detector.llr(y, h, prior=prior), expected, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "link"),
    [
        *((x, CHANNEL) for x in (mlg.MLDetector, mlg.MLGDetector, mlg.EuclideanDetector)),
        *((x, CHANNEL) for x in (mlg.CAIDetector, mlg.MixtureDetector, OwnLLR)),
        *((x, CHANNEL) for x in (mlg.models.MLPDetector, mlg.models.GMMDetector)),
        (mlg.BlankingDetector, CHANNEL.pulsed(0.05)),
        (mlg.ClippedDetector, CHANNEL.pulsed(0.05)),
        (mlg.BlankingDetector, CHANNEL.pulsed(0.05).ofdm(12)),
        (mlg.SubcarrierVarianceDetector, CHANNEL.ofdm(12)),
    ],
)
@torch.no_grad()
def test_every_detector_without_memory_on_an_input_of_several_chunks(kind, link):
    detector, (y, _, prior) = kind(QAM, link), samples(0, (2, 6000), 4)
    clip = getattr(detector, "clip", np.inf)
    expected = extrinsic(detector, detector.logits(y).numpy(), prior).clip(-clip, clip)
    np.testing.assert_allclose(detector.llr(y, prior=prior), expected, atol=1e-4, rtol=1e-5)
    np.testing.assert_allclose(detector.llr(y, prior=np.zeros(4)), detector.llr(y), atol=1e-4)


@pytest.mark.parametrize("size", [1e9, np.inf])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@torch.no_grad()
def test_certain_priors_leave_the_ratio_of_two_points(size, dtype):
    detector, y = mlg.MLDetector(QAM, CHANNEL), np.array(1 + 2j, dtype)
    by_label = detector.logits(y)[QAM.labels.argsort()]
    expected = torch.stack([by_label[0b1111] - by_label[0b1111 ^ (8 >> k)] for k in range(4)])
    torch.testing.assert_close(detector.llr(y, prior=[size] * 4), expected, atol=1e-4, rtol=1e-4)


def test_a_users_own_llr_keeps_its_say_and_gradients_reach_the_prior():
    class Shifted(Laplace):
        def llr(self, y, h=None, shift=0, **unused):
            return super().llr(y, h) + shift

    y, h, prior = samples(1, (7,), 4)
    prior = torch.tensor(prior, requires_grad=True)
    found = Shifted(QAM, CHANNEL).llr(y, h=h, shift=1, prior=prior)
    torch.testing.assert_close(found, Laplace(QAM, CHANNEL).llr(y, h, prior=prior) + 1)
    (slopes,) = torch.autograd.grad(found[:, 0].sum(), prior)
    assert slopes[:, 0].abs().max() == 0 < slopes[:, 1].abs().min()


@pytest.mark.parametrize(
    ("kind", "prior", "cause"),
    [
        (mlg.MLDetector, np.zeros(20), "shape .5, 4."),
        (mlg.MLDetector, np.zeros((5, 1)), "shape .5, 4."),
        (mlg.MLDetector, np.zeros((4, 4)), "shape .5, 4."),
        (mlg.MLDetector, np.full((5, 4), np.nan), "NaN"),
        (mlg.MLDetector, np.zeros((5, 4), complex), "real"),
        (mlg.ForwardBackwardDetector, np.zeros((5, 4)), "has memory"),
        (mlg.ChirpDetector, np.zeros((5, 4)), "has memory"),
    ],
)
def test_refusals(kind, prior, cause):
    with pytest.raises(InputError, match=cause):
        kind(QAM, CHANNEL).llr(np.ones(5), prior=prior)
