import math

import numpy as np
import pytest
import torch
from scipy import integrate, stats

import mlg

CHANNEL = mlg.AWGNChannel(3)
# BPSK twice over. The leading bit names the side; the other cannot be told.
DOUBLED = [1, -1, 1, -1], [2, 0, 3, 1]


@pytest.mark.parametrize("rounding", [0, 3e-16])
def test_rates_are_those_of_bpsk_with_one_lost_bit(rounding):
    points = mlg.Constellation(np.add(DOUBLED[0], [0, 0, rounding, 0]), DOUBLED[1])
    detector, mean = mlg.MLDetector(points, CHANNEL), 4 * CHANNEL.gain**2
    flipped, llr = stats.norm.sf(math.sqrt(2) * CHANNEL.gain), stats.norm(mean, math.sqrt(2 * mean))
    rate = 1 - integrate.quad(lambda x: llr.pdf(x) * np.logaddexp(0, -x), -60, 60)[0] / math.log(2)
    assert mlg.sep(detector, CHANNEL).value == pytest.approx((1 + flipped) / 2, rel=1e-3)
    assert mlg.ber(detector, CHANNEL).value == pytest.approx((flipped + 0.5) / 2, rel=1e-3)
    assert mlg.gmi(detector, CHANNEL).value == pytest.approx(rate, abs=1e-3)
    assert mlg.mutual_information(points, CHANNEL).value == pytest.approx(rate, abs=1e-3)
    assert detector.llr(0.5).tolist() == pytest.approx([2 * CHANNEL.gain, 0])


def test_a_tie_goes_to_the_lowest_index_on_every_path(kind):
    class Rounded(kind):
        def logits(self, y):
            return super().logits(y) + 1e-12 * torch.arange(4)

    points, channel = mlg.Constellation(*DOUBLED), mlg.NakagamiChannel(10, 5, 2)
    y = channel(points(torch.arange(50_000) % 4), torch.Generator().manual_seed(0))
    decided = kind(points, channel)(y)
    assert decided.unique().tolist() == [0, 1]
    assert torch.equal(Rounded(points, channel)(y), decided)
