"""A fixed suite of simulated interferers, and each receiver's throughput at its best MCS there."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from mlg.channels.analytic import AWGNChannel, NakagamiChannel
from mlg.channels.base import Channel
from mlg.channels.radar import RadarChannel
from mlg.nr.slot import Slot
from mlg.nr.uplink import VERSIONS, Uplink
from mlg.studies.rows import Row
from mlg.studies.uplink.study import ReceiverMaker, best_of, changed, measured, with_other_samples

SNR_DB = 15  # without interference, the best MCS on 1 to 4 antennas is then within the table
MCSS = (0, 4, 9, 13, 16, 19, 22, 25, 28)
_FIRST_MCS = {1: 19, 2: 22}  # by antennas; a search starts there, or else at 25
_CONTINUOUS_DB = -20  # at a pulse's level, continuous interference would leave nothing to measure
_SEARCH_SHARE = 3  # times fewer frames for each MCS that is tried; with less, the fades decide
_TIMED_FRAMES = 2
_REAL = {"rise_us": 0.1, "pulse_error_db": -25}
_NTIA = _REAL | {"rate_hz": (300, 3000)}
_CHIRPS = _NTIA | {"random_direction": True}


class Scenario(NamedTuple):
    """``radar`` holds the arguments of ``RadarChannel.preset``, and ``link`` some of ``Uplink``."""

    title: str
    radar: Mapping[str, Any] = {}
    link: Mapping[str, Any] = {}


SCENARIOS = {
    "none": Scenario("No interference"),
    "p0n1": Scenario(
        "P0N#1", _REAL | {"waveform": "cbrs_p0n1", "rate_hz": (900, 1100), "burst": (15, 40)}
    ),
    "p0n2": Scenario("P0N#2", _NTIA | {"waveform": "cbrs_p0n2", "burst": (5, 20)}),
    "q3n1": Scenario("Q3N#1", _CHIRPS | {"waveform": "cbrs_q3n1", "burst": (8, 24)}),
    "q3n2": Scenario("Q3N#2", _CHIRPS | {"waveform": "cbrs_q3n2", "burst": (2, 8)}),
    "q3n3": Scenario("Q3N#3", _CHIRPS | {"waveform": "cbrs_q3n3", "burst": (8, 24)}),
    "hopping": Scenario(
        "Hopping radar",
        _REAL
        | {"waveform": "cbrs_q3n2", "width_us": 20, "rate_hz": 1650}
        | {"shape": "nlfm", "sweep_mhz": 2, "hop_mhz": 1.5},
    ),
    "saturating": Scenario(
        "Q3N#2, saturating ADC",
        _CHIRPS | {"waveform": "cbrs_q3n2"},
        {"adc_bits": 12, "adc_headroom_db": 15},
    ),
    "nakagami": Scenario("Continuous Nakagami, m = 2"),
}


def link_of(name: str, antennas: int, level_db: float) -> Uplink:
    """The default slot and fading. ``level_db`` is the INR within a pulse."""
    scenario = SCENARIOS[name]
    slot = Slot()
    channel: Channel = AWGNChannel(SNR_DB)
    if scenario.radar:
        levels: dict[str, Any] = {"snr_db": SNR_DB, "pulse_inr_db": level_db}
        channel = RadarChannel.preset(
            **levels, **scenario.radar, bandwidth_mhz=slot.sample_rate_mhz
        )
    elif name == "nakagami":
        channel = NakagamiChannel(SNR_DB, level_db + _CONTINUOUS_DB, m=2)
    return Uplink(slot, channel, antennas, **scenario.link)


def at_best_mcs(
    link: Uplink, receivers: Mapping[str, ReceiverMaker], frames: int, seed: int
) -> list[Row]:
    """A row for each receiver. A short search picks its MCS, and fresh frames then measure it."""
    options = {"transmissions": len(VERSIONS), "target_errors": None, "seed": seed}

    def rows_at(mcss: Mapping[str, int], effort: Mapping[str, Any], kind: str) -> dict[str, Row]:
        """Receivers that have the same MCS share their frames."""
        rows = []
        for mcs in sorted(set(mcss.values())):
            sharing = {name: receivers[name] for name in mcss if mcss[name] == mcs}
            rows += measured(changed(link, mcs=mcs), sharing, effort, kind=kind)
        return {row["receiver"]: row for row in rows}

    searching = options | {"max_frames": max(frames // _SEARCH_SHARE, 1)}
    tried: dict[str, list[Row]] = {name: [] for name in receivers}
    due = dict.fromkeys(receivers, _FIRST_MCS.get(link.antennas, 25))
    while due:
        for name, row in rows_at(due, searching, "search").items():
            tried[name].append(row)
        due = {x: mcs for x in due if (mcs := _next_mcs(link, tried[x])) is not None}
    best = {name: best_of(rows, "receiver")[0]["mcs"] for name, rows in tried.items()}
    final = rows_at(best, with_other_samples(options) | {"max_frames": frames}, "best")
    return [
        final[name] | {"ms_per_slot": _cost_ms(make, changed(link, mcs=best[name]), seed)}
        for name, make in receivers.items()
    ]


def _cost_ms(make: ReceiverMaker, link: Uplink, seed: int) -> float:
    """The processor time from a slot's samples to its bits, summed over all threads."""
    receiver, (y, bits) = make(link.slot).eval(), link.sample(_TIMED_FRAMES, seed)
    began = time.process_time()
    receiver(y)
    return 1e3 * (time.process_time() - began) / bits.shape[:2].numel()


def _next_mcs(link: Uplink, tried: list[Row]) -> int | None:
    """The nearest to the first that may still beat those that were tried, if there is one.

    With HARQ the throughput has several peaks. But an MCS fails at least as often as a lower one,
    and each failure costs at least one more slot.
    """

    def bound(mcs: int) -> float:
        bler = max((row["bler"] for row in tried if row["mcs"] < mcs), default=0.0)
        return float(changed(link, mcs=mcs).slot.peak_mbps / (1 + bler))

    others = [mcs for mcs in MCSS if all(row["mcs"] != mcs for row in tried)]
    best = max(row["throughput_mbps"] for row in tried)
    return min(
        (mcs for mcs in others if bound(mcs) > best),
        key=lambda mcs: abs(mcs - tried[0]["mcs"]),
        default=None,
    )
