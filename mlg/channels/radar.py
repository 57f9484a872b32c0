"""A pulsed radar, in the units of the standards that describe it."""

import inspect
import math
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from mlg import validation
from mlg.arrays import Complexes
from mlg.channels.base import Channel
from mlg.channels.phase_codes import SWEPT, chips_of
from mlg.channels.pulse_train import Ends, Pulses, Timing, mean_energy, train
from mlg.channels.settings import described
from mlg.validation import InputError

Range = float | Sequence[float]

PULSE_DB_RANGE = (validation.DB_RANGE[0], 90.0)
_PERIOD_US, _SWEEP_MHZ = (300, 400), 5  # the defaults
_RANGES = ("width_us", "period_us", "sweep_mhz", "offset_mhz", "rate_hz", "burst")
# A seed rests on a channel's text, so later settings stay out of it while they have their defaults.
_ALWAYS_SHOWN = ("snr_db", "inr_db", *_RANGES[:4], "bandwidth_mhz")
_ALTERNATIVES = (("inr_db", "pulse_inr_db"), ("period_us", "rate_hz"))
_MOST_WIDTH, _PERIODS = 2**16, (2, 1e8)  # in samples
_MOST_BURST = 10_000  # pulses
_MOST_FINE_SAMPLES = 2**22  # of a pulse that has no closed form
_NO_SWEEP = "a pulse of chips has no sweep, so sweep_mhz is 0"
# The bins of NTIA TM 18-527 for CBRS, the FCC's DFS test waveforms, and DME's pulse pairs.
WAVEFORMS: dict[str, dict[str, Any]] = {
    "cbrs_p0n1": {"width_us": (0.5, 2.5), "period_us": (909, 1111), "sweep_mhz": 0},
    "cbrs_p0n2": {"width_us": (13, 52), "rate_hz": (300, 3000), "sweep_mhz": 0, "shape": "barker4"},
    "cbrs_q3n1": {"width_us": (3, 5), "period_us": (333, 3333), "sweep_mhz": (50, 100)},
    "cbrs_q3n2": {"width_us": (10, 30), "period_us": (333, 3333), "sweep_mhz": (1, 10)},
    "cbrs_q3n3": {"width_us": (50, 100), "period_us": (333, 3333), "sweep_mhz": (50, 100)},
    "dfs_2": {"width_us": (1, 5), "period_us": (150, 230), "sweep_mhz": 0},
    "dfs_4": {"width_us": (11, 20), "period_us": (200, 500), "sweep_mhz": 0},
    "dfs_5": {"width_us": (50, 100), "period_us": (1000, 2000), "sweep_mhz": (5, 20)},
    "dme": {
        "width_us": 3.5,
        "rise_us": 3.5,
        "sweep_mhz": 0,
        "rate_hz": 2700,
        "random_times": True,
        "pair_us": 12,
    },
}


