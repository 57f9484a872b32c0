"""From config to the uplink and its receivers."""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mlg import nr, validation
from mlg.nr.multipath import checked_profile
from mlg.nr.neighbour import split_off_neighbours
from mlg.nr.uplink import RATE_SETTING
from mlg.studies.rows import Row
from mlg.studies.uplink import study
from mlg.studies.uplink.study import Constellations, Entry, ReceiverMaker

from ..running import errors, paths
from ..running.run import Run
from . import catalogue, components
from .config import BaseConfig

_DEMAPPERS = ("euclidean", "cai", "mlg", "ml")  # the detectors that a message offers


@dataclass(kw_only=True)
class ReceiversConfig(BaseConfig):
    receiver: dict[str, Any] | None
    receivers: list[str]


ReceiverSpec = components.Spec[ReceiverMaker]


def chosen(config: ReceiversConfig, out: Run) -> list[ReceiverSpec]:
    given = config.receiver and components.renamed("receiver", config.receiver, out)
    if given and given.get("demapper") and out.overrode("receiver.demapper"):
        given = components.with_demapper(given, given["demapper"])
    single = described(given) if given else None
    return components.one_or_listed("receiver", single, config.receivers, named, out)


def named(name: str) -> ReceiverSpec:
    """A YAML file, a trained ``.pt`` file, cancellers such as ``a+b``, or a detector.

    Cancellers come before ``symbol``. A detector is the demapper of ``pilots``, or after a ``+``,
    that of the receiver before it.
    """
    base, _, last = name.rpartition("+")
    if name.endswith(".pt") and (not base or Path(paths.located(name)).exists()):
        return components.trained(name, nr.Receiver)
    is_taken = last in catalogue.known("canceller") or name in catalogue.known("receiver")
    if is_taken or not components.is_detector(last):
        return described(_settings(name))
    settings = _settings(base or "pilots")
    with_demapper = components.with_demapper(settings, last)
    alone = {} if base else {"name": last, "label": components.named(last).label}
    return described(with_demapper | alone)


def _settings(name: str) -> dict[str, Any]:
    options, cancellers = catalogue.known("receiver"), catalogue.known("canceller")
    if name in options:
        return catalogue.contents("receiver", name)
    row = [name] if name in cancellers else name.split("+")
    if not set(row) <= set(cancellers):
        components.refuse_untrained("receiver", name)
        catalogue.require_known("receiver", name, [*options, *cancellers, *_DEMAPPERS])
    return catalogue.contents("receiver", "symbol") | components.after_cancellers(*row)


def constellations(entries: list[str] | None, links: list[nr.Uplink]) -> Constellations | None:
    """``qam`` is the standard's. Any other entry must have the order of every link's MCS."""
    if entries is None:
        return None
    found = components.constellations(entries, 2 ** links[0].slot.bits_per_symbol)
    given = {
        name: None if entry == "qam" else points
        for entry, (name, points) in zip(entries, found.items(), strict=True)
    }
    for link, name in itertools.product(links, given):
        study.sending(link, Entry("", name), given)  # refuses another order before any work
    return given


def note_if_not_standard(rows: list[Row]) -> None:
    if any(row.get("standard") is False for row in rows):
        errors.note(
            "a slot with other points than the standard's QAM is not standard 5G, and the column "
            "standard says so"
        )


def checked_keys(group: str, settings: dict[str, Any]) -> dict[str, Any]:
    """For an experiment whose ``slot`` and ``link`` take any key."""
    for key in settings:
        validation.choice(f"key of {group}", key, study.KEYS[group])
    return settings


def uplink(slot: nr.Slot, channel: dict[str, Any], link: dict[str, Any], out: Run) -> nr.Uplink:
    if components.takes_rate(channel):
        channel = channel | {RATE_SETTING: slot.sample_rate_mhz}
        out.unused(f"channel.{RATE_SETTING}", "on the uplink, which samples at the slot's rate")
    return nr.Uplink(slot, components.channel(channel), **link)


def idle_keys(links: list[nr.Uplink]) -> dict[str, str]:
    """The keys that have no effect on any of these links, each with its reason."""
    idle: dict[str, str] = {}
    sources = [split_off_neighbours(link.channel) for link in links]
    neighbours = [each for own, _ in sources for each in own]
    if not any(x.fading for x in links) and not any(checked_profile(x.fading) for x in neighbours):
        keys = ["link.doppler_hz", "channel.doppler_hz"] if neighbours else ["link.doppler_hz"]
        idle |= dict.fromkeys(keys, "without fading")
    if not any(others.interference_power for _, others in sources):
        reason = (
            "on a neighbour, which has its own fading" if neighbours else "without interference"
        )
        idle |= dict.fromkeys(["link.echo_us", "link.echo_doppler_hz"], reason)
    return idle


def described(settings: dict[str, Any], group: str = "receiver") -> ReceiverSpec:
    return components.described(settings, group, nr.Receiver)
