"""The uplink's benchmark on two antennas, and the README's figure."""

import statistics

from benchmarks.helpers.publishing import IMAGES, Row, publish, ran, span
from mlg.plots import lines, style
from mlg.studies.rows import as_shown, grouped
from mlg.studies.uplink.suite import SCENARIOS

LABELS = {
    "pilots": "Interference estimated from the pilots",
    "weighted": "The same, with weights for each PRB",
    "symbol": "Estimated in each OFDM symbol",
    "robust": "Pulses subtracted or masked",
    "pretrained": "Neural receiver",
}
HEADLINE = {"q3n2": "A chirp radar, on half the time", "hopping": "A hopping radar, always on"}
ECHO_DOPPLER_HZ = 30
# What the first table holds still, changed one at a time.
CHANGES = {
    "Still echoes": ("echo_doppler_hz=0",),
    "Echoes at 100 Hz": ("echo_doppler_hz=100",),
    "On 5 % of the time": (f"echo_doppler_hz={ECHO_DOPPLER_HZ}", "burst_duty=0.05"),
}


def measured(name: str, *words: str, cancellers: str = "template,robust") -> list[Row]:
    """Unless the words say otherwise, for pulses that are 40 dB above the noise."""
    receivers = f"receivers=[pilots,weighted,symbol,{cancellers},pretrained]"
    common = "experiment=radar_benchmark", "antennas=2", "pulse_inr_db=40", receivers
    return ran(name, *common, *words)


def cells(rows: list[Row]) -> list[str]:
    """The first receiver's throughput, and the others' paired gains over it."""
    first, *others = rows
    gains = [span(row, "throughput_mbps_diff", "+.1f") for row in others]
    return [span(first, "throughput_mbps"), *gains]


def headline(rows: list[Row], clear: float) -> None:
    panels = []
    for scenario, title in HEADLINE.items():
        own = [as_shown(row) for row in rows if row["scenario"] == scenario]
        own = [row for row in own if row["receiver"] in LABELS]
        own.sort(key=lambda row: row["pulse_inr_db"])
        series = [(LABELS[line[0]["receiver"]], line) for line in grouped(own, ["receiver"])]
        panels.append((series, lines.Frame("pulse_inr_db", title)))
    title = (
        "A simulated 5G uplink: 24 PRBs, two antennas, SNR 15 dB, HARQ, best MCS, "
        f"radar echoes moving at {ECHO_DOPPLER_HZ} Hz"
    )
    figure = lines.side_by_side(panels, "throughput_mbps", title, ("No radar", clear))
    figure.set_size_inches(6.4, 3.4)
    for axes in figure.axes:
        axes.set_xlabel("Pulse power over the noise (dB)")
    style.save(figure, IMAGES / "uplink.png", "png")


def main() -> None:
    moving = f"echo_doppler_hz={ECHO_DOPPLER_HZ}"
    rows = measured("radar_suite", moving)
    body = [[SCENARIOS[x[0]["scenario"]].title, *cells(x)] for x in grouped(rows, ["scenario"])]
    costs = (statistics.fmean(x["ms_per_slot"] for x in own) for own in grouped(rows, ["receiver"]))
    body.append(["Processor time for a slot (ms)", *(f"{cost:.1f}" for cost in costs)])
    header = [
        "`pilots`",
        "Gain of `weighted`",
        "`symbol`",
        "`template`",
        "`robust`",
        "`pretrained`",
    ]
    publish("radar_suite", ["Scenario", *header], body)

    body = []
    for place, (change, words) in enumerate(CHANGES.items()):
        body.append([change, *cells(measured(f"radar_changes_{place}", "scenarios=q3n2", *words))])
    publish("radar_changes", ["Q3N#2", *header], body)

    further = f"scenarios=[{','.join(HEADLINE)}]", "pulse_inr_db=[20,60]"
    clear = next(row["throughput_mbps"] for row in rows if row["scenario"] == "none")
    headline(rows + measured("radar_levels", moving, *further, cancellers="robust"), clear)


if __name__ == "__main__":
    main()
