"""The cost of one SEP, and how time and memory grow. Memory figures need Linux."""

import ctypes
import itertools
import os
import re
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from measuring import CHANNEL, samples, seconds, table, verdict

import mlg

KINDS = (mlg.MLGDetector, mlg.CAIDetector, mlg.EuclideanDetector, mlg.MLDetector)


def peak_megabytes(task: Callable[[], object]) -> float:
    """The most memory that ``task`` adds to the process."""

    def status(key: str) -> float:
        return int(re.findall(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024

    ctypes.CDLL("libc.so.6").malloc_trim(0)  # or freed memory would be reused unseen
    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS")
    task()
    return status("VmHWM") - before


def sep_seconds(order: int, snr_db: float) -> list[float]:
    """Every detector, from scratch, along the default sweep."""
    qam, times = mlg.Constellation.qam(order), []
    for sir_db, kind in itertools.product(range(-20, 31, 10), KINDS):
        channel = mlg.NakagamiChannel(snr_db, snr_db - sir_db, 2)
        times.append(seconds(lambda make, true: mlg.sep(make(qam, true), true), kind, channel))
    return times


def command_seconds(cache: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        program, environment = Path(sys.executable).with_name("mlg"), os.environ.copy()
        environment["NUMBA_CACHE_DIR"] = cache
        return seconds(
            lambda: subprocess.run(
                [program], cwd=folder, env=environment, check=True, capture_output=True
            ),
            repeats=1,
        )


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
    with tempfile.TemporaryDirectory() as cache:
        for name in ("compiling the kernels", "kernels cached"):
            rows.append(verdict(f"Seconds for `mlg`, {name}", command_seconds(cache), "≤", 30))
    table(["Quantity", "Measured", "Target", ""], rows)


if __name__ == "__main__":
    main()