class RadarChannel(Channel):
    """A train of radar pulses, each with a random phase. By default they are ideal linear chirps.

    A pair of numbers is a range. Each row of samples then takes its own value, uniformly from that
    range. A row starts at a random place in the train.

    Args:
        inr_db: the mean power in the band. Give either this or ``pulse_inr_db``.
        width_us: the length of a pulse, between the middles of its edges.
        period_us: the mean time between pulses. ``rate_hz`` takes its place if it is given.
        sweep_mhz: the bandwidth of a chirp. It is negative for one that sweeps down.
        offset_mhz: the radar's centre frequency, relative to the centre of the band.
        bandwidth_mhz: the width of the receiver's ideal filter, which is also its sample rate.
        shape: ``"lfm"`` or ``"nlfm"`` for a linear or non-linear sweep, a phase code such as
            ``"barker13"`` or ``"frank16"``, or an array of complex chips of equal length. Phase
            codes and arrays have no sweep.
        rise_us: the length of each raised-cosine edge.
        rate_hz: the number of pulses in a second.
        burst: the number of pulses in a burst. None gives an endless train.
        burst_duty: the share of the time that the bursts take.
        stagger: relative lengths that the periods take one after the other.
        random_times: whether the pulses come as a Poisson process.
        pair_us: the delay after which each pulse is sent a second time.
        random_direction: whether half of the rows sweep the other way.
        hop_mhz: the RMS of a Gaussian frequency offset that is new for each pulse.
        pulse_error_db: the power of a slow ripple that is new for each pulse, relative to the
            pulse.
        pulse_inr_db: the power of a pulse while it is within the band, up to 90 dB.

    Examples:
        >>> radar = RadarChannel(snr_db=20, pulse_inr_db=40, width_us=20, rate_hz=500, sweep_mhz=1)
        >>> round(radar.inr_db, 1)
        20.0
    """

    setting_checks = Channel.setting_checks | {
        "inr_db": partial(validation.real, "inr_db", low=-math.inf, high=math.inf)
    }

    def __init__(
        self,
        snr_db: float,
        inr_db: float | None = None,
        width_us: Range = 20,
        period_us: Range | None = _PERIOD_US,
        sweep_mhz: Range = _SWEEP_MHZ,
        offset_mhz: Range = 0,
        bandwidth_mhz: float = 10,
        shape: Any = "lfm",
        rise_us: float = 0,
        rate_hz: Range | None = None,
        burst: Range | None = None,
        burst_duty: float = 0.5,
        stagger: Sequence[float] | None = None,
        random_times: bool = False,
        pair_us: float | None = None,
        random_direction: bool = False,
        hop_mhz: float = 0,
        pulse_error_db: float | None = None,
        pulse_inr_db: float | None = None,
    ) -> None:
        super().__init__(snr_db)
        self.bandwidth_mhz = rate = validation.real("bandwidth_mhz", bandwidth_mhz, 1e-3, 1e4)
        self.width_us = _range("width_us", width_us, 1e-3 / rate, _MOST_WIDTH / rate)
        self.sweep_mhz = _range("sweep_mhz", sweep_mhz, -1e4 * rate, 1e4 * rate)
        self.offset_mhz = _range("offset_mhz", offset_mhz, -1e4 * rate, 1e4 * rate)
        self.shape = shape
        self.rise_us = validation.real("rise_us", rise_us, 0, _ends(self.width_us)[0])
        self.random_direction = _switch("random_direction", random_direction)
        self.hop_mhz = validation.real("hop_mhz", hop_mhz, 0, 10 * rate)
        self.pulse_error_db = _optional("pulse_error_db", pulse_error_db, -100, 0)
        self._pulses = self._checked_pulses()

        self.period_us, self.rate_hz = _period_or_rate(period_us, rate_hz, rate)
        self.burst = None if burst is None else _range("burst", burst, 1, _MOST_BURST, whole=True)
        self.burst_duty = validation.real("burst_duty", burst_duty, 1e-3, 1)
        self.stagger = None if stagger is None else _stagger(stagger)
        self.random_times = _switch("random_times", random_times)
        self.pair_us = _optional("pair_us", pair_us, _ends(self.width_us)[1], _MOST_WIDTH / rate)
        self._timing = self._checked_timing()

        if inr_db is None and pulse_inr_db is None:
            raise InputError("a radar needs a level; give inr_db or pulse_inr_db")
        if pulse_inr_db is None:
            self.inr_db = validation.real("inr_db", inr_db, *PULSE_DB_RANGE)
            return
        self.inr_db = validation.real("pulse_inr_db", pulse_inr_db, *PULSE_DB_RANGE) + self._duty_db
        if inr_db is not None and not math.isclose(inr_db, self.inr_db, abs_tol=1e-6):
            raise InputError("inr_db and pulse_inr_db decide each other; give only one of the two")

    @classmethod
    def preset(
        cls,
        waveform: str,
        snr_db: float,
        inr_db: float | None = None,
        width_us: Range | None = None,
        period_us: Range | None = None,
        sweep_mhz: Range | None = None,
        offset_mhz: Range = 0,
        bandwidth_mhz: float = 10,
        **changes: Any,
    ) -> Self:
        """Return a standard's waveform, such as ``"cbrs_q3n2"`` or ``"dme"``, with any changes."""
        own = WAVEFORMS[validation.choice("waveform", waveform, WAVEFORMS)]
        for key in changes:
            validation.choice("setting", key, _DEFAULTS)
        given = {"width_us": width_us, "period_us": period_us, "sweep_mhz": sweep_mhz} | changes
        given = {key: value for key, value in given.items() if value is not None}
        if len(chips_of(given.get("shape", "lfm"))) > 1:
            own = own | {"sweep_mhz": 0}
        if given.get("sweep_mhz") and not is_swept((own | given).get("shape", "lfm")):
            warnings.warn(_NO_SWEEP, stacklevel=2)
            given["sweep_mhz"] = 0
        own = {key: value for key, value in own.items() if key not in _cleared(given)} | given
        return cls(snr_db, inr_db, offset_mhz=offset_mhz, bandwidth_mhz=bandwidth_mhz, **own)

    @property
    def settings(self) -> dict[str, Any]:
        own = super().settings
        derived = "inr_db" in own and own["inr_db"] is None
        return own | {"inr_db": self.inr_db} if derived else own

    def replace(self, **changes: Any) -> Self:
        """Return a copy with other settings.

        A new ``inr_db`` replaces ``pulse_inr_db``, a new ``rate_hz`` replaces ``period_us``, and
        the other way round.
        """
        cleared = {key: None for key in _cleared(changes) if key in self.settings}
        return super().replace(**cleared | changes)

    @property
    def pulse_inr_db(self) -> float:
        """The power of a pulse while it is within the band, over that of the noise."""
        return float(self.inr_db - self._duty_db)

    @property
    def memory_length(self) -> float:
        return self._timing.longest_cycle

    def interference(self, rng: np.random.Generator, count: int) -> Complexes:
        return math.pow(10, self.pulse_inr_db / 20) * train(self._pulses, self._timing, count, rng)

    def result_columns(self) -> dict[str, Any]:
        columns = {k: v for k, v in super().result_columns().items() if k not in self._hidden()}
        return columns | {"pulse_inr_db": round(self.pulse_inr_db, 6)}

    def extra_repr(self) -> str:
        shown = (key for key in self.settings if key not in self._hidden())
        return ", ".join(f"{key}={described(self.settings[key])}" for key in shown)

    @property
    def _duty_db(self) -> float:
        return 10 * math.log10(self._timing.mean_rate * mean_energy(self._pulses))

    def _hidden(self) -> set[str]:
        later = (key for key in self.settings if key in _DEFAULTS and key not in _ALWAYS_SHOWN)
        return {key for key in later if np.array_equal(self.settings[key], _DEFAULTS[key])}

    def _checked_pulses(self) -> Pulses:
        rate, chips = self.bandwidth_mhz, chips_of(self.shape)
        if not is_swept(self.shape):
            if self.sweep_mhz not in (0, _SWEEP_MHZ):
                warnings.warn(_NO_SWEEP, stacklevel=4)
            self.sweep_mhz = 0.0
        width, sweep, offset = map(_ends, (self.width_us, self.sweep_mhz, self.offset_mhz))
        # The main lobe reaches 1/width beyond the sweep. From further away than the next channel,
        # only the sidelobes of ideal edges would arrive, and real pulses do not have those.
        half = max(map(abs, sweep)) / 2 + len(chips) / width[0]
        if max(offset[0], -offset[1]) - half > 1.5 * rate:
            raise InputError(
                f"the radar lies outside the band of ±{rate / 2:g} MHz and the channels next to "
                "it; bring offset_mhz nearer to 0"
            )
        pulses = Pulses(
            _scaled(width, rate),
            _scaled(sweep, 1 / rate),
            _scaled(offset, 1 / rate),
            self.rise_us * rate,
            isinstance(self.shape, str) and self.shape == "nlfm",
            chips,
            self.random_direction,
            self.hop_mhz / rate,
            0.0 if self.pulse_error_db is None else 10 ** (self.pulse_error_db / 10),
        )
        is_plain = not (pulses.rise or pulses.nonlinear or pulses.error or len(chips) > 1)
        if not is_plain and (half + max(map(abs, offset))) * width[1] > _MOST_FINE_SAMPLES:
            raise InputError("such a pulse has too many cycles; lower width_us or sweep_mhz")
        return pulses

    def _checked_timing(self) -> Timing:
        rate, by_rate = self.bandwidth_mhz, self.rate_hz is not None
        if self.random_times and (self.burst or self.stagger):
            raise InputError("pulses at random_times have no burst or stagger; drop one of them")
        if not self.burst and self.burst_duty != _DEFAULTS["burst_duty"]:
            raise InputError("burst_duty needs a burst; set that too")
        ends = _ends(self.rate_hz or self.period_us or 0)
        timing = Timing(
            _scaled(ends, 1e-6 / rate if by_rate else rate),
            by_rate,
            self.stagger or (1.0,),
            _ends(self.burst) if self.burst else None,
            self.burst_duty,
            self.random_times,
            self.pair_us and self.pair_us * rate,
        )
        longest = _ends(self.width_us)[1] + (self.pair_us or 0)
        shortest = (1e6 / ends[1] if by_rate else ends[0]) * min(timing.stagger)
        if longest > (shortest := shortest / np.mean(timing.stagger)):
            raise InputError(
                f"a pulse of {longest:g} µs is longer than its period of {shortest:g} µs; "
                f"lower width_us or {'lower rate_hz' if by_rate else 'raise period_us'}"
            )
        return timing

    def _kept(self, name: str, argument: Any) -> Any:
        """As checked, unless a subclass has passed on something else."""
        ours = type(self).__init__ is RadarChannel.__init__
        own = name in _RANGES and (ours or np.array_equal(getattr(self, name), argument))
        return getattr(self, name) if own else super()._kept(name, argument)


