"""Throughput beside Sionna, komm, plain torch and SciPy, all in one run."""

import itertools
from collections.abc import Callable
from functools import cache, partial

import numpy as np
import torch
from torch import Tensor

import mlg
from benchmarks.helpers import peers
from benchmarks.helpers.measuring import CHANNEL, samples, seconds, table, verdict
from benchmarks.helpers.publishing import publish
from mlg import models

COUNT = 4_000_000
LEARNED = ("metric", "conditioned", "gmm")
PULSES = CHANNEL.pulsed(duty=0.1)
Maker = Callable[[mlg.Constellation], peers.Task]


def simulation(points: mlg.Constellation) -> peers.Task:
    def run(y: Tensor) -> object:
        detector = mlg.MLGDetector(points, CHANNEL)
        return mlg.simulate(detector, CHANNEL, target_errors=None, max_trials=len(y))

    return run


@cache
def trained(kind: type[mlg.Detector]) -> mlg.Detector:
    with torch.enable_grad():
        return models.train(kind(mlg.Constellation.qam(64), CHANNEL))


DETECTORS: dict[str, Callable[[mlg.Constellation], mlg.Detector]] = {
    "ML-G": partial(mlg.MLGDetector, channel=CHANNEL),
    "exact ML": partial(mlg.MLDetector, channel=CHANNEL),
    "Euclidean": partial(mlg.EuclideanDetector, channel=CHANNEL),
    "exact ML, pulses": partial(mlg.MLDetector, channel=PULSES),
    "metric": lambda points: trained(models.MetricDetector).retarget(points, CHANNEL),
    "conditioned": lambda points: trained(models.ConditionedDetector).retarget(points, CHANNEL),
    "gmm": lambda points: trained(models.GMMDetector).retarget(points, CHANNEL),
}


def llrs(name: str, points: mlg.Constellation) -> peers.Task:
    return DETECTORS[name](points).llr


def exact_llrs(name: str, points: mlg.Constellation) -> peers.Task:
    """Double precision takes no map."""
    detector = DETECTORS[name](points)
    return lambda y: detector.llr(y.to(torch.complex128))


OURS: dict[str, Maker] = {f"Decisions, {name}": make for name, make in DETECTORS.items()}
OURS |= {f"LLRs, {name}": partial(llrs, name) for name in DETECTORS}
OURS |= {f"Double LLRs, {name}": partial(exact_llrs, name) for name in ("ML-G", "exact ML")}
OURS["simulate, ML-G"] = simulation
PEERS: dict[str, Maker] = {
    "Sionna Euclidean decisions": peers.sionna_decisions,
    "Sionna LLRs": peers.sionna_llrs,
    "Sionna chain": peers.sionna_chain,
    "komm Euclidean decisions": peers.komm_decisions,
    "torch matmul-argmin": peers.matmul_decisions,
    "SciPy ML-G series": peers.scipy_series,
}
TARGETS = [
    ("Decisions, ML-G", "64", "SciPy ML-G series", 100),
    *(
        (f"Decisions, {name}", shape, "Sionna Euclidean decisions", 20)
        for name, shape in itertools.product(("ML-G", "exact ML"), ("64", "64 irregular"))
    ),
    ("Decisions, exact ML, pulses", "64", "Sionna Euclidean decisions", 20),
    *((f"Decisions, {name}", "64", "Sionna Euclidean decisions", 10) for name in LEARNED),
    *(("LLRs, ML-G", shape, "Sionna LLRs", 5) for shape in ("64", "64 irregular")),
    *((f"LLRs, {name}", "64", "Sionna LLRs", 30) for name in ("exact ML", "Euclidean")),
    ("LLRs, exact ML, pulses", "64", "Sionna LLRs", 3),
    *((f"LLRs, {name}", "64", "Sionna LLRs", 2) for name in LEARNED),
    ("Double LLRs, exact ML", "64", "Sionna LLRs", 3),
    ("simulate, ML-G", "64", "Sionna chain", 5),
]


def ours(make: Maker, points: mlg.Constellation, y: Tensor) -> float:
    """Symbols a second, once the kernels are loaded and the tables are made."""
    task = make(points)
    task(y)
    return len(y) / seconds(task, y)


def peer(make: Maker, points: mlg.Constellation, y: Tensor) -> float:
    """Symbols a second at the best batch size."""
    task, best = make(points), 0.0
    for size in (2**power for power in range(8, 18)):
        once = seconds(task, y[:size], repeats=1)
        if once > 0.5:
            break
        batches = y.split(size)[: max(1, int(0.05 / once))]
        spent = seconds(lambda parts: [task(part) for part in parts], batches)
        best = max(best, sum(map(len, batches)) / spent)
    return best


def main() -> None:
    shapes = {str(order): mlg.Constellation.qam(order) for order in (16, 64, 256)}
    shapes["64 irregular"] = mlg.Constellation(np.random.default_rng(0).normal(size=(64, 2)))
    found: dict[tuple[str, str], float] = {}
    for shape, points in shapes.items():
        y, pulsed = samples(points, COUNT), samples(points, COUNT, PULSES)
        for name, make in OURS.items():
            stream = pulsed if "pulses" in name else y[: COUNT // 16] if "Double" in name else y
            found[name, shape] = ours(make, points, stream)
        if shape.isdigit():
            found |= {(name, shape): peer(make, points, y) for name, make in PEERS.items()}
    rows = [
        [name] + [f"{found[name, s] / 1e6:.3g}" if (name, s) in found else "" for s in shapes]
        for name in (*OURS, *PEERS)
    ]
    publish("detector_speed", ["Work", *(f"Order {shape}" for shape in shapes)], rows)
    ratios = [
        verdict(f"{name} ({shape}) / {other}", found[name, shape] / found[other, "64"], "≥", n)
        for name, shape, other, n in TARGETS
    ]
    table(["Ratio", "Measured", "Target", ""], ratios)


if __name__ == "__main__":
    with torch.no_grad():
        main()
