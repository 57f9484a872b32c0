"""Two constellations on the same noise, interference and fading, and how much they differ."""

import math
from typing import NamedTuple

import numpy as np
import torch

from mlg.arrays import Floats, to_numpy
from mlg.channels.base import Channel
from mlg.channels.recorded import SEGMENTS
from mlg.channels.sampling import Batch
from mlg.detectors import calling
from mlg.detectors.base import Detector
from mlg.evaluation import intervals
from mlg.evaluation.estimate import Estimate
from mlg.evaluation.sampled_gmi import against_sent, bits_lost, llr_scale, posterior_entropy
from mlg.evaluation.transmitter import Transmitter, by_segment

_BATCH = 2**16  # symbols
_RISK = 0.05


class Losses(NamedTuple):
    """The mean loss of a symbol in each of several independent parts, or a capture's segments.

    ``unseen`` is what one burst or fade may add to the mean, if it is unlike all those simulated.
    """

    by_part: Floats
    unseen: float
    of_capture: bool


def losses(
    metric: str, detector: Detector, channel: Channel, seed: int, stream: int, trials: int
) -> Losses:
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
            sums += by_segment(_by_symbol(metric, detector, link.send(rows), scale), SEGMENTS)
    sent, most = batches * rows * length, detector.constellation.capacity if is_rate else 1
    return Losses(
        sums * SEGMENTS / sent, most * link.unseen_symbols / sent, link.sampler.segments > 1
    )


def difference(first: Losses, second: Losses) -> Estimate:
    """The first mean less the second. The error is half the width of a 95 % interval."""
    changes = first.by_part - second.by_part
    spans = intervals.batch_means(changes, np.ones(SEGMENTS), _RISK)
    # Neighbouring segments of a capture may be alike, which shows only in longer batches.
    margin = max(high - low for low, high in (spans if first.of_capture else spans[:1])) / 2
    return Estimate(float(changes.mean()), math.hypot(margin, first.unseen))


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
