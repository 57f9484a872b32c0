"""A recording's samples, with their rate and their place in the spectrum."""

import dataclasses
import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlg import validation
from mlg.arrays import Array, as_tensor, not_finite, to_numpy
from mlg.files.recordings import Recording
from mlg.files.samples import BLOCK
from mlg.nr.slot import HIGHEST_MHZ, Slot
from mlg.nr.uplink import MOST_ANTENNAS
from mlg.validation import InputError

_RATES_MHZ = (0.1, 2000)
_SAME_MHZ = 1e-6


@dataclass(frozen=True)
class Source:
    """``blocks()`` yields ``[antennas, n]`` in order. ``slot`` has the carrier's frequency.

    The carrier's centre lies ``carrier_hz`` above that of the samples.
    """

    slot: Slot
    blocks: Callable[[], Iterator[Array]]
    length: int
    rate_mhz: float
    carrier_hz: float

    @classmethod
    def opened(
        cls,
        recording: Any,
        slot: Slot,
        rate_mhz: float | None = None,
        centre_mhz: float | None = None,
        pick: Any = None,
        format: str | None = None,
    ) -> "Source":
        """The arguments are those of ``decode``."""
        if not isinstance(slot, Slot):
            raise InputError(f"decode takes a recording, and then an mlg.nr.Slot, not {slot!r:.40}")
        files = _files(recording, pick, format)
        blocks, length = _of_files(files) if files else _of_array(recording)
        rate_mhz = _chosen("sample_rate_mhz", rate_mhz, _RATES_MHZ, files, "rate_mhz")
        if rate_mhz is None:
            raise InputError("the recording does not state its sample rate; give sample_rate_mhz")
        centre_mhz = _chosen("centre_mhz", centre_mhz, (0, HIGHEST_MHZ), files, "centre_mhz")
        if slot.carrier_mhz is None:
            slot = dataclasses.replace(slot, carrier_mhz=centre_mhz)
        # A carrier_mhz of 0 only says that the transmitter applies no phases.
        apart_mhz = slot.carrier_mhz - centre_mhz if slot.carrier_mhz and centre_mhz else 0.0
        return cls(slot, blocks, length, rate_mhz, 1e6 * apart_mhz)

    def __post_init__(self) -> None:
        slot, half_mhz = self.slot, self.slot.subcarriers * self.slot.spacing_khz / 2e3
        middle_mhz = self.allocation_hz / 1e6
        if abs(middle_mhz) + half_mhz > self.rate_mhz / 2 + _SAME_MHZ:
            tuning = ", and slot.carrier_mhz against centre_mhz" if self.carrier_hz else ""
            raise InputError(
                f"the allocation lies from {middle_mhz - half_mhz:.6g} to "
                f"{middle_mhz + half_mhz:.6g} MHz off the recording's centre, and a sample rate of "
                f"{self.rate_mhz:g} MS/s holds only ±{self.rate_mhz / 2:g}; check sample_rate_mhz "
                f"and the slot's PRBs{tuning}"
            )
        shortest = min(slot.carrier.length(1, number) for number in (0, 1))
        if self.length < (least := round(shortest * self.rate_mhz / slot.sample_rate_mhz)):
            raise InputError(
                f"the recording has {self.length} samples, and one slot takes {least} at "
                f"{self.rate_mhz:g} MS/s; record for longer, or check sample_rate_mhz"
            )

    @property
    def allocation_hz(self) -> float:
        """Where the allocation's middle subcarrier lies in the samples."""
        return self.carrier_hz + self.slot.carrier.offset_hz

    @property
    def seconds(self) -> float:
        return self.length / self.rate_mhz / 1e6


def _files(recording: Any, pick: Any, format: str | None) -> list[Recording]:
    """One for each antenna, or none for an array."""
    paths = recording if isinstance(recording, list | tuple) else [recording]
    if not paths or not all(isinstance(each, str | os.PathLike) for each in paths):
        if pick is not None or format is not None:
            raise InputError("pick and format describe a file; drop them for an array")
        return []
    if pick is None:
        return [each for path in paths for each in Recording.of_each_channel(path, format)]
    picks = pick if isinstance(pick, list | tuple) else [pick]
    if not picks:
        raise InputError("pick must name one signal or more")
    return [Recording(path, each, format) for path in paths for each in picks]


def _of_files(files: list[Recording]) -> tuple[Callable[[], Iterator[Array]], int]:
    if len(files) > MOST_ANTENNAS:
        raise InputError(f"{len(files)} channels are over the limit of {MOST_ANTENNAS}; set pick")
    if len(lengths := {each.length for each in files}) > 1:
        raise InputError(f"the antennas have {sorted(lengths)} samples; cut them to one length")

    def blocks() -> Iterator[Array]:
        return map(np.stack, zip(*(each.blocks() for each in files), strict=True))

    return blocks, files[0].length


def _of_array(given: Any) -> tuple[Callable[[], Iterator[Array]], int]:
    samples = np.atleast_2d(
        given if isinstance(given, np.ndarray) else to_numpy(as_tensor("recording", given))
    )
    if not np.iscomplexobj(samples) or samples.ndim != 2 or not 1 <= len(samples) <= MOST_ANTENNAS:
        raise InputError(
            f"a recording must be a path, or complex samples [time] or [antennas, time] with up to "
            f"{MOST_ANTENNAS} antennas, not {samples.dtype} {list(samples.shape)}"
        )

    def blocks() -> Iterator[Array]:
        for start in range(0, samples.shape[1], BLOCK):
            if not np.isfinite(block := samples[:, start : start + BLOCK]).all():
                raise not_finite("the recording")
            yield block

    return blocks, samples.shape[1]


def _chosen(
    key: str, given: float | None, limits: tuple[float, float], files: list[Recording], stated: str
) -> float | None:
    """The value that is given, or else the one in the files' attribute ``stated``."""
    own = {getattr(each, stated) for each in files} - {None}
    if given is not None:
        value = validation.real(key, given, *limits)
        for other in (x for x in own if abs(x - value) > _SAME_MHZ):
            warnings.warn(f"{key} replaces the recording's own {other:.10g} MHz", stacklevel=4)
        return value
    if len(own) > 1:
        raise InputError(f"the files state {sorted(own)} MHz for {key}; give the right one")
    return validation.real(f"{key}, which the file states,", own.pop(), *limits) if own else None