_DEFAULTS = {name: x.default for name, x in inspect.signature(RadarChannel).parameters.items()}


def usual_settings(name: str | None) -> dict[str, Any]:
    """Those that go without saying for a channel of this name. It is empty, unless for a radar."""
    if name != "radar" and name not in WAVEFORMS:
        return {}
    own = {key: _DEFAULTS[key] for key in _ALWAYS_SHOWN[2:]} | WAVEFORMS.get(str(name), {})
    return {k: tuple(map(float, x)) if isinstance(x, tuple) else x for k, x in own.items()}


def _cleared(given: dict[str, Any]) -> dict[str, None]:
    """The settings whose alternatives are given."""
    pairs = [*_ALTERNATIVES, *(pair[::-1] for pair in _ALTERNATIVES)]
    return {other: None for key, other in pairs if given.get(key) is not None}


def is_swept(shape: Any) -> bool:
    return isinstance(shape, str) and shape in SWEPT


def _period_or_rate(period_us: Any, rate_hz: Any, rate: float) -> tuple[Any, Any]:
    shortest, longest = np.divide(_PERIODS, rate)
    if rate_hz is None:
        return _range("period_us", period_us, shortest, longest), None
    if period_us is not None and not np.array_equal(period_us, _PERIOD_US):
        raise InputError("period_us and rate_hz decide each other; give only one of the two")
    return None, _range("rate_hz", rate_hz, 1e6 / longest, 1e6 / shortest)


def _range(name: str, given: Any, low: Any, high: Any, whole: bool = False) -> float | Ends:
    check = validation.integer if whole else validation.real
    if not isinstance(given, Sequence | np.ndarray) or isinstance(given, str):
        return check(name, given, low, high)
    ends = [check(name, end, low, high) for end in given]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"{name} must be a number or a pair (low, high), got {given!r:.60}")
    return ends[0], ends[1]


def _stagger(given: Any) -> tuple[float, ...]:
    if np.ndim(np.array(given, object)) != 1 or len(given) < 2:
        raise InputError(f"stagger must list two or more relative periods, got {given!r:.60}")
    return tuple(validation.real("each of stagger", each, 1e-6, 1e6) for each in given)


def _switch(name: str, given: Any) -> bool:
    if given not in (True, False):
        raise InputError(f"{name} must be true or false, got {given!r:.40}")
    return bool(given)


def _optional(name: str, given: Any, low: float, high: float) -> float | None:
    return None if given is None else validation.real(name, given, low, high)


def _ends(value: float | Ends) -> Ends:
    return value if isinstance(value, tuple) else (value, value)


def _scaled(ends: Ends, factor: float) -> Ends:
    return ends[0] * factor, ends[1] * factor
