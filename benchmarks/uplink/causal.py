"""What `symbol` and `template` lose if each slot is decoded from the samples up to its own end.

A receiver normally gets a whole frame. Here it gets the frame's first slots, and only the last of
those counts. It starts each frame knowing nothing, though a real one would remember the one before.
"""

from functools import partial
from typing import Any

import torch
from torch import Tensor

import mlg
from benchmarks.helpers.publishing import interval, publish
from mlg import nr
from mlg.execution.workers import forking, in_workers

SLOT, FRAMES = nr.Slot(mcs=22), 40
PULSES: dict[str, Any] = {"width_us": 20, "rate_hz": 1650, "rise_us": 0.1, "pulse_error_db": -25}
RADAR = mlg.RadarChannel(15, pulse_inr_db=40, **PULSES)
RECEIVERS = {"symbol": None, "template": "template"}  # and their cancellers
ECHO_DOPPLERS_HZ = (0, 30)


class Causal(nr.Receiver):
    def llr(self, y: Tensor) -> Tensor:
        carrier = self.slot.carrier
        by_slot = []
        for slots in range(1, carrier.slots_in(y.shape[-1]) + 1):
            by_slot.append(super().llr(y[..., : carrier.length(slots)])[:, -1])
        return torch.stack(by_slot, 1)


def line(name: str, echo_doppler_hz: float) -> list[str]:
    link = nr.Uplink(SLOT, RADAR, echo_doppler_hz=echo_doppler_hz)
    receivers = [kind(SLOT, "symbol", RECEIVERS[name]) for kind in (nr.Receiver, Causal)]
    whole, causal = nr.simulate(receivers, link, transmissions=1, max_frames=FRAMES)
    loss = causal.versus(whole)
    return [
        f"`{name}`",
        f"{echo_doppler_hz:g}",
        *(interval(x.bler, x.bler_low, x.bler_high, form=".2f") for x in (whole, causal)),
        interval(loss.bler, loss.bler_low, loss.bler_high, form="+.3f"),
    ]


def main() -> None:
    with forking():
        body = in_workers([partial(line, x, hz) for x in RECEIVERS for hz in ECHO_DOPPLERS_HZ])
    header = ["Receiver", "Echo Doppler (Hz)", "Whole frame", "Earlier samples alone", "Difference"]
    publish("causal", header, body)


if __name__ == "__main__":
    main()
