"""Designs for the SEP against the best known, and how well a time budget is kept."""

import csv
import itertools
from pathlib import Path

import mlg
from benchmarks.helpers.measuring import seconds, table, verdict
from mlg import models

METHODS = (mlg.design_de, models.design_autoencoder)
DETECTORS = {"mlg": mlg.MLGDetector, "ml": mlg.MLDetector}
BEST = Path(__file__).parents[2] / "tests/reference/best_designs.csv"
BUDGET = 20  # seconds


def line(order: int, channel: mlg.NakagamiChannel, name: str, known: float) -> list[str]:
    cells = [str(order), f"{channel.snr_db:g}", f"{channel.inr_db:g}", name, f"{known:.4g}"]
    for method in METHODS:
        found = method(order, channel, DETECTORS[name])
        cells += [f"{100 * (found.sep.value / known - 1):+.2f} %", f"{found.seconds:.0f}"]
    return cells


def records() -> None:
    rows = []
    for row in csv.DictReader(BEST.read_text().splitlines()):
        channel = mlg.NakagamiChannel(float(row["snr_db"]), float(row["inr_db"]), float(row["m"]))
        rows.append(line(int(row["order"]), channel, row["detector"], float(row["sep"])))
    # The best known packings of 8 and 16 points, and 64-QAM.
    for points, channel in [
        (mlg.Constellation.hexagonal(8), mlg.NakagamiChannel(26, -40, 2)),
        (mlg.Constellation.hexagonal(16), mlg.NakagamiChannel(26, -40, 2)),
        (mlg.Constellation.qam(64), mlg.NakagamiChannel(30, 20, 2)),
    ]:
        known = mlg.sep(mlg.MLGDetector(points, channel), channel, tol=1e-4).value
        rows.append(line(points.order, channel, "mlg", known))
    table(["M", "SNR", "INR", "Detector", "Known SEP", "DE", "s", "Autoencoder", "s"], rows)


def budgets() -> None:
    rows, channel = [], mlg.NakagamiChannel(30, 20, 2)
    for method in METHODS:
        method(4, channel, effort=0.01)  # compiles the kernels
    for order, objective, method in itertools.product((4, 64, 256), ("sep", "gmi"), METHODS):
        options = {"objective": objective, "seconds": BUDGET}
        spent = seconds(lambda f, m, kw: f(m, channel, **kw), method, order, options, repeats=1)
        name = f"{method.__name__}, {objective}, order {order}: {spent:.1f} s"
        rows.append(verdict(name, 100 * abs(spent / BUDGET - 1), "≤", 20))
    table([f"A budget of {BUDGET} s", "Off by (%)", "Target", ""], rows)


if __name__ == "__main__":
    budgets()
    records()
