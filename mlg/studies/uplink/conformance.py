"""The PUSCH tests of TS 38.104 (V15.19.0), 8.2.1, at 30 kHz with two pilot symbols."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

from mlg.channels.analytic import AWGNChannel
from mlg.nr.slot import Slot
from mlg.nr.uplink import VERSIONS, Uplink
from mlg.studies import targets
from mlg.studies.goals import Goal
from mlg.studies.rows import Row
from mlg.studies.uplink.study import ReceiverMaker, at_snr, required_level

THROUGHPUT = 0.7  # of the peak
_USUAL_MARGIN_DB = 3  # the standard leaves about this much to hardware, so a search starts there


class Case(NamedTuple):
    """A base station must reach 70 % of the peak throughput at ``standard_db``."""

    fading: str
    doppler_hz: int
    mcs: int
    prbs: int
    antennas: int
    standard_db: float


_SIZES = ((24, 2), (24, 4), (51, 2), (51, 4))  # PRBs and antennas
_REQUIREMENTS_DB = {
    ("TDLB100", 400, 2): (-2.3, -5.6, -2.9, -6.0),
    ("TDLC300", 100, 16): (10.2, 6.4, 10.2, 6.4),
    ("TDLA30", 10, 20): (12.8, 8.6, 12.5, 8.6),
}
CASES = [
    Case(*link, *size, level)
    for link, levels in _REQUIREMENTS_DB.items()
    for size, level in zip(_SIZES, levels, strict=True)
]


def tested(case: Case, receivers: Mapping[str, ReceiverMaker], frames: int, seed: int) -> list[Row]:
    """A row for each receiver, with its paired gain over the first.

    A receiver passes if the whole interval of the SNR that it needs is within the standard's.
    """
    slot = Slot(prbs=case.prbs, mcs=case.mcs)
    link = Uplink(slot, AWGNChannel(0), case.antennas, case.fading, case.doppler_hz)
    options = {"transmissions": len(VERSIONS), "max_frames": frames, "seed": seed}
    goal = Goal("throughput", THROUGHPUT)
    start_db = round(case.standard_db - _USUAL_MARGIN_DB)
    found = [
        required_level(partial(at_snr, link), receiver, options, goal, start_db)
        for receiver in receivers.items()
    ]
    rows = []
    for name, own in zip(receivers, found, strict=True):
        row = case._asdict() | {"receiver": name} | targets.columns(own, found[0], THROUGHPUT)
        row["margin_db"] = None if own.value is None else case.standard_db - own.value
        row["passed"] = own.high is not None and own.high <= case.standard_db
        rows.append(row)
    return rows


def name_of(row: Row) -> str:
    """Of a row's case."""
    return f"{row['fading']}, MCS {row['mcs']}, {row['prbs']} PRBs, {row['antennas']} antennas"
