"""Error rates from a sector of the plane agree with those from the whole of it."""

import numpy as np
import pytest
import torch

import mlg
from mlg.evaluation.symmetry import sector_for

CHANNEL = mlg.NakagamiChannel(16, 8, 5)
QAM, PSK = mlg.Constellation.qam(16), mlg.Constellation.psk(8)
NUDGED = mlg.Constellation(QAM.points + 1e-6 * (1 + 2j) * (torch.arange(16) == 3), QAM.labels)
SCRAMBLED = mlg.Constellation(QAM.points, np.random.default_rng(0).permutation(16))
TENT = mlg.Constellation([1j, -1, 1, -0.3j])


class Biased(mlg.EuclideanDetector):
    def forward(self, y, h=None):
        return super().forward(y + 0.5 + 0.7j, h)


# The detector, the true channel, and the copies of the sector for the SEP and for the BER.
CASES = {
    "exact ML": (mlg.MLDetector(QAM, CHANNEL), CHANNEL, 4, 4),
    "CAI": (mlg.CAIDetector(QAM, CHANNEL), CHANNEL, 4, 4),
    "ML-G prefers a direction": (mlg.MLGDetector(QAM, CHANNEL), CHANNEL, 2, 2),
    "PSK": (mlg.MLDetector(PSK, CHANNEL), CHANNEL, 4, 4),
    "pulses": (mlg.MLDetector(QAM, CHANNEL.pulsed(0.2)), CHANNEL.pulsed(0.2), 4, 4),
    "a rotated channel": (mlg.MLDetector(QAM, CHANNEL), CHANNEL.rotated(20), 4, 4),
    "ML-G under it": (mlg.MLGDetector(QAM, CHANNEL), CHANNEL.rotated(20), 1, 1),
    "one mirror": (mlg.MLDetector(TENT, CHANNEL), CHANNEL, 2, 2),
    "nearly QAM": (mlg.MLDetector(NUDGED, CHANNEL), CHANNEL, 1, 1),
    "other labels": (mlg.MLDetector(SCRAMBLED, CHANNEL), CHANNEL, 4, 1),
    "a rule of its own": (Biased(QAM, CHANNEL), CHANNEL, 1, 1),
}


@pytest.mark.parametrize("case", CASES)
def test_only_shared_symmetries_are_used_and_the_rates_stay(case):
    detector, channel, *copies = CASES[case]
    assert [sector_for(detector, channel, bits).copies for bits in (False, True)] == copies
    whole = mlg.confusion(detector, channel, tol=1e-4)
    bits = detector.constellation.bits.double()
    spoiled = (bits[:, None] != bits).double().mean(-1)
    truths = whole.per_symbol.mean(), (whole.matrix * spoiled).sum(1).mean()
    for rate, truth in zip((mlg.sep, mlg.ber), truths, strict=True):
        found = rate(detector, channel)
        assert abs(found.value - truth) <= found.error + 1e-4 * truth
