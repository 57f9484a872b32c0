"""DE against the autoencoder at equal time, without fading and with it."""

import statistics

from benchmarks.helpers.measuring import table, verdict
from benchmarks.helpers.publishing import publish, ran, span
from mlg.studies.rows import grouped

FOR_GMI = "objective=gmi", "detector=ml", "channel.inr_db=15", "channel.m=5"
RAYLEIGH = *FOR_GMI, "channel.snr_db=22", "channel.rice_k=0"
CASES = {
    "SEP of ML-G, 16 points, no fading": (),
    "GMI of exact ML, 16 points, Rayleigh fading": RAYLEIGH,
    "GMI of exact ML, 32 points, Rice factor 10": (
        *FOR_GMI,
        *("channel.snr_db=25", "channel.rice_k=10", "constellation.order=32"),
    ),
}
BUDGET = "seconds=10", "seeds=3"


def main() -> None:
    body = []
    for index, (title, words) in enumerate(CASES.items()):
        rows = ran(f"design_compare_{index}", "experiment=design_compare", *words, *BUDGET)
        de, autoencoder, (qam,), *_ = grouped(rows, ["constellation"])
        cells = [title, f"{qam[de[0]['objective']]:.3f}"]
        for own in (de, autoencoder):
            middle = statistics.median(row["difference_from_qam"] for row in own)
            row = next(row for row in own if row["difference_from_qam"] == middle)
            cells.append(span(row, "difference_from_qam", "+.3f"))
        body.append(cells)
    publish("design_methods", ["Objective", "QAM", "DE minus QAM", "Autoencoder minus QAM"], body)
    verdicts = []
    for method in ("de", "autoencoder"):
        (row,) = ran(f"faded_{method}", "experiment=design", f"method={method}", *RAYLEIGH)
        name = f"Seconds for {method}, which gains {span(row, 'difference_from_qam', '.3f')} bit"
        verdicts.append(verdict(name, row["seconds"], "≤", 120))
    table(["16 points under Rayleigh fading", "Measured", "Target", ""], verdicts)


if __name__ == "__main__":
    main()
