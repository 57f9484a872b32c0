"""The loss of a constellation on samples that do not depend on its points, so that it can pair."""

import numpy as np
import torch

from mlg.arrays import Floats, to_numpy
from mlg.channels.base import Channel
from mlg.channels.recorded import SEGMENTS
from mlg.channels.sampling import Batch
from mlg.detectors import calling
from mlg.detectors.base import Detector
from mlg.evaluation import paired
from mlg.evaluation.estimate import Estimate
from mlg.evaluation.paired import Ratio
from mlg.evaluation.sampled_gmi import against_sent, bits_lost, llr_scale, posterior_entropy
from mlg.evaluation.transmitter import Transmitter, by_segment

_BATCH = 2**16  # symbols
_RISK = 0.05


def losses(
    metric: str, detector: Detector, channel: Channel, seed: int, stream: int, trials: int
) -> Ratio:
    """The loss is an error rate, or the bits by which an information rate falls short of log₂M.

    The samples depend on the seed, the stream and the order, and not on the points.
    """
    is_rate = metric in ("mi", "gmi")
    link = Transmitter([detector], channel, [seed, stream], unbounded=is_rate, tuning=True)
    scale = llr_scale(detector, channel, seed) if metric == "gmi" else 1.0
    length = link.layout.length
    rows = SEGMENTS * max(_BATCH // (SEGMENTS * length), 1)
    batches, sums = max(trials // (rows * length), 1), np.zeros(SEGMENTS)
    with calling.evaluating(detector), torch.no_grad():
        for _ in range(batches):
            by_symbol = _by_symbol(metric, detector, link.send(rows), scale)
            sums += by_segment(by_symbol.sum(axis=1), SEGMENTS)
    sent, most = batches * rows * length, detector.constellation.capacity if is_rate else 1
    unseen = most * link.unseen_symbols / sent
    return Ratio.of(
        sums, [sent / SEGMENTS] * SEGMENTS, unseen, of_capture=link.sampler.segments > 1
    )


def difference(first: Ratio, second: Ratio) -> Estimate:
    """The first mean less the second. The error reaches both ends of a 95 % interval."""
    value, low, high = paired.difference(first, second, _RISK)
    return Estimate(value, max(value - low, high - value))


def _by_symbol(metric: str, detector: Detector, batch: Batch, scale: float) -> Floats:
    if metric == "gmi":
        return bits_lost(against_sent(detector, batch), scale)
    if metric == "mi":
        return posterior_entropy(detector, batch)
    decided = batch.through(detector)
    if metric == "sep":
        return np.asarray(decided != batch.symbols, np.float64)
    labels = to_numpy(detector.constellation.labels)
    wrong = np.bitwise_count(labels.take(decided) ^ labels.take(batch.symbols))
    return np.asarray(wrong / detector.constellation.capacity)
