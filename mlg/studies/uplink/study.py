"""Receivers side by side on the uplink, as rows of results."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mlg import validation
from mlg.channels.settings import as_cell
from mlg.constellations.constellation import Constellation
from mlg.execution import journal
from mlg.nr.receiver.loop import Receiver
from mlg.nr.simulation import UplinkSimulation, simulate
from mlg.nr.slot import Slot
from mlg.nr.uplink import RATE_SETTING, VERSIONS, Uplink, at_slot_rate
from mlg.studies import targets
from mlg.studies.curves import POINT
from mlg.studies.goals import Goal
from mlg.studies.rows import PARTS, Row, grouped, grouped_by, point_columns, text
from mlg.studies.sweep import Sweep, listed
from mlg.validation import InputError

ReceiverMaker = Callable[[Slot], Receiver]
Constellations = Mapping[str, Constellation | None]  # by name; None is the standard's QAM
METRICS = ("throughput", "throughput_mbps", "bler")
RANKED = ("throughput_mbps", "bler")  # whose paired differences tables and figures show

KEYS = {
    "slot": [field.name for field in dataclasses.fields(Slot) if field.name != "constellation"],
    "link": [field.name for field in dataclasses.fields(Uplink)][2:],
}
_ALWAYS_SHOWN = ("prbs", "mcs", "antennas", "fading", "doppler_hz")  # in titles
_SNRS_DB = list(range(0, 36, 4))
_ROUGH = 8  # times fewer frames, to see on which side of a target a level lies
_ENDINGS = ("", "_low", "_high")


class Entry(NamedTuple):
    """The names of what one curve uses. Only a study of constellations names one."""

    receiver: str
    constellation: str | None = None

    @classmethod
    def of(cls, row: Row) -> "Entry":
        return cls(row["receiver"], row.get("constellation"))


class UplinkSweep:
    """The ``links`` along ``axis``, in the order of ``values``.

    ``column`` is the axis's column in rows of results, and ``key`` the config key that it replaces.
    """

    def __init__(self, link: Uplink, axis: str, values: Any) -> None:
        self._link = link
        self.column = axis.removeprefix("slot.").removeprefix("link.")
        self._group = next((x for x in KEYS if self.column in KEYS[x]), "channel")
        self.key = f"{self._group}.{self.column}"
        values = _SNRS_DB if values is None and axis.endswith("snr_db") else values
        if self._group == "channel":
            self._along_channel = self._channel_sweep(axis, values)
            values = self._along_channel.values if values is None else values
            self.column = _of_channel(self._along_channel.column)
            self.key = f"channel.{self._along_channel.setting}"
        elif values is None:
            raise InputError(f"{axis} has no default range; give sweep.values")
        self.values = listed(values)
        self.links = [self.at(value) for value in self.values]

    def _channel_sweep(self, axis: str, values: Any) -> Sweep:
        slot, channel = self._link.slot, self._link.channel
        axes = {*channel.settings, "sir_db", "ebn0_db", "duty", "rotation_deg"} - {RATE_SETTING}
        if axis.removeprefix("channel.") not in axes:
            keys = ", ".join([*sorted(axes), *KEYS["slot"], *KEYS["link"]])
            raise InputError(f"sweep.axis: the uplink has no {axis}; choose from {keys}")
        bits = slot.bits_per_symbol * slot.block_size / slot.coded_bits
        return Sweep(channel, axis, values, bits=bits)

    def at(self, value: Any) -> Uplink:
        try:
            if self._group == "channel":
                return dataclasses.replace(self._link, channel=self._along_channel.at(value).truth)
            return changed(self._link, **{self.column: value})
        except InputError as error:
            raise InputError(
                f"at {self.column}={text(value)}, {error}; change sweep.values"
            ) from None


def changed(link: Uplink, **settings: Any) -> Uplink:
    """A copy with some settings of the slot or of the link changed."""
    of_slot = {
        key: settings.pop(key) for key in (*KEYS["slot"], "constellation") if key in settings
    }
    slot = dataclasses.replace(link.slot, **of_slot)
    return dataclasses.replace(
        link, slot=slot, channel=at_slot_rate(link.channel, slot), **settings
    )


def measured(
    link: Uplink,
    receivers: Mapping[str, ReceiverMaker],
    options: Mapping[str, Any],
    leading: Row | None = None,
    place: Sequence[int] = (),
    kind: str = POINT,
    mcss: Mapping[Entry, int] | None = None,
    constellations: Constellations | None = None,
) -> list[Row]:
    """A row for each receiver, with its paired difference from the first.

    Args:
        options: the arguments of ``simulate``.
        leading: further columns.
        place: an open journal keeps the rows as a piece of that ``kind``, sorted by this.
        mcss: each entry's own MCS, in place of the link's.
        constellations: each is sent to every receiver, through the same fading and noise.
    """
    entries = [Entry(name, x) for x in constellations or [None] for name in receivers]
    links = {}
    for entry in entries:
        own = changed(link, mcs=mcss[entry]) if mcss else link
        links[entry] = sending(own, entry, constellations)
    points = {
        entry: link_columns(own, options["transmissions"], entry.constellation) | (leading or {})
        for entry, own in links.items()
    }

    def measure() -> list[Row]:
        results: dict[Entry, UplinkSimulation] = {}
        for sharing in grouped_by(entries, lambda entry: links[entry].slot):
            own = links[sharing[0]]
            found = simulate([receivers[x.receiver](own.slot) for x in sharing], own, **options)
            results.update(zip(sharing, found, strict=True))
        rows = []
        for entry in entries:
            row = points[entry] | {"receiver": entry.receiver} | _result_columns(results[entry])
            if len(entries) > 1:
                row |= _difference_columns(results[entry], results[entries[0]])
            rows.append(row)
        return rows

    key = [list(points.values()), repr(list(links.items())), dict(options)]
    return journal.kept(kind, key, measure, place)


def sending(link: Uplink, entry: Entry, constellations: Constellations | None) -> Uplink:
    """The link with that entry's constellation."""
    if not constellations or entry.constellation is None:
        return link
    try:
        return changed(link, constellation=constellations[entry.constellation])
    except InputError as error:
        raise InputError(f"{entry.constellation}: {error}") from None


