"""The cost of one SEP, and how time and memory grow. Memory figures need Linux."""

import itertools
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import norm
from torch import Tensor

import mlg
from benchmarks.helpers.measuring import CHANNEL, peak_megabytes, samples, seconds, table, verdict

KINDS = (mlg.MLGDetector, mlg.CAIDetector, mlg.EuclideanDetector, mlg.MLDetector)


def sep_seconds(order: int, snr_db: float) -> list[float]:
    """Every detector, from scratch, along the default sweep."""
    qam, times = mlg.Constellation.qam(order), []
    for sir_db, kind in itertools.product(range(-20, 31, 10), KINDS):
        channel = mlg.NakagamiChannel(snr_db, snr_db - sir_db, 2)
        times.append(seconds(lambda make, true: mlg.sep(make(qam, true), true), kind, channel))
    return times


class Ellipse(mlg.Channel):
    """A user's channel: an off-centre Gaussian with unequal variances."""

    def __init__(self, snr_db: float, mean: complex) -> None:
        super().__init__(snr_db)
        self.mean = mean

    def interference(self, rng: np.random.Generator, count: int) -> Any:
        return self.mean + rng.normal(0, 6**0.5, count) + 1j * rng.normal(0, 0.3**0.5, count)

    def log_prob(self, residual: Tensor) -> Tensor:
        z = residual - self.mean
        return -(z.real**2) / 13 - z.imag**2 / 1.6 - math.log(2 * math.pi * (6.5 * 0.8) ** 0.5)


def own_channel() -> tuple[float, float]:
    """Down to an SEP of 1e-9: the worst error, and the worst time over that for Nakagami."""
    qam, means, errors, ratios = mlg.Constellation.qam(16), itertools.count(), [], []

    def sep(channel: mlg.Channel) -> float:
        return mlg.sep(mlg.MLDetector(qam, channel), channel)

    for snr_db in (10, 20, 25, 30, 33.7):
        a, b = 1.5 * norm.sf(10 ** (snr_db / 20) / np.sqrt([65, 8]))
        errors.append(100 * abs(sep(Ellipse(snr_db, 3 - 2j)) / (a + b - a * b) - 1))
        # A new mean each time, so that its table and its checks are timed too.
        own = seconds(lambda snr: sep(Ellipse(snr, 3 + next(means) * 0.01j)), snr_db)
        ratios.append(own / seconds(sep, mlg.NakagamiChannel(snr_db, 12, 2)))
    return max(errors), max(ratios)


def large_orders() -> list[list[str]]:
    """QAM at the same spacing, so the SNR rises 6 dB for each factor of four in the order."""

    def cost(metric: Any, kind: Any, order: int) -> float:
        qam = mlg.Constellation.qam(order)
        channel = CHANNEL.replace(snr_db=12 + 3 * math.log2(order))
        return seconds(lambda: metric(kind(qam, channel), channel), repeats=2)

    rows = []
    for name, kind in (("exact ML", mlg.MLDetector), ("ML-G", mlg.MLGDetector)):
        for metric, most in ((mlg.sep, 6), (mlg.gmi, 8)):
            ratio = cost(metric, kind, 1024) / cost(metric, kind, 256)
            rows.append(verdict(f"{metric.__name__}, {name}: order 1024 / 256", ratio, "≤", most))
        began = time.process_time()
        cost(mlg.sep, kind, 4096)
        spent = (time.process_time() - began) / 2
        rows.append(verdict(f"sep, {name}: CPU seconds at order 4096", spent, "≤", 8))
    return rows


def commands() -> list[list[str]]:
    program = str(Path(sys.executable).with_name("mlg"))
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}

        def run(*words: str) -> None:
            subprocess.run(words, cwd=folder, env=environment, check=True, capture_output=True)

        first, cached = seconds(run, program, repeats=1), seconds(run, program)
        helping = seconds(run, program, "--help")
        paper = seconds(run, program, "experiment=paper", repeats=1)
        importing = seconds(run, sys.executable, "-c", "import torch")
    return [
        verdict("Seconds for `mlg`, compiling the kernels", first, "≤", 30),
        verdict("Seconds for `mlg`, kernels cached", cached, "≤", 30),
        verdict("`mlg`, kernels cached / import torch", cached / importing, "≤", 5),
        verdict("`mlg experiment=paper` / import torch", paper / importing, "≤", 100),
        verdict("`mlg --help` / import torch", helping / importing, "≤", 0.6),
    ]


def main() -> None:
    large, qam = mlg.Constellation.qam(4096), mlg.Constellation.qam(64)
    used = peak_megabytes(lambda: mlg.MLGDetector(large, CHANNEL)(samples(large, 10**6)))
    rows = [verdict("MB for 1 M decisions at order 4096, kernels loaded too", used, "≤", 300)]

    def simulate(count: int) -> object:
        detector = mlg.MLGDetector(qam, CHANNEL)
        return mlg.simulate(detector, CHANNEL, target_errors=None, max_trials=count)

    def decide(y: object) -> object:
        return mlg.MLGDetector(qam, CHANNEL)(y)

    y = samples(qam, 40_000_000)
    growth = seconds(decide, y) / seconds(decide, y[:4_000_000])
    rows.append(verdict("Decisions: time for 40 M / 4 M", growth, "≤", 11))
    growth = seconds(simulate, 40_000_000) / seconds(simulate, 4_000_000)
    rows.append(verdict("simulate: time for 40 M / 4 M", growth, "≤", 11))
    few = peak_megabytes(lambda: simulate(4_000_000))
    many = peak_megabytes(lambda: simulate(40_000_000))
    rows.append(["simulate: MB for 4 M and for 40 M", f"{few:.0f}, {many:.0f}", "no growth", ""])
    for order, snr_db, target in ((16, 20, 0.1), (64, 30, 0.5)):
        times = sep_seconds(order, snr_db)
        for name, pick in (("median", statistics.median(times)), ("slowest", max(times))):
            rows.append(verdict(f"Seconds for one SEP at order {order}, {name}", pick, "≤", target))
    error, ratio = own_channel()
    rows.append(verdict("A user's channel: error of the SEP (%)", error, "≤", 0.1))
    rows.append(verdict("A user's channel: time for one SEP / a built-in's", ratio, "≤", 10))
    rows += large_orders() + commands()
    table(["Quantity", "Measured", "Target", ""], rows)


if __name__ == "__main__":
    main()
