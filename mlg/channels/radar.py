"""A pulsed radar, in the units of the standards that describe it."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Self

import numpy as np
import scipy  # its stats is slow to import, and loads on first use

from mlg import limits
from mlg.arrays import Complexes, Floats
from mlg.channels.base import Channel
from mlg.channels.chirps import Chirp
from mlg.channels.stages import source_of
from mlg.channels.streams import spread_over_rows
from mlg.limits import InputError

Range = float | Sequence[float]
Ends = tuple[float, float]

_RANGES = ("width_us", "period_us", "sweep_mhz", "offset_mhz")
_MOST_WIDTH, _PERIODS = 2**16, (2, 1e8)  # in samples
_MEAN_WORK = 2**18  # values of spectra that go into the mean power, which is then within 0.01 dB
# Width, period and sweep: the bins of NTIA TM 18-527 for CBRS, and the FCC's DFS test waveforms.
WAVEFORMS: dict[str, tuple[Range, Range, Range]] = {
    "cbrs_p0n1": ((0.5, 2.5), (909, 1111), 0),
    "cbrs_q3n1": ((3, 5), (333, 3333), (50, 100)),
    "cbrs_q3n2": ((10, 30), (333, 3333), (1, 10)),
    "cbrs_q3n3": ((50, 100), (333, 3333), (50, 100)),
    "dfs_2": ((1, 5), (150, 230), 0),
    "dfs_4": ((11, 20), (200, 500), 0),
    "dfs_5": ((50, 100), (1000, 2000), (5, 20)),
}


class RadarChannel(Channel):
    """I is a train of pulses exp(j2π(f₀t + Bt²/2T)), each with a random phase.

    T is ``width_us``, B is ``sweep_mhz``, and f₀ is ``offset_mhz`` from the band's centre. A pair
    is a range, drawn uniformly for each row of the last axis, and a row starts anywhere in the
    period. The receiver's ideal filter and its sample rate are both ``bandwidth_mhz``. All pulses
    have one amplitude, which makes their mean power in the band the INR.

    Examples:
        >>> radar = RadarChannel(snr_db=20, inr_db=10, width_us=20, period_us=200, sweep_mhz=5)
        >>> round(radar.pulse_inr_db, 1)
        20.0
    """

    def __init__(
        self,
        snr_db: float,
        inr_db: float,
        width_us: Range = 20,
        period_us: Range = (300, 400),
        sweep_mhz: Range = 5,
        offset_mhz: Range = 0,
        bandwidth_mhz: float = 10,
    ) -> None:
        super().__init__(snr_db)
        self.inr_db = inr_db
        self.bandwidth_mhz = rate = limits.real("bandwidth_mhz", bandwidth_mhz, 1e-3, 1e4)
        self.width_us = _range("width_us", width_us, 1e-3 / rate, _MOST_WIDTH / rate)
        self.period_us = _range("period_us", period_us, *np.divide(_PERIODS, rate))
        self.sweep_mhz = _range("sweep_mhz", sweep_mhz, 0, 1e4 * rate)
        self.offset_mhz = _range("offset_mhz", offset_mhz, -1e4 * rate, 1e4 * rate)
        width, period, sweep, offset = (_ends(getattr(self, name)) for name in _RANGES)
        if width[1] > period[0]:
            raise InputError(
                f"a pulse of {width[1]:g} µs is longer than its period of {period[0]:g} µs; "
                "lower width_us or raise period_us"
            )
        # The main lobe reaches 1/width beyond the sweep. From further away than the next channel,
        # only the sidelobes of ideal edges would arrive, and real pulses do not have those.
        nearest = max(offset[0], -offset[1]) - sweep[1] / 2 - 1 / width[0]
        if nearest > 1.5 * rate:
            raise InputError(
                f"the radar lies outside the band of ±{rate / 2:g} MHz and the channels next to "
                "it; bring offset_mhz nearer to 0"
            )
        units = rate, rate, 1 / rate, 1 / rate
        self._ranges = np.array([width, period, sweep, offset]) * np.array(units)[:, None]

    @classmethod
    def preset(
        cls,
        waveform: str,
        snr_db: float,
        inr_db: float,
        width_us: Range | None = None,
        period_us: Range | None = None,
        sweep_mhz: Range | None = None,
        offset_mhz: Range = 0,
        bandwidth_mhz: float = 10,
    ) -> Self:
        """A standard's waveform, such as ``"cbrs_q3n2"`` or ``"dfs_5"``, with any changes."""
        own = WAVEFORMS[limits.choice("waveform", waveform, WAVEFORMS)]
        given = zip((width_us, period_us, sweep_mhz), own, strict=True)
        width, period, sweep = (default if x is None else x for x, default in given)
        return cls(snr_db, inr_db, width, period, sweep, offset_mhz, bandwidth_mhz)

    @property
    def pulse_inr_db(self) -> float:
        """The power of a pulse while it is within the band, over that of the noise."""
        return float(self.inr_db - 10 * math.log10(_mean_power(self._ranges.tobytes())))

    @property
    def memory_length(self) -> float:
        return float(self._ranges[1, 1])

    def interference(self, rng: np.random.Generator, count: int) -> Complexes:
        start, *places = spread_over_rows(rng, 1 + len(_RANGES))
        width, period, sweep, offset = _at(self._ranges, np.array(places)).tolist()
        pulses = Chirp(width, sweep, offset).train(start * period, period, count, rng)
        return math.pow(10, self.pulse_inr_db / 20) * pulses

    def result_columns(self) -> dict[str, Any]:
        return super().result_columns() | {"pulse_inr_db": round(self.pulse_inr_db, 6)}

    def _kept(self, name: str, argument: Any) -> Any:
        own = name in _RANGES and np.array_equal(getattr(self, name), argument)
        return getattr(self, name) if own else super()._kept(name, argument)


def is_radar(channel: Channel) -> bool:
    return isinstance(source_of(channel), RadarChannel)


def _range(name: str, given: Any, low: float, high: float) -> float | Ends:
    if not isinstance(given, Sequence | np.ndarray) or isinstance(given, str):
        return limits.real(name, given, low, high)
    ends = [limits.real(name, end, low, high) for end in given]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"{name} must be a number or a pair (low, high), got {given!r:.60}")
    return ends[0], ends[1]


def _ends(value: float | Ends) -> Ends:
    return value if isinstance(value, tuple) else (value, value)


def _at(ranges: Floats, places: Floats) -> Floats:
    return np.asarray(ranges[:, 0] + places * (ranges[:, 1] - ranges[:, 0]))


@lru_cache(64)
def _mean_power(packed: bytes) -> float:
    """Of pulses of amplitude 1, over the ranges. The period is independent of the rest."""
    ranges = np.frombuffer(packed).reshape(-1, 2)
    shortest, longest = ranges[1]
    rate = (
        math.log(longest / shortest) / (longest - shortest) if longest > shortest else 1 / longest
    )
    octaves = int(np.clip(math.log2(_MEAN_WORK / (ranges[0, 1] + 16)), 6, 10))
    places = scipy.stats.qmc.Sobol(3, scramble=False).random_base2(octaves) + 2.0 ** -(octaves + 1)
    chirps = np.unique(_at(ranges[[0, 2, 3]], places), axis=0)
    return float(rate * np.mean([Chirp(*each).energy() for each in chirps]))
