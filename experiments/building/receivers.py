"""From config to the uplink and its receivers."""

from dataclasses import dataclass
from typing import Any

from mlg import nr
from mlg.nr.uplink import RATE_SETTING
from mlg.studies.uplink.study import ReceiverMaker

from ..running.run import Run
from . import catalogue, components
from .config import BaseConfig


@dataclass(kw_only=True)
class ReceiversConfig(BaseConfig):
    receiver: dict[str, Any] | None
    receivers: list[str]


ReceiverSpec = components.Spec[ReceiverMaker]


def chosen(config: ReceiversConfig, out: Run) -> list[ReceiverSpec]:
    given = config.receiver
    single = described(components.renamed("receiver", given, out)) if given else None
    return components.one_or_listed("receiver", single, config.receivers, named, out)


def named(name: str) -> ReceiverSpec:
    """A YAML file, a trained ``.pt`` file, or cancellers such as ``a+b`` before ``symbol``."""
    if name.endswith(".pt"):
        return components.trained(name, nr.Receiver)
    options, cancellers = catalogue.known("receiver"), catalogue.known("canceller")
    if name in options:
        return described(catalogue.contents("receiver", name))
    row = [name] if name in cancellers else name.split("+")
    if not set(row) <= set(cancellers):
        components.refuse_untrained("receiver", name)
        catalogue.require_known("receiver", name, [*options, *cancellers])
    return described(catalogue.contents("receiver", "symbol") | components.after_cancellers(*row))


def uplink(slot: nr.Slot, channel: dict[str, Any], link: dict[str, Any], out: Run) -> nr.Uplink:
    if components.takes_rate(channel):
        channel = channel | {RATE_SETTING: slot.sample_rate_mhz}
        out.unused(f"channel.{RATE_SETTING}", "on the uplink, which samples at the slot's rate")
    return nr.Uplink(slot, components.channel(channel), **link)


def idle_keys(links: list[nr.Uplink]) -> dict[str, str]:
    """The keys that have no effect on any of these links, each with its reason."""
    idle = {}
    if all(link.fading is None for link in links):
        idle["link.doppler_hz"] = "without fading"
    if not any(link.channel.interference_power for link in links):
        idle |= dict.fromkeys(["link.echo_us", "link.echo_doppler_hz"], "without interference")
    return idle


def described(settings: dict[str, Any], group: str = "receiver") -> ReceiverSpec:
    return components.described(settings, group, nr.Receiver)
