"""Information rates from samples. The generalised one (GMI) takes any channel and detector."""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import torch
from torch import Tensor

from mlg import validation
from mlg.arrays import Array, Floats, to_numpy
from mlg.channels.base import Channel
from mlg.channels.sampling import Batch
from mlg.constellations.constellation import Constellation
from mlg.detectors import calling
from mlg.detectors.analytic import MLDetector
from mlg.detectors.base import Detector
from mlg.detectors.calling import evaluating
from mlg.evaluation import intervals
from mlg.evaluation.paired import Ratio
from mlg.evaluation.scaling import best_scale
from mlg.evaluation.transmitter import Sums, Transmitter

TRIALS = 2**19  # good to about 0.005 bit
_CALIBRATION, _MOST_CALIBRATION = 2**14, 2**19  # symbols
_ENOUGH_WRONG = 500  # bits, which are what holds the scale down
_ENOUGH_WEIGHTY = 100  # of them in effect, when each counts by how sure it is
# Factors on the scale found, out to 20. They crowd near 1, where an interval is narrow.
_RIVAL_SCALES = np.exp(0.05 * np.sinh(np.linspace(-4.8, 4.8, 16))).tolist()
_BATCH, _BURST_ROWS = 2**16, 4
_SURE = 60.0  # nats; beyond, nothing is lost, and exponentials get slow


