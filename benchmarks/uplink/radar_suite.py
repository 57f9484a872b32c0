"""The uplink's benchmark on two antennas, and the README's figure."""

import statistics

from benchmarks.helpers.networks import trained
from benchmarks.helpers.publishing import IMAGES, Row, publish, publish_image, ran, span
from mlg.plots import lines, style
from mlg.studies.rows import as_shown, grouped
from mlg.studies.uplink.suite import SCENARIOS

LABELS = {
    "pilots": "Deployed: interference estimated from the pilots",
    "symbol": "mlg: estimated in each OFDM symbol",
    "template": "mlg: repeating pulses subtracted",
    "network": "mlg: neural receiver",
}
HEADLINE = {"q3n2": "A chirp radar (NTIA class Q3N#2)", "hopping": "A frequency-hopping radar"}


def name_of(row: Row) -> str:
    return "network" if row["receiver"].endswith(".pt") else str(row["receiver"])


def headline(rows: list[Row]) -> None:
    panels = []
    for scenario, title in HEADLINE.items():
        own = [row | {"receiver": name_of(row)} for row in rows if row["scenario"] == scenario]
        own = list(map(as_shown, own))
        series = [(LABELS[line[0]["receiver"]], line) for line in grouped(own, ["receiver"])]
        panels.append((series, lines.Frame("pulse_inr_db", title)))
    clear = next(row["throughput_mbps"] for row in rows if row["scenario"] == "none")
    title = "A simulated 5G uplink: 24 PRBs, two antennas, SNR 15 dB, HARQ, best MCS"
    figure = lines.side_by_side(panels, "throughput_mbps", title, ("No radar", clear))
    figure.set_size_inches(6.4, 3.3)
    for axes in figure.axes:
        axes.set_xlabel("Pulse power over the noise (dB)")
    style.save(figure, IMAGES / "uplink.png", "png")


def main() -> None:
    receivers = f"receivers=[pilots,symbol,template,{trained()}]"
    rows = ran("radar_suite", "experiment=radar_benchmark", "antennas=2", receivers)
    body = []
    for own in grouped(rows, ["scenario"]):
        levels = grouped(own, ["pulse_inr_db"])
        middle = levels[len(levels) // 2]
        title = SCENARIOS[own[0]["scenario"]].title
        body.append([title, *(span(row, "throughput_mbps") for row in middle)])
    costs = (statistics.fmean(x["ms_per_slot"] for x in own) for own in grouped(rows, ["receiver"]))
    body.append(["Processor time for a slot (ms)", *(f"{cost:.1f}" for cost in costs)])
    publish("radar_suite", ["Scenario", "`pilots`", "`symbol`", "`template`", "Network"], body)
    publish_image("radar_suite", "throughput_2.png", "radar_benchmark.png")
    headline(rows)


if __name__ == "__main__":
    main()
