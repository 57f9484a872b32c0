"""The block error rate and the throughput with HARQ, by simulation."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import overload

import torch

from mlg import validation
from mlg.detectors.calling import evaluating
from mlg.evaluation import intervals
from mlg.evaluation.intervals import ClusteredRate
from mlg.evaluation.monte_carlo import stopping_rule
from mlg.execution.memory import keep_freed_memory
from mlg.execution.threads import in_turn, side_by_side
from mlg.nr import pairing
from mlg.nr.pairing import Frames, Outcome, UplinkDifference
from mlg.nr.receiver.checks import checked_llr
from mlg.nr.receiver.decoding import SoftBuffer
from mlg.nr.receiver.loop import Receiver
from mlg.nr.receiver.steps import is_built_in
from mlg.nr.reference import PerfectCSI
from mlg.nr.uplink import VERSIONS, Frame, Uplink, require_plain_samples
from mlg.validation import InputError

TARGET_ERRORS, MAX_FRAMES = 100, 200
_FRAMES_FOR_TAIL = 16  # from here on, one transmission more covers even static Rayleigh fading


@dataclass(frozen=True)
class UplinkSimulation:
    """The BLER of first transmissions and the throughput, each with its confidence limits.

    ``throughput`` is a share of the peak: the blocks delivered over the slots used, with their
    retransmissions. ``errors`` of ``blocks`` failed at first, in ``frames`` independent frames.
    ``outcomes`` has the ``errors``, the blocks ``delivered`` and the ``slots_used`` of each frame.
    """

    bler: float
    bler_low: float
    bler_high: float
    throughput: float
    throughput_low: float
    throughput_high: float
    peak_mbps: float
    errors: int
    blocks: int
    frames: int
    outcomes: tuple[Outcome, ...] = field(default=(), compare=False)
    _met: Frames | None = field(default=None, compare=False)

    @property
    def throughput_mbps(self) -> float:
        return self.throughput * self.peak_mbps

    def versus(self, other: "UplinkSimulation") -> UplinkDifference:
        """Return this result less the ``other``, paired by frame, at this one's confidence.

        Both must come from the same link and seed, though their MCSs, their constellations and
        their ``transmissions`` may differ. If one stopped sooner, only the frames that both have
        met count.

        Examples:
            >>> import mlg
            >>> slot = mlg.nr.Slot(prbs=4)
            >>> link = Uplink(slot, mlg.RadarChannel(15, pulse_inr_db=40))
            >>> plain, better = simulate(
            ...     [Receiver(slot), Receiver(slot, "symbol")], link, max_frames=8
            ... )
            >>> better.versus(plain).throughput_mbps_low > 0
            True
        """
        if not isinstance(other, UplinkSimulation) or not (self._met and other._met):
            raise InputError("versus compares two results of mlg.nr.simulate")
        return pairing.difference((self._met, self.outcomes), (other._met, other.outcomes))

    def __repr__(self) -> str:
        return (
            f"BLER {intervals.as_text(self.bler, self.bler_low, self.bler_high)}, throughput "
            f"{self.throughput:.3f} [{self.throughput_low:.3f}, {self.throughput_high:.3f}] "
            f"as a share of {self.peak_mbps:.4g} Mbit/s "
            f"({self.errors} errors in {self.blocks} blocks)"
        )


@dataclass
class _Tally:
    outcomes: list[Outcome] = field(default_factory=list)
    frames_with_errors: int = 0

    def add(self, outcome: Outcome) -> None:
        self.outcomes.append(outcome)
        self.frames_with_errors += outcome.errors > 0


@overload
def simulate(
    receiver: Receiver,
    link: Uplink,
    transmissions: int = ...,
    seed: int = ...,
    *,
    target_errors: int | None = ...,
    max_frames: int = ...,
    confidence: float = ...,
) -> UplinkSimulation: ...
@overload
def simulate(
    receiver: Sequence[Receiver],
    link: Uplink,
    transmissions: int = ...,
    seed: int = ...,
    *,
    target_errors: int | None = ...,
    max_frames: int = ...,
    confidence: float = ...,
) -> list[UplinkSimulation]: ...
def simulate(
    receiver: Receiver | Sequence[Receiver],
    link: Uplink,
    transmissions: int = len(VERSIONS),
    seed: int = 0,
    *,
    target_errors: int | None = TARGET_ERRORS,
    max_frames: int = MAX_FRAMES,
    confidence: float = 0.95,
) -> UplinkSimulation | list[UplinkSimulation]:
    """Send frames to a receiver, or the same frames to each of a list.

    The first transmissions are the rows of ``link.sample`` with this seed. A block that fails is
    sent again 10 ms later, with the next of the redundancy versions 0, 2, 3 and 1, and its LLRs are
    added, except to code blocks that have passed their CRC. The intervals take whole frames as the
    independent trials. To rank two results, call ``versus`` on one of them.

    Args:
        transmissions: the most for one block, from 1 to 4. With 1, there is no HARQ.
        target_errors: it stops when this many frames have had a block error, or at ``max_frames``.

    Examples:
        >>> import mlg
        >>> slot = mlg.nr.Slot(prbs=4)
        >>> link = Uplink(slot, mlg.AWGNChannel(3), fading=None)
        >>> result = simulate(Receiver(slot), link, max_frames=5)
        >>> result.bler, result.throughput  # every block needs two transmissions
        (1.0, 0.5)
    """
    receivers = list(receiver) if isinstance(receiver, Sequence) else [receiver]
    _check(receivers, link)
    transmissions = validation.integer("transmissions", transmissions, 1, len(VERSIONS))
    validation.integer("max_frames", max_frames, 1)
    target, frames, risk = stopping_rule(target_errors, max_frames, confidence)
    seed = validation.seed(seed)
    tallies = [_Tally() for _ in receivers]

    def jobs() -> Iterator[partial[dict[int, Outcome]]]:
        for row in range(frames):
            due = {n: x for n, x in enumerate(receivers) if tallies[n].frames_with_errors < target}
            if not due:
                return
            yield partial(frame_outcomes, due, Frame(link, seed, row), transmissions)

    run = side_by_side if all(map(is_built_in, receivers)) else in_turn
    with evaluating(*receivers), torch.no_grad():
        for outcomes in run(jobs()):
            for index, outcome in outcomes.items():
                if tallies[index].frames_with_errors < target:
                    tallies[index].add(outcome)
    met = Frames.of(link, seed, risk)
    results = [result_of(tally.outcomes, met, transmissions) for tally in tallies]
    return results if isinstance(receiver, Sequence) else results[0]


def _check(receivers: list[Receiver], link: Uplink) -> None:
    if not isinstance(link, Uplink) or not all(isinstance(x, Receiver) for x in receivers):
        raise InputError("simulate takes an mlg.nr.Receiver or a list of them, and then an Uplink")
    require_plain_samples(link)
    for receiver in receivers:
        if receiver.slot != link.slot:
            raise InputError(
                f"the receiver expects {receiver.slot}; build it on the link's slot, or load it "
                "with slot=link.slot"
            )


def frame_outcomes(
    receivers: dict[int, Receiver], frame: Frame, transmissions: int
) -> dict[int, Outcome]:
    """Whole frames are sent again, so that all receivers get the same samples.

    Each receiver decodes, and is charged for, only the blocks that it still lacks.
    """
    keep_freed_memory()
    slot = frame.link.slot
    blocks = len(frame.scheduled)
    buffers = {index: SoftBuffer(slot, len(frame.bits), frame.scheduled) for index in receivers}
    failures: dict[int, list[int]] = {index: [] for index in receivers}
    for retransmission, rv in enumerate(VERSIONS[:transmissions]):
        due = [index for index in receivers if len(buffers[index].lacking)]
        if not due:
            break
        y = frame.received(retransmission)[None]
        for index in due:
            receiver, buffer = receivers[index], buffers[index]
            # A receiver may change its input, which the next one must not see.
            samples = y if index == due[-1] else y.clone()
            with buffer.receiving(rv):
                if isinstance(receiver, PerfectCSI):
                    llr = receiver.llr_of_frame(frame, retransmission)
                else:
                    llr = checked_llr(receiver, slot, samples)[0]
            buffer.add(llr, receiver.decode, frame.bits)
            failures[index].append(len(buffer.lacking))
    return {
        index: Outcome(counts[0], blocks - counts[-1], blocks + sum(counts[:-1]))
        for index, counts in failures.items()
    }


def result_of(outcomes: list[Outcome], met: Frames, transmissions: int) -> UplinkSimulation:
    slots = met.slots
    errors, delivered = ClusteredRate(), ClusteredRate()
    for outcome in outcomes:
        errors.add(outcome.errors, slots)
        delivered.add(outcome.delivered, outcome.slots_used)
    # The run may have missed a frame whose blocks need more transmissions than any that it met.
    more = math.ceil(_FRAMES_FOR_TAIL / len(outcomes))
    worst = min(x.delivered for x in outcomes), max(x.slots_used for x in outcomes) + more * slots
    if worst[1] > transmissions * slots:
        worst = 0, transmissions * slots
    return UplinkSimulation(
        errors.rate,
        *errors.interval((0, slots), (slots, slots), met.risk),
        delivered.rate,
        *delivered.interval(worst, (slots, slots), met.risk),
        met.peak_mbps,
        errors.hits,
        errors.trials,
        len(outcomes),
        tuple(outcomes),
        met,
    )
