"""``design`` and ``design_compare`` for the 5G uplink."""

import dataclasses
from typing import Any

import mlg
from mlg import nr
from mlg.channels.stages import changed
from mlg.search.posing import posed
from mlg.search.problem import Problem
from mlg.studies.rows import Row, title
from mlg.studies.uplink import study
from mlg.validation import InputError

from ..running.run import Run
from . import components, receivers
from .config import SweepConfig, given
from .designing import Designer, ProblemConfig

_METRICS = ("sep", "ber", "gmi")


def designer_for(config: ProblemConfig, out: Run) -> Designer:
    on_uplink = config.slot or config.link or config.receiver
    return (UplinkDesigner if on_uplink else Designer)(config, out)


class UplinkDesigner(Designer):
    """Its ``detector`` describes the receiver that equalises the symbols."""

    def _posed(self, order: Any, out: Run) -> Problem:
        config = self.config
        for key in ("detector", "trained", "belief"):
            if out.overrode_within(key):
                raise InputError(
                    f"a design for the uplink goes through a receiver; drop {key}, and choose one "
                    "with the key receiver"
                )
        slot = nr.Slot(**receivers.checked_keys("slot", config.slot))
        settings = receivers.checked_keys("link", config.link)
        link = receivers.uplink(slot, config.channel, settings, out)
        self.channel = link.channel
        links = [
            dataclasses.replace(link, channel=changed(link.channel, x)) for x in self.conditions
        ]
        for key, reason in receivers.idle_keys(links).items():
            out.unused(key, reason)
        if not self.start and not out.overrode("constellation.order"):
            order = 2**slot.bits_per_symbol
        spec = (
            receivers.described(config.receiver) if config.receiver else receivers.named("pilots")
        )
        self.detector = components.Spec[Any](spec.name, spec.label, spec.build)
        return posed(order, links, spec.build(slot), seed=config.seed, **self._terms)

    def sweep(self, config: SweepConfig) -> None:
        if given(config):
            raise InputError(
                "to compare designs for the uplink along an axis, list their files under "
                "constellations in experiment=uplink; drop sweep here"
            )

    def standard(self, shape: str) -> mlg.Constellation:
        qam: mlg.Constellation = self.problem.links[0].slot.constellation
        return qam if shape == "qam" else super().standard(shape)

    def rows(self, name: str, found: mlg.Constellation, **more: Any) -> list[Row]:
        """From slots that send this constellation, in each condition."""
        rows = []
        for link in self.problem.links:
            columns = study.link_columns(study.changed(link, constellation=found), 1, name)
            scores = self.problem.scores(_METRICS, found, link, precise=True)
            rows.append(columns | {"detector": self.detector.name} | scores | more)
        return rows

    def title(self, channel: mlg.Channel | None = None, axis: str | None = None) -> str:
        """A design's slot is never standard."""
        links = self.problem.links
        row = study.link_columns(links[0], 1, self.detector.label) | {"transmissions": None}
        if channel is not None or len(links) == 1:
            return f"{title(row)}, non-standard slot"
        shared = title(row | dict.fromkeys(self.conditions[0]))
        return f"{shared}, non-standard slot, mean of {len(links)} conditions"
