import numpy as np
import pytest
import torch

import mlg

QAM = mlg.Constellation.qam(16)


class Echoes(mlg.Channel):
    """Each impulse comes again one sample later, which no classical canceller here knows."""

    memory_length = 2

    def interference(self, rng, count):
        hits = 40 * np.exp(2j * np.pi * rng.random(count + 1)) * (rng.random(count + 1) < 0.04)
        return hits[1:] + 1j * hits[:-1]


LINK = Echoes(20).ofdm(32, 4)


@pytest.fixture(scope="module")
def trained():
    detector = mlg.models.UnfoldedDetector(QAM, LINK, width=12, depth=2, rounds=2)
    return mlg.models.train(detector, steps=80, batch_size=1280)


@pytest.mark.slow
def test_it_learns_what_the_chirp_detector_cannot(trained):
    rival = mlg.ChirpDetector(QAM, LINK, rounds=2)
    mine, its = (mlg.simulate_gmi(each, LINK, trials=2**15, scale=1) for each in (trained, rival))
    assert mine.low > its.high


@pytest.mark.slow
def test_a_file_keeps_the_weights_and_the_calibration(trained, tmp_path):
    mlg.models.save(trained, tmp_path / "detector.pt")
    y = LINK(QAM(torch.arange(128) % 16), torch.Generator().manual_seed(0))
    with torch.no_grad():
        assert torch.equal(mlg.models.load(tmp_path / "detector.pt").llr(y), trained.llr(y))


@pytest.mark.slow
def test_it_serves_other_frames_points_and_fading(trained):
    link, qpsk = Echoes(15).ofdm(128).faded(), mlg.Constellation.qam(4)
    moved, plain = trained.retarget(qpsk, link), mlg.EuclideanDetector(qpsk, link)
    mine, its = (mlg.simulate_gmi(each, link, trials=2**13, scale=1) for each in (moved, plain))
    assert mine.low > its.high


@pytest.mark.slow
def test_the_estimate_turns_with_its_input(trained):
    r = LINK(torch.zeros(1, 128), torch.Generator().manual_seed(0))
    variance = torch.full(r.shape, 9.0)
    (mean, spread), (turned, same) = (trained.estimate(x, variance) for x in (r, 1j * r))
    torch.testing.assert_close(turned, 1j * mean, atol=1e-2, rtol=1e-3)
    torch.testing.assert_close(same, spread, atol=1e-2, rtol=1e-3)


def test_the_gradient_flows_through_the_earlier_rounds():
    class Spied(mlg.models.UnfoldedDetector):
        def estimate(self, r, variance):
            tracked.append(r.requires_grad and variance.requires_grad)
            return super().estimate(r, variance)

    tracked, detector = [], Spied(QAM, LINK)
    detector.loss(*detector.draw(LINK, 320, np.random.default_rng(0))).backward()
    assert tracked == [False, True, True]
    assert all(each.grad.isfinite().all() and each.grad.any() for each in detector.parameters())
