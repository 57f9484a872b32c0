"""From config to the uplink and its receivers."""

from dataclasses import dataclass
from typing import Any

from mlg import nr
from mlg.limits import InputError
from mlg.nr.study import ReceiverMaker
from mlg.nr.uplink import RATE_SETTING

from ..running.run import Run
from . import catalogue, components
from .config import BaseConfig


@dataclass(kw_only=True)
class ReceiversConfig(BaseConfig):
    receiver: dict[str, Any] | None
    receivers: list[str]


ReceiverSpec = components.Spec[ReceiverMaker]


def chosen(config: ReceiversConfig, out: Run) -> list[ReceiverSpec]:
    def named(name: str) -> ReceiverSpec:
        """A canceller's name stands for the receiver ``symbol`` with that canceller."""
        options = catalogue.known("receiver")
        if name in options:
            return _described(catalogue.contents("receiver", name))
        catalogue.require_known("receiver", name, [*options, *catalogue.known("canceller")])
        label = catalogue.contents("canceller", name).get("label", name)
        own = {"name": name, "label": label, "canceller": name}
        return _described(catalogue.contents("receiver", "symbol") | own)

    single = (
        _described(components.renamed("receiver", config.receiver, out))
        if config.receiver
        else None
    )
    return components.one_or_listed("receiver", single, config.receivers, named, out)


def uplink(slot: nr.Slot, channel: dict[str, Any], link: dict[str, Any], out: Run) -> nr.Uplink:
    if components.takes_rate(channel):
        channel = channel | {RATE_SETTING: slot.sample_rate_mhz}
        out.unused(f"channel.{RATE_SETTING}", "on the uplink, which samples at the slot's rate")
    made = nr.Uplink(slot, components.channel(channel), **link)
    if made.fading is None:
        out.unused("link.doppler_hz", "without fading")
    if not made.channel.interference_power:
        out.unused("link.echo_us", "without interference")
    return made


def _described(settings: dict[str, Any]) -> ReceiverSpec:
    build = catalogue.bound("receiver", components.with_canceller(settings), leading=1)
    name = settings["name"]
    if not (isinstance(build.func, type) and issubclass(build.func, nr.Receiver)):
        raise InputError(f"receiver {name}: _target_ must be a subclass of mlg.nr.Receiver")
    return components.Spec(name, str(settings.get("label", name)), build)
