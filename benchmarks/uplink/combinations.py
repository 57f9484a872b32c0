"""The template, the masks and both in a row, under pulses of several kinds."""

from functools import partial
from typing import Any

import mlg
from benchmarks.helpers.publishing import interval, publish
from benchmarks.helpers.receivers import receiver
from benchmarks.uplink.causal import PULSES, SLOT
from mlg import nr
from mlg.execution.workers import forking, in_workers

FRAMES = 40
RECEIVERS = ("template", "masks", "robust", "pretrained")
BARKER = {"shape": "barker13", "width_us": 26}
CLIPPING = {"adc_bits": 12, "adc_headroom_db": 15}
# What each changes of the radar, and of the link.
CASES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "Chirps, still echoes": ({}, {"echo_doppler_hz": 0}),
    "Chirps": ({}, {}),
    "Chirps, echoes at 100 Hz": ({}, {"echo_doppler_hz": 100}),
    "Barker code": (BARKER, {}),
    "Chirps at 60 dB": ({"pulse_inr_db": 60}, {}),
    "Hopping": ({"shape": "nlfm", "sweep_mhz": 2, "hop_mhz": 1.5}, {}),
    "Chirps, clipped": ({}, CLIPPING),
}


def line(title: str) -> list[str]:
    of_radar, of_link = CASES[title]
    of_radar, of_link = {"pulse_inr_db": 40} | of_radar, {"echo_doppler_hz": 30} | of_link
    link = nr.Uplink(SLOT, mlg.RadarChannel(15, **PULSES | of_radar), **of_link)
    receivers = [receiver(name, SLOT) for name in RECEIVERS]
    first, *others = nr.simulate(
        receivers, link, transmissions=1, max_frames=FRAMES, target_errors=None
    )
    differences = (each.versus(first) for each in others)
    return [
        title,
        interval(first.bler, first.bler_low, first.bler_high, form=".2f"),
        *(interval(x.bler, x.bler_low, x.bler_high, form="+.2f") for x in differences),
    ]


def main() -> None:
    with forking():
        body = in_workers([partial(line, title) for title in CASES])
    header = ["Pulses", "BLER of `template`", "Difference of `masks`", "`robust`", "`pretrained`"]
    publish("combinations", header, body)


if __name__ == "__main__":
    main()
