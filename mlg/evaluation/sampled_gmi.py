"""The generalised mutual information (GMI) from samples, for any channel and detector."""

import math
from dataclasses import dataclass, field

import numpy as np
import torch
from scipy.optimize import brentq
from scipy.special import expit

from mlg import limits
from mlg.arrays import Floats, to_numpy
from mlg.channels.base import Channel
from mlg.detectors.base import Detector, evaluating
from mlg.evaluation import intervals
from mlg.evaluation.transmitter import Transmitter, by_stretch

TRIALS = 2**19  # good to about 0.005 bit
_CALIBRATION, _MOST_CALIBRATION = 2**14, 2**19  # symbols
_ENOUGH_WRONG = 500  # bits, which are what holds the scale down
LOG_SCALES = (-25.0, 10.0)  # where the best scale is looked for
_BATCH = 2**16


@dataclass(frozen=True)
class SampledGMI:
    """Bits per symbol with confidence limits, from ``trials`` symbols with the LLRs at ``scale``.

    ``by_stretch`` has the rate on each stretch of a capture.
    """

    gmi: float
    low: float
    high: float
    trials: int
    scale: float
    by_stretch: tuple[float, ...] = field(default=(), compare=False)

    def __repr__(self) -> str:
        limits = f"[{self.low:.4f}, {self.high:.4f}]"
        return f"GMI {self.gmi:.4f} {limits} ({self.trials} trials, scale {self.scale:.3g})"


def simulate_gmi(
    detector: Detector,
    channel: Channel,
    *,
    seed: int = 0,
    trials: int = TRIALS,
    scale: float | None = None,
    confidence: float = 0.95,
) -> SampledGMI:
    """``mlg.gmi`` by Monte Carlo. It needs no density, and takes a detector with memory.

    The best scale is found on draws of its own, so the rate is one that the detector achieves.
    """
    trials, seed = limits.integer("trials", trials, 2), limits.seed(seed)
    risk = 1 - limits.real("confidence", confidence, 0.5, 1 - 1e-12)
    scale = llr_scale(detector, channel, seed, scale)
    link = Transmitter([detector], channel, seed, most=trials)
    bits = detector.constellation.bits.shape[1]
    rows, count = trials // link.length, link.stretches
    # A wrong bit costs about one, so a burst that the draws missed may cost this much.
    sums, (lost, sent) = intervals.RowSums(link.burst * bits), np.zeros((2, count))
    while sums.rows < rows:
        wrongness = scale * _against(detector, link, min(_BATCH // link.length, rows - sums.rows))
        nats = torch.nn.functional.softplus(torch.from_numpy(wrongness)).sum((1, 2))
        own = nats.numpy() / math.log(2)
        sums.add(own)
        lost += by_stretch(own, count)
        sent += by_stretch(np.full(len(own), link.length), count)
    spans = [np.divide(sums.interval(risk), link.length), *intervals.batch_means(lost, sent, risk)]
    least, most = min(low for low, _ in spans), max(high for _, high in spans)
    value = bits - float(lost.sum() / sent.sum())
    rates = tuple(bits - x for x in intervals.stretch_rates(lost, sent))
    low = max(bits - float(most), min(value, 0.0))
    return SampledGMI(value, low, bits - max(float(least), 0.0), int(sent.sum()), scale, rates)


def llr_scale(detector: Detector, channel: Channel, seed: int, given: float | None) -> float:
    """The factor on the LLRs: the one given, or else the one that maximises the GMI."""
    if given is not None:
        return limits.scale(given)
    if detector.is_exact_on(channel):
        return 1.0
    link = Transmitter([detector], channel, [seed, 1])
    # Where order matters, many rows are needed to see enough bursts.
    drawn = _MOST_CALIBRATION // 4 if link.in_order else _CALIBRATION
    against = _against(detector, link, drawn // link.length).ravel()
    while drawn < _MOST_CALIBRATION and np.count_nonzero(against > 0) < _ENOUGH_WRONG:
        against = np.append(against, _against(detector, link, drawn // link.length))
        drawn *= 2
    if not (against > 0).any():
        return 1.0  # nothing shows them to be too sure

    def slope(log_scale: float) -> float:
        return float(np.sum(against * expit(math.exp(log_scale) * against)))

    low, high = LOG_SCALES
    if slope(low) >= 0 or slope(high) <= 0:
        return math.exp(low if slope(low) >= 0 else high)
    return math.exp(brentq(slope, low, high, xtol=5e-3))


def _against(detector: Detector, link: Transmitter, rows: int) -> Floats:
    """``[rows, length, bits]``: how strongly each LLR speaks against the bit that was sent."""
    symbols, y = link.send(rows)
    with evaluating(detector), torch.no_grad():
        llr = link.payload(detector.llr(y)).astype(np.float64).clip(-1e100, 1e100)
    return np.asarray(llr * (1 - 2 * to_numpy(detector.constellation.bits)).take(symbols, axis=0))
