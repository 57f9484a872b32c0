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
        return _described(catalogue.contents("receiver", name))

    single = _described(config.receiver) if config.receiver else None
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
    build, name = (
        catalogue.bound("receiver", components.with_canceller(settings), leading=1),
        settings["name"],
    )
    if not (isinstance(build.func, type) and issubclass(build.func, nr.Receiver)):
        raise InputError(f"receiver {name}: _target_ must be a subclass of mlg.nr.Receiver")
    return components.Spec(name, str(settings.get("label", name)), build)
