import copy

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import mlg

CHANNEL = mlg.NakagamiChannel(20, 15, 2)


def received(constellation, channel, count):
    generator = torch.Generator().manual_seed(0)
    symbols = torch.randint(constellation.order, (count,), generator=generator)
    return channel(constellation(symbols), generator=generator)


def assert_argmax(detector, y):
    logits = detector.logits(y)
    chosen = logits.gather(-1, detector(y)[..., None])[..., 0]
    assert (logits.amax(-1) - chosen).max() < 1e-7


@settings(max_examples=10)
@given(
    order=st.integers(2, 24),
    snr_db=st.floats(-10, 50),
    sir_db=st.floats(-10, 25),
    log_m=st.floats(-1, 2),
)
def test_decisions_are_the_argmax_at_every_depth_of_the_map(kind, order, snr_db, sir_db, log_m):
    channel = mlg.NakagamiChannel(snr_db, snr_db - sir_db, 10**log_m)
    points = mlg.Constellation(np.random.default_rng(order).normal(size=(order, 2)))
    detector, y = kind(points, channel), received(points, channel, 30_000)
    assert_argmax(detector, y[:100])
    assert detector._map._cells[0].size == 1
    assert_argmax(detector, torch.cat([y, 5 * y[:1000]]))
    assert detector._map._cells[0].size > 1


def test_the_finest_map_keeps_islands_and_slivers(kind):
    channel, qam = mlg.NakagamiChannel(30, 30, 5), mlg.Constellation.qam(64)
    detector, y = kind(qam, channel), received(qam, channel, 2_200_000)
    decided = detector(y)
    assert len(detector._map._cells[0]) == 1024
    unmapped = [kind(qam, channel)(part) for part in y[:400_000].split(4000)]
    assert torch.equal(decided[:400_000], torch.cat(unmapped))


def test_the_map_is_never_stale():
    channel = mlg.NakagamiChannel(20, 15, 2)
    detector = mlg.MLGDetector(mlg.Constellation.qam(16), channel)
    y = received(detector.constellation, channel, 20_000)
    for change in [
        lambda: detector.constellation.coordinates.data[0].add_(1.3),
        lambda: setattr(channel, "snr_db", 23),
        lambda: setattr(channel, "m", 9),
        lambda: setattr(detector, "terms", 0),
        lambda: setattr(detector, "channel", mlg.NakagamiChannel(20, 22, 1)),
        lambda: setattr(detector, "constellation", mlg.Constellation.psk(8)),
    ]:
        before = detector(y)
        change()
        assert not torch.equal(detector(y), before)
        assert_argmax(detector, y)


@pytest.mark.parametrize("snr_db", [0, 20, 60])
def test_llrs_follow_their_definition_under_custom_labels(kind, snr_db):
    channel = mlg.NakagamiChannel(snr_db, 5, 2)
    labels = np.random.default_rng(0).permutation(16)
    points = mlg.Constellation(mlg.Constellation.qam(16).points, labels)
    detector, y = kind(points, channel), received(points, channel, 500)
    logits = detector.logits(y)
    ones = [(labels >> shift) & 1 == 1 for shift in (3, 2, 1, 0)]
    expected = [logits[:, one].logsumexp(1) - logits[:, ~one].logsumexp(1) for one in ones]
    for path in (y, y.clone().requires_grad_()):
        assert torch.allclose(detector.llr(path), torch.stack(expected, 1), rtol=1e-9, atol=1e-9)
    if snr_db == 60:
        assert torch.equal((detector.llr(y) > 0).long(), points.bits[detector(y)])


@pytest.mark.parametrize("shape", [(), (0,), (2, 0), (2, 3, 4)])
def test_shapes_and_precision_follow_the_input(kind, shape):
    detector, y = kind(mlg.Constellation.psk(8), CHANNEL), np.ones(shape, np.complex64)
    assert (detector(y).shape, detector(y).dtype) == (shape, torch.int64)
    assert (detector.logits(y).shape, detector.logits(y).dtype) == ((*shape, 8), torch.float32)
    assert (detector.llr(y).shape, detector.llr(y).dtype) == ((*shape, 3), torch.float32)