@dataclass(frozen=True)
class SampledGMI:
    """A simulated GMI in bits per symbol, with its confidence limits.

    It comes from ``trials`` symbols, whose LLRs were multiplied by ``scale``. ``by_stretch`` has
    the rate on each segment of a capture.
    """

    gmi: float
    low: float
    high: float
    trials: int
    scale: float
    by_stretch: tuple[float, ...] = field(default=(), compare=False)
    _parts: Ratio | None = field(default=None, compare=False)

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
    """Simulate the GMI. Unlike ``mlg.gmi``'s integral, this takes any channel and any detector.

    The best scale of the LLRs is found on separate samples, so the detector really achieves the
    rate. The upper confidence limit also allows for a better scale than the one that was found.
    """
    trials, seed = validation.integer("trials", trials, 2), validation.seed(seed)
    risk = 1 - validation.real("confidence", confidence, 0.5, 1 - 1e-12)
    searched = scale is None and not detector.is_exact_on(channel)
    link = Transmitter([detector], channel, seed, most=trials, unbounded=True)
    scale = llr_scale(detector, channel, seed) if scale is None else validation.scale(scale)
    length, segments = link.layout.length, link.sampler.segments
    bits = detector.constellation.bits.shape[1]
    rows, batch = max(trials // length, 1), max(_BATCH // length, segments)
    sums, tail = intervals.RowSums(), intervals.Tail()
    rivals = {scale * factor: intervals.RowSums() for factor in _RIVAL_SCALES if searched}
    parts = Sums(link, 2)
    while sums.rows < rows:
        against = against_sent(detector, link.send(min(batch, rows - sums.rows)))
        by_symbol = bits_lost(against, scale)
        tail.add(by_symbol)
        sums.add(by_row := by_symbol.sum(axis=1))
        parts.add(by_row, np.full(len(by_row), length))
        single = against.clip(-1e30, 1e30).astype(np.float32)
        for other, own in rivals.items():
            own.add(bits_lost(single, other).sum(axis=1))

    unseen = bits * link.unseen_symbols  # a wrong bit costs about one, unless it is too sure
    if link.missed_energy:
        in_burst = against_sent(detector, link.send_burst(_BURST_ROWS))
        unseen = max(unseen, link.layout.burst * float(bits_lost(in_burst, scale).mean()))
    lost, sent = parts.by_segment
    beyond = tail.beyond(bits, risk)
    spans = [np.divide(sums.interval(unseen, risk), length)]
    spans += map(np.array, intervals.batch_means(lost, sent, risk))
    most = max(high for _, high in spans) + beyond / sent.sum()
    at_rivals = [own.interval(unseen, risk)[0] / length for own in rivals.values()]
    least = min(low for low, _ in spans) - max(spans[0][0] - min(at_rivals, default=math.inf), 0)
    value = bits - float(lost.sum() / sent.sum())
    rates = tuple(bits - x for x in intervals.stretch_rates(lost, sent))
    low = max(bits - float(most), min(value, 0.0))
    high = bits - max(float(least), 0.0)
    lost_by_part, sent_by_part = parts.by_part
    ratio = parts.ratio(bits * sent_by_part - lost_by_part, sent_by_part, unseen + beyond)
    return SampledGMI(value, low, high, int(sent.sum()), scale, rates, ratio)


def simulate_mi(
    points: Constellation,
    channel: Channel,
    *,
    seed: int = 0,
    trials: int = TRIALS,
    confidence: float = 0.95,
) -> tuple[float, float, float]:
    """I(X; Y | h) and its limits: log₂M, less the mean entropy of the exact posterior."""
    channel.residual_density()  # refuses a channel without one, where ML would fit a model
    exact = MLDetector(points, channel)
    link, sums = (
        Transmitter([exact], channel, validation.seed(seed), most=trials),
        intervals.RowSums(),
    )
    length = link.layout.length
    while (left := max(trials // length, 1) - sums.rows) > 0:
        batch = link.send(min(max(_BATCH // length, 1), left))
        sums.add(posterior_entropy(exact, batch).sum(axis=1))
    ends = sums.interval(points.capacity * link.unseen_symbols, 1 - confidence)
    value, high, low = (points.capacity - x / length for x in (sums.total / sums.rows, *ends))
    return value, max(low, 0.0), high


@torch.no_grad()
def posterior_entropy(detector: Detector, batch: Batch) -> Floats:
    """``[rows, length]``, in bits."""

    def entropy(*arrived: Tensor) -> Tensor:
        nats: Tensor = torch.special.entr(detector.logits(*arrived).softmax(-1))
        return nats.sum(-1) / math.log(2)

    return batch.through(partial(calling.in_chunks, detector, entropy))


def llr_scale(detector: Detector, channel: Channel, seed: int) -> float:
    """The factor on the LLRs that maximises the GMI on this channel."""
    if detector.is_exact_on(channel):
        return 1.0
    link = Transmitter([detector], channel, [seed, 1], unbounded=True, tuning=True)
    # Where order matters, many rows are needed to see enough bursts.
    drawn = _MOST_CALIBRATION // 4 if link.layout.in_order else _CALIBRATION

    def draw(count: int) -> Floats:
        return against_sent(detector, link.send(max(count // link.layout.length, 1))).ravel()

    against = draw(drawn)
    while drawn < _MOST_CALIBRATION and (_too_few(against[against > 0]) or link.missed_energy):
        against = np.append(against, draw(drawn))
        drawn *= 2
    # Without a wrong bit, nothing shows them to be too sure.
    return best_scale(against) if (against > 0).any() else 1.0


def _too_few(wrong: Floats) -> bool:
    """Whether the wrong bits are few, or a few of them are far surer than the rest."""
    return len(wrong) < _ENOUGH_WRONG or wrong.sum() ** 2 < _ENOUGH_WEIGHTY * (wrong @ wrong)


def bits_lost(against: Array, scale: float) -> Floats:
    """``[rows, length]``: by each symbol, at this scale of the LLRs."""
    nats = torch.nn.functional.softplus((scale * torch.from_numpy(against)).clamp_(min=-_SURE))
    return np.asarray((nats @ nats.new_ones(nats.shape[-1])).numpy() / math.log(2), np.float64)


def against_sent(detector: Detector, batch: Batch) -> Floats:
    """``[rows, length, bits]``: how strongly each LLR speaks against the bit that was sent."""
    with evaluating(detector), torch.no_grad():
        llr = batch.through(detector.llr).astype(np.float64).clip(-1e100, 1e100)
    return np.asarray(
        llr * (1 - 2 * to_numpy(detector.constellation.bits)).take(batch.symbols, axis=0)
    )
