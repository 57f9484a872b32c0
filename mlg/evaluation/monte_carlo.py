"""Error rates by counting errors."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import overload

import numpy as np

from mlg import validation
from mlg.arrays import Integers, to_numpy
from mlg.channels.base import Channel
from mlg.constellations import labelling
from mlg.detectors.base import Detector
from mlg.detectors.calling import evaluating
from mlg.evaluation import intervals
from mlg.evaluation.paired import Ratio
from mlg.evaluation.transmitter import Sums, Transmitter

TARGET_ERRORS = 10_000
MAX_TRIALS = 10_000_000
_FIRST_BATCH, _LARGEST_BATCH = 2**12, 2**18
_LEAST_BURSTS = 50  # rows with errors, before their spread is known well enough to stop


@dataclass(frozen=True)
class Simulation:
    """Error counts and rates with their confidence limits. If there were no errors, quote ``high``.

    The BER fields are None if the order is not a power of two. ``by_stretch`` has the SEP on each
    segment of a capture.
    """

    sep: float
    low: float
    high: float
    errors: int
    trials: int
    ber: float | None = None
    ber_low: float | None = None
    ber_high: float | None = None
    bit_errors: int | None = None
    by_stretch: tuple[float, ...] = field(default=(), compare=False)
    ber_by_stretch: tuple[float, ...] = field(default=(), compare=False)
    _sep_parts: Ratio | None = field(default=None, compare=False)
    _ber_parts: Ratio | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        rate = intervals.as_text(self.sep, self.low, self.high)
        return f"SEP {rate} ({self.errors} errors in {self.trials} trials)"


@overload
def simulate(
    detector: Detector,
    channel: Channel,
    *,
    seed: int = ...,
    target_errors: int | None = ...,
    max_trials: int = ...,
    confidence: float = ...,
) -> Simulation: ...
@overload
def simulate(
    detector: Sequence[Detector],
    channel: Channel,
    *,
    seed: int = ...,
    target_errors: int | None = ...,
    max_trials: int = ...,
    confidence: float = ...,
) -> list[Simulation]: ...
def simulate(
    detector: Detector | Sequence[Detector],
    channel: Channel,
    *,
    seed: int = 0,
    target_errors: int | None = TARGET_ERRORS,
    max_trials: int = MAX_TRIALS,
    confidence: float = 0.95,
) -> Simulation | list[Simulation]:
    """Simulate the SEP and the BER in constant memory, for one detector or a list of them.

    All detectors see the same samples. Each one stops at its ``target_errors``-th error or at
    ``max_trials``, and its interval is exact under that rule. With ``target_errors=None``, it
    always runs to ``max_trials``.

    If the channel or a detector has memory, the simulation stops after a whole batch, and the
    interval allows for bursts of errors. If no detector has memory, pulses are simulated as hitting
    each symbol independently, which gives the same error rates.

    Examples:
        >>> import mlg
        >>> channel = mlg.AWGNChannel(snr_db=30)
        >>> detector = mlg.MLDetector(mlg.Constellation.qam(4), channel)
        >>> print(simulate(detector, channel, max_trials=1000))
        SEP < 0.00368 (0 errors in 1000 trials)
    """
    detectors = [detector] if isinstance(detector, Detector) else list(detector)
    target, max_trials, risk = stopping_rule(target_errors, max_trials, confidence)
    link = Transmitter(detectors, channel, validation.seed(seed), most=max_trials)
    tallies = [_Tally(each, target, link) for each in detectors]
    length, segments = link.layout.length, link.sampler.segments
    left, batch = max(max_trials // length, 1), max(_FIRST_BATCH // length, segments)
    largest = min(max(_LARGEST_BATCH // length, segments), link.most_rows)
    with evaluating(*detectors):
        while left and (running := [tally for tally in tallies if not tally.finished]):
            sent = link.send(min(batch, left))
            for tally in running:
                tally.add(sent.symbols, sent.through(tally.detector))
            left, batch = left - len(sent.symbols), min(2 * batch, largest)
    results = [tally.result(risk) for tally in tallies]
    return results[0] if isinstance(detector, Detector) else results


def stopping_rule(
    target_errors: int | None, max_trials: int, confidence: float
) -> tuple[int, int, float]:
    """The checked target, cap, and risk that an interval misses."""
    cap = validation.integer("max_trials", max_trials, 1)
    target = (
        cap + 1 if target_errors is None else validation.integer("target_errors", target_errors, 1)
    )
    return target, cap, 1 - validation.real("confidence", confidence, 0.5, 1 - 1e-12)


class _Tally:
    def __init__(self, detector: Detector, target: int, link: Transmitter) -> None:
        self.detector, self.target, self.link = detector, target, link
        self.labels = to_numpy(detector.constellation.labels).astype(np.uint16)
        self.bits = len(self.labels).bit_length() - 1
        self.sums = Sums(link, 3)  # of the trials, the errors and the wrong bits
        self.bursts = intervals.RowSums(), intervals.RowSums()
        self.unseen, self.typical = link.layout.burst, False

    @property
    def finished(self) -> bool:
        varied = not self.link.layout.in_order or self.bursts[0].hit >= _LEAST_BURSTS
        return bool(self.sums.totals[1] >= self.target) and varied and self.typical

    def add(self, symbols: Integers, decided: Integers) -> None:
        flipped = self.labels.take(symbols) ^ self.labels.take(decided)
        missing = self.target - int(self.sums.totals[1])
        self.unseen, self.typical = self.link.unseen_symbols, self.link.missed_energy is None
        if not self.link.layout.in_order and np.count_nonzero(flipped) >= missing:
            flipped = flipped[: np.flatnonzero(flipped)[missing - 1] + 1]
        errors, wrong = flipped != 0, np.bitwise_count(flipped)
        if self.link.layout.in_order:
            errors, wrong = errors.sum(axis=1), wrong.sum(axis=1)
            self.bursts[0].add(errors)
            self.bursts[1].add(wrong)
        trials = np.full(len(flipped), flipped.shape[1], np.int32)
        self.sums.add(trials, errors.ravel(), wrong.ravel())

    def result(self, risk: float) -> Simulation:
        trials, errors, wrong = map(int, self.sums.totals)
        run, link = (errors, trials, errors == self.target, risk), self.link
        counts, by_part = self.sums.by_segment, self.sums.by_part

        def widened(interval: tuple[float, float], row: int, bits: int) -> tuple[float, float]:
            if link.layout.in_order:
                sums = self.bursts[row - 1].interval(self.unseen * max(bits / 2, 1), risk)
                low, high = (x / link.layout.length / bits for x in sums)
                interval = min(interval[0], low), min(max(interval[1], high), 1.0)
            hits, length = counts[row] / bits, link.sampler.capture_length
            return intervals.allowing_for_capture(interval, hits, counts[0], length, risk)

        of_symbols = Simulation(
            errors / trials,
            *widened(intervals.error_rate(*run), 1, 1),
            errors,
            trials,
            by_stretch=intervals.stretch_rates(counts[1], counts[0]),
            _sep_parts=self.sums.ratio(by_part[1], by_part[0], self.unseen),
        )
        if not labelling.has_bits(len(self.labels)):
            return of_symbols
        low, high = widened(intervals.bit_error_rate(wrong, self.bits, *run), 2, self.bits)
        return replace(
            of_symbols,
            ber=wrong / (self.bits * trials),
            ber_low=low,
            ber_high=high,
            bit_errors=wrong,
            ber_by_stretch=intervals.stretch_rates(counts[2] / self.bits, counts[0]),
            _ber_parts=self.sums.ratio(by_part[2] / self.bits, by_part[0], self.unseen / 2),
        )
