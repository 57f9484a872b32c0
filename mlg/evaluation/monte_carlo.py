"""Error rates by counting errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np
import torch

from mlg import limits
from mlg.arrays import Complexes, Floats, Integers, to_numpy
from mlg.channels.base import Channel
from mlg.constellations import labelling
from mlg.detectors.base import Detector, evaluating
from mlg.evaluation import intervals
from mlg.limits import InputError

TARGET_ERRORS = 10_000
MAX_TRIALS = 10_000_000
_FIRST_BATCH, _LARGEST_BATCH = 2**12, 2**18


@dataclass(frozen=True)
class Simulation:
    """Counts, rates and their confidence limits. With no errors, quote ``high``, not ``sep``.

    The BER fields are None where the order is no power of two.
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

    def __repr__(self) -> str:
        counts = f"({self.errors} errors in {self.trials} trials)"
        if self.errors == 0:
            return f"SEP < {self.high:.3g} {counts}"
        return f"SEP {self.sep:.4g} [{self.low:.4g}, {self.high:.4g}] {counts}"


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
    """Monte Carlo SEP and BER in constant memory, for one detector or a list of them.

    All detectors see the same draws. Each count stops at its ``target_errors``-th error (never,
    if None) or at ``max_trials``, and its interval is exact under that rule.

    >>> import mlg
    >>> channel = mlg.AWGNChannel(snr_db=30)
    >>> print(simulate(mlg.MLDetector(mlg.Constellation.qam(4), channel), channel, max_trials=1000))
    SEP < 0.00368 (0 errors in 1000 trials)
    """
    detectors = [detector] if isinstance(detector, Detector) else list(detector)
    target, max_trials, risk = stopping_rule(target_errors, max_trials, confidence)
    rng = np.random.default_rng(limits.seed(seed))
    sent = [each.constellation.scaled(1.0) for each in detectors]
    if not sent or any(x.shape != sent[0].shape or not np.allclose(x, sent[0]) for x in sent):
        raise InputError("simulate needs one or more detectors with the same constellation")
    points = sent[0][0] + 1j * sent[0][1]
    stretches, length = channel.replayed_parts()
    tallies = [_Tally(each, target, len(stretches)) for each in detectors]
    done, batch = 0, _FIRST_BATCH
    with evaluating(*detectors):
        while done < max_trials and (running := [t for t in tallies if t.errors < target]):
            symbols = rng.integers(len(points), size=min(batch, max_trials - done))
            y = _in_turn(stretches, points, symbols, rng)
            for tally in running:
                tally.add(symbols, to_numpy(tally.detector(torch.from_numpy(y))))
            done, batch = done + len(symbols), min(2 * batch, _LARGEST_BATCH)
    results = [tally.result(risk, length) for tally in tallies]
    return results[0] if isinstance(detector, Detector) else results


def stopping_rule(
    target_errors: int | None, max_trials: int, confidence: float
) -> tuple[int, int, float]:
    """The checked target, cap, and risk that an interval misses."""
    cap = limits.integer("max_trials", max_trials, 1)
    target = cap + 1 if target_errors is None else limits.integer("target_errors", target_errors, 1)
    return target, cap, 1 - limits.real("confidence", confidence, 0.5, 1 - 1e-12)


def _in_turn(
    stretches: list[Channel], points: Complexes, symbols: Integers, rng: np.random.Generator
) -> Complexes:
    """Trial n draws from stretch n mod their number, which divides every full batch."""
    count = len(stretches)
    padded = np.pad(symbols, (0, short)) if (short := -len(symbols) % count) else symbols
    parts = [
        each.draw_received(points, padded[index::count], int(rng.integers(2**63)))
        for index, each in enumerate(stretches)
    ]
    return parts[0] if count == 1 else np.stack(parts, axis=1).ravel()[: len(symbols)]


class _Tally:
    def __init__(self, detector: Detector, target: int, stretches: int) -> None:
        self.detector, self.target = detector, target
        self.labels = to_numpy(detector.constellation.labels).astype(np.uint16)
        self.counts = np.zeros((3, stretches), np.int64)  # trials, errors and wrong bits

    @property
    def errors(self) -> int:
        return int(self.counts[1].sum())

    def add(self, symbols: Integers, decided: Integers) -> None:
        flipped = self.labels.take(symbols) ^ self.labels.take(decided)
        missing, stretches = self.target - self.errors, self.counts.shape[1]
        if np.count_nonzero(flipped) >= missing:
            flipped = flipped[: np.flatnonzero(flipped)[missing - 1] + 1]
        for index in range(stretches):
            own = flipped[index::stretches]
            wrong = np.bitwise_count(own).sum()
            self.counts[:, index] += np.array([len(own), np.count_nonzero(own), wrong], np.int64)

    def result(self, risk: float, length: float) -> Simulation:
        (trials, errors, wrong), order = self.counts.sum(axis=1).tolist(), len(self.labels)
        run, bits = (errors, trials, errors == self.target, risk), order.bit_length() - 1

        def widened(interval: tuple[float, float], hits: Floats) -> tuple[float, float]:
            return intervals.allowing_for_capture(interval, hits, self.counts[0], length, risk)

        symbol = errors / trials, *widened(intervals.error_rate(*run), self.counts[1] / 1)
        if not labelling.has_bits(order):
            return Simulation(*symbol, errors, trials)
        bounds = widened(intervals.bit_error_rate(wrong, bits, *run), self.counts[2] / bits)
        return Simulation(*symbol, errors, trials, wrong / (bits * trials), *bounds, wrong)