def with_other_samples(options: Mapping[str, Any]) -> dict[str, Any]:
    """With other samples, since the highest of several noisy values is too high."""
    return {**options, "seed": options["seed"] ^ 2**62}


def try_out(receivers: Mapping[str, ReceiverMaker], link: Uplink) -> None:
    """A bad receiver then shows before the work starts, and workers inherit compiled kernels."""
    simulate([make(link.slot) for make in receivers.values()], link, 1, max_frames=1)


def link_columns(link: Uplink, transmissions: int, constellation: str | None = None) -> Row:
    """The column ``settings`` names those that a title should give."""
    slot = link.slot
    row = point_columns(constellation or "", 2**slot.bits_per_symbol, link.channel)
    of_channel = [_of_channel(x) for x in row.pop("settings", "").split() if x != RATE_SETTING]
    row = {_of_channel(key): value for key, value in row.items()}

    of_link = {key: getattr(slot, key) for key in KEYS["slot"]}
    of_link |= {key: as_cell(getattr(link, key)) for key in KEYS["link"]}
    of_link |= {"transmissions": transmissions}
    if link.fading is None:
        of_link |= {"fading": "none", "doppler_hz": None}
    if constellation is None:
        del row["constellation"], row["order"]
    else:
        of_link["standard"] = slot.is_standard
    usual = {x.name: x.default for kind in (Slot, Uplink) for x in dataclasses.fields(kind)}
    usual |= {"transmissions": len(VERSIONS), "standard": True}
    shown = [key for key in of_link if key in _ALWAYS_SHOWN or of_link[key] != usual[key]]
    sizes = {"block_size": slot.block_size, "peak_mbps": slot.peak_mbps}
    return row | of_link | sizes | {"settings": " ".join([*of_channel, *shown])}


def _of_channel(column: str) -> str:
    """A source may have a setting of the same name as the link's, as a neighbour has an MCS."""
    return f"channel.{column}" if any(column in keys for keys in KEYS.values()) else column


def best_of(rows: list[Row], axis: str) -> list[Row]:
    """At each point and for each entry, the row whose MCS has the highest throughput."""
    groups = grouped(rows, [axis, *Entry._fields])
    return [max(group, key=lambda row: (row["throughput_mbps"], -row["mcs"])) for group in groups]


def required_level(
    link_at: Callable[[float], Uplink],
    receiver: tuple[str, ReceiverMaker],
    options: Mapping[str, Any],
    goal: Goal,
    start_db: float,
) -> targets.Crossing:
    """The level at which a receiver reaches the goal. The search starts at ``start_db``.

    All levels and receivers meet the same ``max_frames`` frames, so their gains can be paired.
    """
    name, make = receiver
    # HARQ changes nothing about first transmissions.
    transmissions = 1 if goal.metric == "bler" else options["transmissions"]

    def simulated(link: Uplink, effort: Mapping[str, Any]) -> Row:
        return searched_columns(simulate(make(link.slot), link, **effort), goal.metric)

    def measure(level: float, roughly: bool) -> Row:
        link = link_at(level)
        frames = -(-options["max_frames"] // (_ROUGH if roughly else 1))
        effort = {**options, "transmissions": transmissions}
        effort |= {"max_frames": frames, "target_errors": None}
        return journal.kept("search", [repr(link), name, effort], partial(simulated, link, effort))

    least, most = validation.DB_RANGE
    bottom = _furthest(link_at, start_db, min(least, start_db))
    top = _furthest(link_at, start_db, max(most, start_db))
    return targets.crossing({}, top, measure, *goal, start=start_db, bottom=bottom)


def searched_columns(result: UplinkSimulation, metric: str) -> Row:
    """With the parts by which two searches are paired."""
    assert result._met is not None
    parts = result._met.ratio(metric, result.outcomes)
    return _result_columns(result) | {PARTS: dataclasses.asdict(parts)}


def _furthest(link_at: Callable[[float], Uplink], start_db: float, end_db: float) -> float:
    """The level nearest to the end that has a link. An SIR, say, must keep the INR in its range."""
    for level in np.linspace(end_db, start_db, math.ceil(abs(end_db - start_db)) + 1).tolist():
        with contextlib.suppress(InputError):
            link_at(level)
            return float(level)
    return start_db


def at_snr(link: Uplink, snr_db: float) -> Uplink:
    return dataclasses.replace(link, channel=link.channel.replace(snr_db=snr_db))


def _result_columns(result: UplinkSimulation) -> Row:
    row = {x + end: getattr(result, x + end) for x in ("bler", "throughput") for end in _ENDINGS}
    row |= {f"throughput_mbps{end}": row[f"throughput{end}"] * result.peak_mbps for end in _ENDINGS}
    return row | {"block_errors": result.errors, "blocks": result.blocks, "frames": result.frames}


def _difference_columns(result: UplinkSimulation, first: UplinkSimulation) -> Row:
    """They are empty for the first itself."""
    difference = None if result is first else result.versus(first)
    return {
        f"{metric}_diff{end}": difference and getattr(difference, metric + end)
        for metric in METRICS
        for end in _ENDINGS
    }
