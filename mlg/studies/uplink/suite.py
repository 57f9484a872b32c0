"""A fixed suite of simulated interferers, and each receiver's throughput at its best MCS there."""

import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import torch

from mlg.channels.analytic import AWGNChannel, NakagamiChannel
from mlg.channels.base import Channel
from mlg.channels.radar import RadarChannel
from mlg.nr.reference import PerfectCSI
from mlg.nr.slot import Slot
from mlg.nr.uplink import VERSIONS, Uplink
from mlg.studies.rows import Row, phrase
from mlg.studies.uplink.study import (
    Entry,
    ReceiverMaker,
    best_of,
    changed,
    measured,
    with_other_samples,
)

SNR_DB = 15  # without interference, the best MCS on 1 to 4 antennas is then within the table
MCSS = (0, 4, 9, 13, 16, 19, 22, 25, 28)
_FIRST_MCS = {1: 19, 2: 22}  # by antennas; a search starts there, or else at 25
_CONTINUOUS_DB = -20  # at a pulse's level, continuous interference would leave nothing to measure
_SEARCH_SHARE = 2  # times fewer frames for each MCS that is tried; with less, the fades decide
_MOST_SEARCH_FRAMES = 16  # all MCSs meet the same fades, so more would seldom change the choice
_TIMED_FRAMES = 2
BURST_DUTY = 0.5  # our choice; NIST's test signals, with one burst in 80 ms, have about 0.04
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
        "Hopping radar, no pauses",
        _REAL
        | {"waveform": "cbrs_q3n2", "width_us": 20, "rate_hz": 1650}
        | {"shape": "nlfm", "sweep_mhz": 2, "hop_mhz": 1.5},
    ),
    "saturating": Scenario(
        "Q3N#2, no pauses, saturating ADC",
        _CHIRPS | {"waveform": "cbrs_q3n2"},
        {"adc_bits": 12, "adc_headroom_db": 15},
    ),
    "nakagami": Scenario("Continuous Nakagami, m = 2"),
}


def link_of(
    name: str,
    antennas: int,
    level_db: float,
    echo_doppler_hz: float = 0,
    burst_duty: float = BURST_DUTY,
) -> Uplink:
    """The default slot and fading. ``level_db`` is the INR within a pulse.

    ``burst_duty`` applies only to a radar that sends bursts.
    """
    scenario = SCENARIOS[name]
    slot = Slot()
    channel: Channel = AWGNChannel(SNR_DB)
    if scenario.radar:
        levels: dict[str, Any] = {"snr_db": SNR_DB, "pulse_inr_db": level_db}
        if "burst" in scenario.radar:
            levels["burst_duty"] = burst_duty
        channel = RadarChannel.preset(
            **levels, **scenario.radar, bandwidth_mhz=slot.sample_rate_mhz
        )
    elif name == "nakagami":
        channel = NakagamiChannel(SNR_DB, level_db + _CONTINUOUS_DB, m=2)
    return Uplink(slot, channel, antennas, echo_doppler_hz=echo_doppler_hz, **scenario.link)


def throughputs(
    link: Uplink,
    receivers: Mapping[str, ReceiverMaker],
    frames: int,
    seed: int,
    mcs: int | None = None,
) -> list[Row]:
    """A row for each receiver, at that MCS or else at its best, which other frames have chosen."""
    options = {"transmissions": len(VERSIONS), "target_errors": None, "seed": seed}
    if mcs is None:
        few = min(max(frames // _SEARCH_SHARE, 1), _MOST_SEARCH_FRAMES)
        mcss = _best_mcss(link, receivers, options | {"max_frames": few})
    else:
        mcss = dict.fromkeys(receivers, mcs)
    final = with_other_samples(options) | {"max_frames": frames}
    by_entry = {Entry(name): mcs for name, mcs in mcss.items()}
    rows = measured(link, receivers, final, kind="best", mcss=by_entry)
    return [
        row | {"ms_per_slot": _cost_ms(make, changed(link, mcs=row["mcs"]), seed)}
        for row, make in zip(rows, receivers.values(), strict=True)
    ]


def conditions(rows: list[Row]) -> str:
    """What the rows of one table or figure share, and what their numbers rest on."""
    first = rows[0]
    fixed_mcs = first.get("fixed_mcs")
    parts = [
        f"SNR {SNR_DB} dB",
        phrase("antennas", first["antennas"]),
        "each receiver's best MCS" if fixed_mcs is None else phrase("mcs", fixed_mcs),
        phrase("echo_doppler_hz", first.get("echo_doppler_hz") or 0),
    ]
    if len(levels := pulse_levels(rows)) == 1:
        parts.insert(1, phrase("pulse_inr_db", levels[0]))
    if duties := [row.get("burst_duty") or BURST_DUTY for row in rows if row.get("burst")]:
        parts.append(f"burst duty {100 * duties[0]:g} %")
    return ", ".join(parts)


def pulse_levels(rows: list[Row]) -> list[float]:
    """Those of the radars among the rows."""
    radars = (row for row in rows if SCENARIOS[row["scenario"]].radar)
    return sorted({row["pulse_inr_db"] for row in radars})


def namer(rows: list[Row], labels: Mapping[str, str]) -> Callable[[Row], str]:
    """What names each row's scenario, with its level unless a title can give that."""
    has_levels = len(pulse_levels(rows)) > 1

    def name_of(row: Row) -> str:
        scenario = SCENARIOS[row["scenario"]]
        title = labels.get(row["scenario"], scenario.title)
        if scenario.radar:
            return f"{title}, {row['pulse_inr_db']:g} dB" if has_levels else title
        return title if row["inr_db"] is None else f"{title}, {phrase('inr_db', row['inr_db'])}"

    return name_of


def _best_mcss(
    link: Uplink, receivers: Mapping[str, ReceiverMaker], options: Mapping[str, Any]
) -> dict[str, int]:
    tried: dict[str, list[Row]] = {name: [] for name in receivers}
    due = dict.fromkeys(receivers, _FIRST_MCS.get(link.antennas, 25))
    while due:
        searching = {name: receivers[name] for name in due}
        mcss = {Entry(name): mcs for name, mcs in due.items()}
        for row in measured(link, searching, options, kind="search", mcss=mcss):
            tried[row["receiver"]].append(row)
        due = {x: mcs for x in due if (mcs := _next_mcs(link, tried[x])) is not None}
    return {name: best_of(rows, "receiver")[0]["mcs"] for name, rows in tried.items()}


def _cost_ms(make: ReceiverMaker, link: Uplink, seed: int) -> float | None:
    """The processor time from a slot's samples to its bits. Idle threads would add to it."""
    receiver, (y, bits) = make(link.slot).eval(), link.sample(_TIMED_FRAMES, seed)
    if isinstance(receiver, PerfectCSI):  # it does not work from the samples
        return None
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        began = time.process_time()
        receiver(y)
        return 1e3 * (time.process_time() - began) / bits.shape[:2].numel()
    finally:
        torch.set_num_threads(threads)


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
