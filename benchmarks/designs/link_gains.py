"""What the paper's detector and designs gain on coded links."""

from benchmarks.helpers.publishing import publish, publish_image, ran, span
from mlg.studies.rows import grouped

ENTRIES = {
    ("qam", "mlg"): "ML-G",
    ("sep_design", "mlg"): "ML-G, SEP design",
    ("qam", "ml"): "Exact ML",
    ("gmi_design", "ml"): "Exact ML, GMI design",
}


def main() -> None:
    body = []
    for own in grouped(ran("link_gains", "experiment=link_gains", "radar=null"), ["link", "m"]):
        rows, first = {(row["constellation"], row["detector"]): row for row in own}, own[0]
        rival = f"`{first['over']}`, {rows['qam', first['over']]['required_db']:.1f} dB"
        gains = [span(rows[entry], "gain_db", "+.1f") for entry in ENTRIES]
        body.append([first["title"], f"{first['m']:g}", rival, *gains])
    publish("link_gains", ["Link", "m", "Baseline and its SNR", *ENTRIES.values()], body)
    publish_image("link_gains", "link_gains.png")


if __name__ == "__main__":
    main()