def test_awkward_arrays_read_like_plain_ones():
    detector = mlg.MLDetector(mlg.Constellation.qam(16), CHANNEL)
    y = received(detector.constellation, CHANNEL, 50)
    expected = detector(y)
    assert torch.equal(detector(y.numpy()[::-1]), expected.flip(0))
    assert torch.equal(detector(y.numpy().astype(">c16")), expected)
    assert torch.equal(detector(y.conj().resolve_conj().conj()), expected)
    assert torch.equal(copy.deepcopy(detector)(y.reshape(5, 10).T), expected.reshape(5, 10).T)


def test_the_torch_path_runs_on_the_modules_device(kind):
    detector, y = kind(mlg.Constellation.qam(4), CHANNEL).to("meta"), torch.ones(3) + 0j
    assert all(method(y).is_meta for method in (detector, detector.logits, detector.llr))


@pytest.mark.parametrize("method", ["forward", "logits", "llr"])
@pytest.mark.parametrize("bad", [np.nan, complex(0, np.inf)])
def test_samples_that_are_not_finite_are_refused(method, bad):
    y = np.append(np.zeros(50_000), bad)
    with pytest.raises(ValueError, match="finite"):
        getattr(mlg.MLDetector(mlg.Constellation.qam(4), CHANNEL), method)(y)


def test_a_subclass_needs_only_logits_and_is_believed():
    class Nearest(mlg.Detector):
        def logits(self, y):
            return -self.residuals(y).abs()

    class Farthest(mlg.EuclideanDetector):
        def logits(self, y):
            return -super().logits(y)

    qam = mlg.Constellation.qam(4)
    y, euclidean = received(qam, CHANNEL, 40_000), mlg.EuclideanDetector(qam, CHANNEL)
    assert torch.equal(Nearest(qam, CHANNEL)(y), euclidean(y))
    assert torch.equal(Farthest(qam, CHANNEL)(y), euclidean(-y))
    assert torch.allclose(Farthest(qam, CHANNEL).llr(y), -euclidean.llr(y))


def test_nan_logits_are_never_silent():
    class Broken(mlg.Detector):
        def logits(self, y):
            return self.residuals(y).real.log()

    with pytest.raises(ValueError, match="NaN"):
        Broken(mlg.Constellation.qam(4), CHANNEL)([0j])


@pytest.mark.parametrize(
    ("winner", "truth"),
    [
        ("euclidean", mlg.NakagamiChannel(20, 15, 1)),
        ("cai", mlg.ConstantAmplitudeChannel(20, 15)),
        ("mlg", mlg.NakagamiChannel(20, 15, 3, "gaussian")),
        ("ml", mlg.NakagamiChannel(20, 15, 3)),
    ],
)
def test_each_detector_wins_on_the_channel_it_believes_in(detectors, winner, truth):
    qam, belief = mlg.Constellation.qam(16), mlg.NakagamiChannel(20, 15, 3)
    rates = {name: mlg.sep(kind(qam, belief), truth) for name, kind in detectors.items()}
    best = rates.pop(winner)
    assert all(best.value + best.error < rate.value - rate.error for rate in rates.values())


def test_at_m_1_only_the_leading_term_is_euclidean():
    qam, channel = mlg.Constellation.qam(16), mlg.NakagamiChannel(20, 15, 1)
    y = received(qam, channel, 100)
    euclidean = mlg.EuclideanDetector(qam, channel).logits(y)
    assert torch.allclose(mlg.MLGDetector(qam, channel, terms=0).logits(y), euclidean)
    assert (mlg.MLGDetector(qam, channel).logits(y) - euclidean).abs().max() > 0.3
