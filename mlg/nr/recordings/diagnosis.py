"""Why nothing in a recording was decoded."""

import contextlib
import dataclasses
import itertools

from mlg.nr.recordings.excerpts import excerpts
from mlg.nr.recordings.search import Search
from mlg.nr.recordings.sighting import sighted
from mlg.nr.recordings.source import Source
from mlg.validation import InputError

_USUAL_MHZ = (3.84, 5.76, 7.68, 11.52, 15.36, 23.04, 30.72, 46.08, 61.44, 92.16, 122.88)
_EXCERPTS = 2  # at each rate


def advice(source: Source, slots_found: int, max_cfo_hz: float) -> str:
    """How far decoding got, and what to check. A sample rate that is clearly wrong is an error."""
    slot = source.slot
    if slots_found:
        unset = "slot.carrier_mhz is not set, and a standard transmitter needs it. "
        return (
            f"pilots were found in {slots_found} slots, and no CRC held. "
            f"{unset if slot.carrier_mhz is None else ''}"
            "If the equalised symbols are clear points, check slot.mcs, slot.mcs_table, slot.rnti, "
            "slot.prbs and slot.first_prb. If they form rings, check slot.carrier_mhz. Otherwise, "
            "check slot.dmrs_symbols and the SNR"
        )
    if rate_mhz := _likelier_rate_mhz(source, max_cfo_hz):
        raise InputError(
            f"the sample rate is not {source.rate_mhz:g} MS/s, since the cell's pilots appear "
            f"only at {rate_mhz:g}; set sample_rate_mhz={rate_mhz:g}"
        )
    return (
        f"no pilots of cell {slot.cell_id} were found. Check slot.cell_id, slot.spacing_khz, "
        "slot.first_prb, slot.prbs, slot.carrier_prbs, sample_rate_mhz and centre_mhz. If the "
        "radio's clock is poor, raise max_cfo_hz"
    )


def _likelier_rate_mhz(source: Source, max_cfo_hz: float) -> float | None:
    """A usual rate at which the start of the recording does show the cell's pilots."""
    for rate_mhz in (each for each in _USUAL_MHZ if each != source.rate_mhz):
        with contextlib.suppress(InputError):  # the rate is too low, or leaves less than a slot
            if _shows_pilots(dataclasses.replace(source, rate_mhz=rate_mhz), max_cfo_hz):
                return rate_mhz
    return None


def _shows_pilots(source: Source, max_cfo_hz: float) -> bool:
    for excerpt in itertools.islice(excerpts(source), _EXCERPTS):
        if timing := Search(source, excerpt, max_cfo_hz).best([]):
            found = sighted(source, excerpt, timing, [])
            if found and found.is_sure.any():
                return True
    return False
