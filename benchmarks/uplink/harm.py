"""Where a classical receiver is worse than `pilots`, on random links from all documented ranges.

A few frames screen each link. Each receiver that fell behind there is measured again on fresh
frames, so that the screening does not bias its interval. `scalar` is left out, since it cannot
null an interferer by design.
"""

import sys
from functools import partial
from typing import NamedTuple

from benchmarks.helpers.measuring import table, verdict
from benchmarks.helpers.publishing import interval, publish
from benchmarks.helpers.receivers import receiver
from mlg.execution.workers import forking, in_workers
from mlg.nr.pairing import UplinkDifference
from mlg.studies.uplink.random_links import RandomLink, random_link

LINKS = range(300)
RECEIVERS = ("weighted", "symbol", "blanking", "wiener", "chirp", "template", "masks", "robust")
# The frames of the screening, and of the second look. Large links are slow, and vary less.
FRAMES, LARGE_FRAMES = (2, 24), (1, 12)
LARGE = 48  # PRBs times antennas, at 30 kHz
SUSPECT = -0.02  # of the peak throughput, in the screening
MOST_LOSS = 0.03  # of the peak throughput, beyond the interval


class Compared(NamedTuple):
    """By receiver, its differences from `pilots`. Only suspects have a ``confirmed`` one."""

    screened: dict[str, UplinkDifference]
    confirmed: dict[str, UplinkDifference]


def compared(number: int) -> Compared:
    drawn = random_link(number)

    def versus_pilots(names: list[str], frames: int, seed: int) -> dict[str, UplinkDifference]:
        receivers = [receiver(name, drawn.link.slot) for name in names]
        return dict(zip(names, drawn.versus_pilots(receivers, frames, seed), strict=True))

    slot = drawn.link.slot
    is_large = slot.prbs * drawn.link.antennas * slot.spacing_khz / 30 > LARGE
    few, many = LARGE_FRAMES if is_large else FRAMES
    screened = versus_pilots(list(RECEIVERS), few, seed=0)
    suspects = [name for name, own in screened.items() if own.throughput < SUSPECT]
    return Compared(screened, versus_pilots(suspects, many, seed=1) if suspects else {})


def described(drawn: RandomLink) -> str:
    link, slot = drawn.link, drawn.link.slot
    parts = [
        f"`{drawn.source}`",
        f"SNR {link.channel.snr_db:g} dB",
        f"{slot.prbs} PRB{'s' * (slot.prbs > 1)} at {slot.spacing_khz} kHz",
        f"MCS {slot.mcs} of table {slot.mcs_table}",
        f"{slot.dmrs_symbols} DMRS",
        f"{link.antennas} antenna{'s' * (link.antennas > 1)}",
        f"{link.fading} at {link.doppler_hz:g} Hz" if link.fading else "no fading",
    ]
    if link.adc_bits:
        parts.append(f"{link.adc_bits}-bit converter")
    if drawn.tdd:
        parts.append("TDD")
    return ", ".join(parts)


def in_percent(own: UplinkDifference) -> str:
    shares = own.throughput, own.throughput_low, own.throughput_high
    return interval(*(100 * share for share in shares), form="+.1f")


def main() -> None:
    with forking():
        jobs = [partial(compared, number) for number in LINKS]
        found = in_workers(jobs, lambda share: print(f"{share:.0%}", end="\r", file=sys.stderr))

    listed = []
    for number, link in zip(LINKS, found, strict=True):
        worse = {name: own for name, own in link.confirmed.items() if own.throughput_high < 0}
        if worse:
            losses = "; ".join(f"`{name}` {in_percent(own)}" for name, own in worse.items())
            listed.append([str(number), described(random_link(number)), losses])
    publish("harm_links", ["Number", "Link", "Difference from `pilots` (% of the peak)"], listed)

    summary, verdicts = [], []
    for name in RECEIVERS:
        mean = sum(link.screened[name].throughput for link in found) / len(found)
        limits = [x.confirmed[name].throughput_high for x in found if name in x.confirmed]
        counts = len(limits), sum(x < 0 for x in limits), sum(x < -MOST_LOSS for x in limits)
        summary.append([f"`{name}`", f"{100 * mean:+.1f}", *map(str, counts)])
        verdicts.append(verdict(f"Links on which {name} loses over 3 %", counts[-1], "≤", 0))
    header = ["Receiver", "Mean gain (% of the peak)", "Suspected", "Worse", "By over 3 %"]
    publish("harm", header, summary)
    table(["Harm", "Measured", "Target", ""], verdicts)


if __name__ == "__main__":
    main()
