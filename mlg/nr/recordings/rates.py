"""The sample rate of a recording in which no pilots were found at the rate that was given."""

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


def likelier_rate_mhz(source: Source, max_cfo_hz: float) -> float | None:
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
