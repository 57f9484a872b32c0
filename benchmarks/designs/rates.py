"""Designs for the MI and the GMI, at the default effort, against the best known."""

import csv
import math
from pathlib import Path
from typing import Any

import mlg
from benchmarks.helpers.measuring import table, verdict
from mlg import models

METHODS = (mlg.design_de, models.design_autoencoder)
BEST = Path(__file__).parents[2] / "tests/reference/best_rates.csv"
# The lowest AWGN SNR at which a constellation in the tables of TU/e's ICT Lab has a GMI of
# 0.8·log₂M, and how many dB above that a design may need.
PUBLISHED_DB = {16: 10.117, 32: 12.572, 64: 15.003, 128: 17.417, 256: 19.745}
SLACK_DB = {16: 0.01, 32: 0.01, 64: 0.01, 128: 0.03, 256: 0.03}


def under_interference() -> None:
    rows, behind, times = [], [], {"16": [0.0], "64": [0.0]}
    for row in csv.DictReader(BEST.read_text().splitlines()):
        channel = mlg.NakagamiChannel(float(row["snr_db"]), float(row["inr_db"]), float(row["m"]))
        problem = int(row["order"]), channel, mlg.MLDetector
        found = [method(*problem, objective=row["objective"]) for method in METHODS]
        rows.append([*row.values(), *(f"{d.value.value:.4f} ({d.seconds:.0f} s)" for d in found)])
        behind.append([float(row["best_found"]) - each.value.value for each in found])
        times[row["order"]] += [each.seconds for each in found]
    table(["M", "SNR", "INR", "m", "Objective", "QAM", "Best known", "DE", "Autoencoder"], rows)
    verdicts = [
        verdict("Bits below the best known: either method", max(map(max, behind)), "≤", 0.02),
        verdict("Bits below the best known: the better one", max(map(min, behind)), "≤", 0.002),
        verdict("Seconds at order 16", max(times["16"]), "≤", 120),
        verdict("Seconds at order 64", max(times["64"]), "≤", 600),
    ]
    table(["At worst", "Measured", "Target", ""], verdicts)


def required_db(points: mlg.Constellation, near: float) -> float:
    options: dict[str, Any] = {"axis": "snr_db", "values": [near - 1, near + 1], "tol": 1e-5}
    options |= {"metrics": ["gmi"], "target": 0.8 * math.log2(points.order)}
    row, _ = mlg.compare(points, mlg.AWGNChannel(near), mlg.MLDetector, **options)
    return float(row["required_db"])


def in_noise() -> None:
    rows = []
    for order, published in PUBLISHED_DB.items():
        found = mlg.design_de(order, mlg.AWGNChannel(published), mlg.MLDetector, objective="gmi")
        needed = required_db(found.constellation, published)
        name = f"M = {order}: {needed:.3f} dB, found in {found.seconds:.0f} s"
        rows.append(verdict(name, needed - published, "≤", SLACK_DB[order]))
    table(["SNR for a GMI of 0.8·log₂M", "dB above the published", "Target", ""], rows)


if __name__ == "__main__":
    under_interference()
    in_noise()
