"""Receivers side by side on the uplink, as rows of results."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mlg.channels.settings import as_cell
from mlg.execution import journal
from mlg.nr.receiver.loop import Receiver
from mlg.nr.simulation import UplinkSimulation, simulate
from mlg.nr.slot import Slot
from mlg.nr.uplink import RATE_SETTING, VERSIONS, Uplink, at_slot_rate
from mlg.studies import targets
from mlg.studies.curves import POINT
from mlg.studies.rows import Row, grouped, point_columns, text
from mlg.studies.sweep import Sweep, listed
from mlg.validation import InputError

ReceiverMaker = Callable[[Slot], Receiver]
METRICS = ("throughput", "throughput_mbps", "bler")

KEYS = {
    "slot": [field.name for field in dataclasses.fields(Slot)],
    "link": [field.name for field in dataclasses.fields(Uplink)][2:],
}
_ALWAYS_SHOWN = ("prbs", "mcs", "antennas", "fading", "doppler_hz")  # in titles
_SNRS_DB = list(range(0, 36, 4))
_ROUGH = 8  # times fewer frames, to see on which side of a target a level lies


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
            self.column = self._along_channel.column
            self.key = f"channel.{self._along_channel.setting}"
        elif values is None:
            raise InputError(f"{axis} has no default range; give sweep.values")
        self.values = listed(values)
        self.links = [self._at(value) for value in self.values]

    def _channel_sweep(self, axis: str, values: Any) -> Sweep:
        slot, channel = self._link.slot, self._link.channel
        axes = {*channel.settings, "sir_db", "ebn0_db", "duty", "rotation_deg"} - {RATE_SETTING}
        if axis.removeprefix("channel.") not in axes:
            keys = ", ".join([*sorted(axes), *KEYS["slot"], *KEYS["link"]])
            raise InputError(f"sweep.axis: the uplink has no {axis}; choose from {keys}")
        bits = slot.bits_per_symbol * slot.block_size / slot.coded_bits
        return Sweep(channel, axis, values, bits=bits)

    def _at(self, value: Any) -> Uplink:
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
    of_slot = {key: settings.pop(key) for key in KEYS["slot"] if key in settings}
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
) -> list[Row]:
    """A row for each receiver. ``options`` go to ``simulate``, and ``leading`` adds columns.

    An open journal keeps the rows as a piece of that ``kind``, at that ``place`` among its others.
    """
    point = link_columns(link, options["transmissions"]) | (leading or {})

    def measure() -> list[Row]:
        results = simulate([make(link.slot) for make in receivers.values()], link, **options)
        named = zip(receivers, results, strict=True)
        return [point | {"receiver": name} | _result_columns(x) for name, x in named]

    key = [point, repr(link.channel), list(receivers), dict(options)]
    return journal.kept(kind, key, measure, place)


def with_other_samples(options: Mapping[str, Any]) -> dict[str, Any]:
    """With other samples, since the highest of several noisy values is too high."""
    return {**options, "seed": options["seed"] ^ 2**62}


def try_out(receivers: Mapping[str, ReceiverMaker], link: Uplink) -> None:
    """A bad receiver then shows before the work starts, and workers inherit compiled kernels."""
    simulate([make(link.slot) for make in receivers.values()], link, 1, max_frames=1)


def link_columns(link: Uplink, transmissions: int) -> Row:
    """The column ``settings`` names those that a title should give."""
    row = point_columns("", 0, link.channel)
    del row["constellation"], row["order"]
    of_link = link.slot.settings() | {key: as_cell(getattr(link, key)) for key in KEYS["link"]}
    of_link |= {"transmissions": transmissions}
    if link.fading is None:
        of_link |= {"fading": "none", "doppler_hz": None}
    usual = {x.name: x.default for kind in (Slot, Uplink) for x in dataclasses.fields(kind)}
    usual["transmissions"] = len(VERSIONS)
    shown = [key for key in of_link if key in _ALWAYS_SHOWN or of_link[key] != usual[key]]
    of_channel = [key for key in row.pop("settings", "").split() if key != RATE_SETTING]
    sizes = {"block_size": link.slot.block_size, "peak_mbps": link.slot.peak_mbps}
    return row | of_link | sizes | {"settings": " ".join([*of_channel, *shown])}


def best_of(rows: list[Row], axis: str) -> list[Row]:
    """At each point and for each receiver, the row whose MCS has the highest throughput."""
    groups = grouped(rows, [axis, "receiver"])
    return [max(group, key=lambda row: (row["throughput_mbps"], -row["mcs"])) for group in groups]


def required_snr(
    link: Uplink,
    receiver: tuple[str, ReceiverMaker],
    options: Mapping[str, Any],
    goal: tuple[str, float],
    start_db: float,
) -> targets.Crossing:
    """The SNR at which a metric reaches its target, which are the ``goal``."""

    def measure(snr_db: float, roughly: bool) -> Row:
        there = dataclasses.replace(link, channel=link.channel.replace(snr_db=snr_db))
        frames = -(-options["max_frames"] // (_ROUGH if roughly else 1))
        effort = {**options, "max_frames": frames, "target_errors": None}
        return measured(there, dict([receiver]), effort, kind="search")[0]

    return targets.monotonic_crossing(measure, *goal, start_db)


def _result_columns(result: UplinkSimulation) -> Row:
    ends = ("", "_low", "_high")
    row = {x + end: getattr(result, x + end) for x in ("bler", "throughput") for end in ends}
    row |= {f"throughput_mbps{end}": row[f"throughput{end}"] * result.peak_mbps for end in ends}
    return row | {"block_errors": result.errors, "blocks": result.blocks, "frames": result.frames}
