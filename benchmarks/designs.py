"""Both design methods, at their defaults, against the best known designs."""

import csv
from pathlib import Path

from measuring import seconds, table

import mlg
from mlg import models
from mlg.search.search import Design

DETECTORS = {"mlg": mlg.MLGDetector, "ml": mlg.MLDetector}
BEST = Path(__file__).parents[1] / "tests/reference/best_designs.csv"


def line(order: int, channel: mlg.NakagamiChannel, name: str, rival: float) -> list[str]:
    cells = [str(order), f"{channel.snr_db:g}", f"{channel.inr_db:g}", name, f"{rival:.4g}"]
    for method in (mlg.design_de, models.design_autoencoder):
        found: list[Design] = []
        spent = seconds(
            lambda f, out: out.append(f(order, channel, DETECTORS[name])), method, found, repeats=1
        )
        cells += [f"{100 * (found[0].sep.value / rival - 1):+.2f} %", f"{spent:.0f}"]
    return cells


def main() -> None:
    header = ["M", "SNR", "INR", "Detector", "Rival's SEP", "DE", "s", "Autoencoder", "s"]
    rows = []
    for row in csv.DictReader(BEST.read_text().splitlines()):
        channel = mlg.NakagamiChannel(float(row["snr_db"]), float(row["inr_db"]), float(row["m"]))
        rows.append(line(int(row["order"]), channel, row["detector"], float(row["sep"])))
    table(header, rows)
    rows = []
    for points, channel in [
        (mlg.Constellation.hexagonal(8), mlg.NakagamiChannel(26, -40, 2)),
        (mlg.Constellation.hexagonal(16), mlg.NakagamiChannel(26, -40, 2)),
        (mlg.Constellation.qam(64), mlg.NakagamiChannel(30, 20, 2)),
    ]:
        rival = mlg.sep(mlg.MLGDetector(points, channel), channel, tol=1e-4).value
        rows.append(line(points.order, channel, "mlg", rival))
    table(header, rows)


if __name__ == "__main__":
    main()
