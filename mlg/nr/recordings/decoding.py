"""Every slot of a recording, decoded by each of several receivers."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mlg import validation
from mlg.arrays import power
from mlg.context import holding
from mlg.detectors.calling import evaluating
from mlg.nr.receiver.checks import checked_llr
from mlg.nr.receiver.loop import EQUALISED, Receiver
from mlg.nr.recordings.diagnosis import advice
from mlg.nr.recordings.excerpts import Excerpt, excerpts
from mlg.nr.recordings.search import Search
from mlg.nr.recordings.sighting import Sighting, Timing, sighted
from mlg.nr.recordings.source import Source
from mlg.nr.slot import Slot
from mlg.validation import InputError

MAX_CFO_HZ = 7500  # a little over 2 ppm at 3.5 GHz
_MOST_CFO_HZ = 100_000
_KEPT_TIMINGS = 2  # a downlink of the same cell may have the second
_FAILED_CANDIDATES = 2  # of a search, before it ends


@dataclass(frozen=True)
class DecodedSlot:
    """What one receiver made of one slot in a recording.

    ``start`` is the index of the slot's first sample, ``number`` is its number in the frame, and
    ``cfo_hz`` is its frequency offset. If the ``crc`` holds, ``bits`` is the transport block, and
    ``mcs`` the one that it passed with. Otherwise both are None.

    ``symbols`` are the equalised data symbols, and ``sinr_db`` is the receiver's estimate of their
    mean SINR. ``evm_percent`` is their RMS distance from the points that were sent. If the CRC
    fails, it is from the nearest points of the first MCS, and so too low. These three are None for
    a receiver that replaces ``llr`` as a whole.
    """

    receiver: str
    start: int
    number: int
    cfo_hz: float
    crc: bool
    mcs: int | None
    sinr_db: float | None
    evm_percent: float | None
    bits: Tensor | None = field(repr=False)
    symbols: Tensor | None = field(repr=False)


def decode(
    recording: Any,
    slot: Slot,
    receivers: Mapping[str, Callable[[Slot], Receiver]] | None = None,
    *,
    sample_rate_mhz: float | None = None,
    mcs: Sequence[int] | None = None,
    centre_mhz: float | None = None,
    max_cfo_hz: float = MAX_CFO_HZ,
    pick: Any = None,
    format: str | None = None,
) -> Iterator[DecodedSlot]:
    """Find the slots in a recording, and yield each receiver's result for each, in order of time.

    The recording is read a piece at a time, as you iterate. If nothing decodes, a warning at the
    end names the settings to check.

    Args:
        recording: a file, a list of files with one for each antenna, or complex samples ``[time]``
            or ``[antennas, time]``. A file's channels are antennas, and ``pick`` can choose some.
        slot: the settings that were sent with. If it has no ``carrier_mhz``, it takes the
            recording's centre frequency.
        receivers: by name, a function or a class that builds a receiver from a slot. The default is
            ``{"pilots": mlg.nr.Receiver}``.
        sample_rate_mhz: any rate that holds the allocation. By default, the file must state it.
        mcs: these are tried in turn, in place of the slot's own.
        centre_mhz: the frequency that the radio was tuned to. The default is what the file states,
            or else the carrier's centre.
        max_cfo_hz: the largest frequency offset to search for. The time grows with it.
        format: the sample type of a raw file, if its name does not give it.

    Examples:
        >>> import mlg
        >>> slot = Slot(prbs=6, first_prb=3, carrier_prbs=24, carrier_mhz=3427.5)
        >>> y, sent = mlg.nr.Uplink(slot, mlg.AWGNChannel(25), cfo_hz=4000).sample(rows=1)
        >>> first, *_ = decode(y[0, :, 5000:], slot, sample_rate_mhz=slot.sample_rate_mhz)
        >>> first.number, first.crc, torch.equal(first.bits, sent[0, 1]), round(first.cfo_hz, -3)
        (1, True, True, 4000.0)
    """
    source = Source.opened(recording, slot, sample_rate_mhz, centre_mhz, pick, format)
    by_excerpt = RecordingDecoder(source, receivers, mcs, max_cfo_hz).by_excerpt()
    return (each for results in by_excerpt for each in results)


class RecordingDecoder:
    """It follows the timings that it knows, and searches the rest of each excerpt for new ones."""

    def __init__(
        self,
        source: Source,
        receivers: Mapping[str, Callable[[Slot], Receiver]] | None,
        mcs: Sequence[int] | None,
        max_cfo_hz: float,
    ) -> None:
        self._source = source
        self._max_cfo_hz = validation.real("max_cfo_hz", max_cfo_hz, 0, _MOST_CFO_HZ)
        self._receivers = _built(receivers, _slots(source.slot, mcs))
        self._timings: list[Timing] = []
        self._taken_s: list[float] = []

    def by_excerpt(self) -> Iterator[list[DecodedSlot]]:
        """If nothing decodes, it ends with a warning that says how far it got."""
        found, has_decoded = 0, False
        for excerpt in excerpts(self._source):
            receivers = (each for own in self._receivers.values() for each in own)
            with evaluating(*receivers), torch.no_grad():
                results = self._of_excerpt(excerpt)
            yield sorted(results, key=lambda each: each.start)
            found += len(results) // len(self._receivers)
            has_decoded = has_decoded or any(each.crc for each in results)
        if not has_decoded:
            warnings.warn(advice(self._source, found, self._max_cfo_hz), stacklevel=3)

    def _of_excerpt(self, excerpt: Excerpt) -> list[DecodedSlot]:
        self._taken_s = sorted(self._taken_s)[-1:]
        results: list[DecodedSlot] = []
        active: list[Timing] = []
        idle: list[Timing] = []

        def follow(timing: Timing) -> bool:
            found = sighted(self._source, excerpt, timing, self._taken_s)
            own, later = self._decoded(found) if found else ([], timing)
            results.extend(own)
            (active if own else idle).append(later)
            return bool(own)

        for timing in self._timings:
            follow(timing)
        if len(results) < len(self._receivers) * self._source.slot.carrier.slots_per_frame:
            search, failed = Search(self._source, excerpt, self._max_cfo_hz), 0
            while failed < _FAILED_CANDIDATES and (best := search.best(self._taken_s)):
                failed += not follow(best)
        self._timings = [*active, *(x for x in idle if not x.is_new)][:_KEPT_TIMINGS]
        return results

    def _decoded(self, found: Sighting) -> tuple[list[DecodedSlot], Timing]:
        """At the first offset that lets a CRC hold, or else at the likeliest."""
        attempts = (self._at_offset(found, hz) for hz in found.offsets_hz(self._source.slot))
        results = next(attempts)
        if not any(each.crc for each in results):
            results = next((own for own in attempts if any(each.crc for each in own)), results)
        passed = [each.number for each in results if each.crc]
        sent = found.only(found.is_sure | np.isin(found.numbers, passed))
        if not len(sent.numbers):
            return [], found.timing
        self._taken_s += sent.starts_s.tolist()
        timing = found.carried_on(results[0].cfo_hz if passed else None)
        return [each for each in results if each.number in sent.numbers], timing

    def _at_offset(self, found: Sighting, cfo_hz: float) -> list[DecodedSlot]:
        source = self._source
        y = found.frame(source.slot.carrier, source.carrier_hz + cfo_hz)[None]
        starts = np.round(found.starts_s * 1e6 * source.rate_mhz).astype(int).tolist()
        results = []
        for name, by_mcs in self._receivers.items():
            outcomes = _outcomes(by_mcs, y, found.numbers.tolist())
            for start, (number, outcome) in zip(starts, outcomes.items(), strict=True):
                results.append(DecodedSlot(name, start, number, cfo_hz, **outcome))
        return results


def _outcomes(by_mcs: list[Receiver], y: Tensor, numbers: list[int]) -> dict[int, dict[str, Any]]:
    """By slot number, the other fields of a ``DecodedSlot``."""
    outcomes: dict[int, dict[str, Any]] = {}
    for receiver in by_mcs:
        slot, rounds = receiver.slot, list[tuple[Tensor, Tensor]]()
        with holding(EQUALISED, rounds):
            llr = checked_llr(receiver, slot, y.clone())[0]
        blocks, passed = receiver.decode_first(llr[numbers])
        for number, block, crc in zip(numbers, blocks, passed.tolist(), strict=True):
            if crc or number not in outcomes:
                bits = torch.from_numpy(block.astype(np.int8)) if crc else None
                equalised = (
                    [each[number, slot.data_symbols].cpu() for each in rounds[-1]] if rounds else []
                )
                outcomes[number] = {"crc": crc, "mcs": slot.mcs if crc else None, "bits": bits}
                outcomes[number] |= _quality(slot, bits, *equalised)
        if not (numbers := [number for number in numbers if not outcomes[number]["crc"]]):
            break
    return outcomes


def _quality(
    slot: Slot, bits: Tensor | None, symbols: Tensor | None = None, sinr: Tensor | None = None
) -> dict[str, Any]:
    if symbols is None or sinr is None:
        return dict.fromkeys(["sinr_db", "evm_percent", "symbols"])
    if bits is None:
        points = slot.constellation.points.to(symbols)
        sent = points[power(symbols[..., None] - points).argmin(-1)]
    else:
        sent = slot.grid(bits)[slot.data_symbols]
    return {
        "sinr_db": 10 * math.log10(max(float(sinr.mean()), 1e-20)),
        "evm_percent": 100 * math.sqrt(power(symbols - sent).mean()),
        "symbols": symbols.flatten(),
    }


def _slots(slot: Slot, mcs: Sequence[int] | None) -> list[Slot]:
    listed = [slot.mcs] if mcs is None else list(np.atleast_1d(np.array(mcs, object)))
    if not listed:
        raise InputError("mcs must list one MCS or more")
    return [dataclasses.replace(slot, mcs=each) for each in listed]


def _built(makers: Any, slots: list[Slot]) -> dict[str, list[Receiver]]:
    """By name, a receiver for each of the slots."""
    makers = {"pilots": Receiver} if makers is None else makers
    rule = (
        "receivers must map names to functions that build a receiver from a slot, as in "
        '{"mine": lambda slot: mlg.nr.Receiver(slot, "symbol")}'
    )
    if not isinstance(makers, Mapping) or not makers:
        raise InputError(rule)
    if any(isinstance(make, Receiver) or not callable(make) for make in makers.values()):
        raise InputError(rule)
    built = {name: [make(slot) for slot in slots] for name, make in makers.items()}
    for own in built.values():
        if [getattr(each, "slot", None) for each in own] != slots:
            raise InputError(f"{rule}; each must use the slot that it is given")
    return built
