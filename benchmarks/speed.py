"""Throughput beside Sionna, komm, plain torch and SciPy, all in one run."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import peers
import torch
from measuring import CHANNEL, samples, seconds, table, verdict
from torch import Tensor

import mlg

COUNT = 4_000_000
Maker = Callable[[mlg.Constellation], peers.Task]


def simulation(points: mlg.Constellation) -> peers.Task:
    def run(y: Tensor) -> object:
        detector = mlg.MLGDetector(points, CHANNEL)
        return mlg.simulate(detector, CHANNEL, target_errors=None, max_trials=len(y))

    return run


OURS: dict[str, Maker] = {
    "mlg ML-G decisions": partial(mlg.MLGDetector, channel=CHANNEL),
    "mlg exact-ML decisions": partial(mlg.MLDetector, channel=CHANNEL),
    "mlg exact-ML LLRs": lambda points: mlg.MLDetector(points, CHANNEL).llr,
    "mlg simulate, ML-G": simulation,
}
PEERS: dict[str, Maker] = {
    "Sionna Euclidean decisions": peers.sionna_decisions,
    "Sionna LLRs": peers.sionna_llrs,
    "Sionna chain": peers.sionna_chain,
    "komm Euclidean decisions": peers.komm_decisions,
    "torch matmul-argmin": peers.matmul_decisions,
    "SciPy ML-G series": peers.scipy_series,
}
TARGETS = [
    ("mlg ML-G decisions", "64", "SciPy ML-G series", 100),
    ("mlg ML-G decisions", "64", "Sionna Euclidean decisions", 20),
    ("mlg exact-ML decisions", "64", "Sionna Euclidean decisions", 20),
    ("mlg ML-G decisions", "64 irregular", "Sionna Euclidean decisions", 20),
    ("mlg exact-ML decisions", "64 irregular", "Sionna Euclidean decisions", 20),
    ("mlg exact-ML LLRs", "64", "Sionna LLRs", 3),
    ("mlg simulate, ML-G", "64", "Sionna chain", 5),
]


def ours(make: Maker, points: mlg.Constellation, y: Tensor) -> tuple[float, float]:
    """Symbols a second, and how much longer making the detector and its first pass took."""
    make(points)(y[:10_000])  # loads the kernels
    start = time.perf_counter()
    task = make(points)
    task(y)
    first, steady = time.perf_counter() - start, seconds(task, y)
    return len(y) / steady, max(first - steady, 0)


def peer(make: Maker, points: mlg.Constellation, y: Tensor) -> tuple[float, float]:
    """Symbols a second at the best batch size, and the time to build the blocks."""
    task, best = make(points), 0.0
    for size in (2**power for power in range(8, 18)):
        once = seconds(task, y[:size], repeats=1)
        if once > 0.5:
            break
        batches = y.split(size)[: max(1, int(0.05 / once))]
        spent = seconds(lambda parts: [task(part) for part in parts], batches)
        best = max(best, sum(map(len, batches)) / spent)
    return best, seconds(make, points)


def main() -> None:
    shapes = {str(order): mlg.Constellation.qam(order) for order in (16, 64, 256)}
    shapes["64 irregular"] = mlg.Constellation(np.random.default_rng(0).normal(size=(64, 2)))
    found: dict[tuple[str, str], tuple[float, float]] = {}
    for shape, points in shapes.items():
        y = samples(points, COUNT)
        found |= {(name, shape): ours(make, points, y) for name, make in OURS.items()}
        if shape.isdigit():
            found |= {(name, shape): peer(make, points, y) for name, make in PEERS.items()}
    rows = [
        [name]
        + [f"{found[name, s][0] / 1e6:.3g}" if (name, s) in found else "" for s in shapes]
        + [f"{1e3 * found[name, '64'][1]:.1f}"]
        for name in (*OURS, *PEERS)
    ]
    table(["M symbols/s at order", *shapes, "Set-up at 64 (ms)"], rows)
    ratios = [
        verdict(
            f"{name} ({shape}) / {other}", found[name, shape][0] / found[other, "64"][0], "≥", n
        )
        for name, shape, other, n in TARGETS
    ]
    table(["Ratio", "Measured", "Target", ""], ratios)


if __name__ == "__main__":
    with torch.no_grad():
        main()
