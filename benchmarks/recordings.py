"""How well a million samples are fitted, and the memory that a 1 GB recording takes (Linux)."""

import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import torch
from measuring import CHANNEL, samples, table, verdict

import mlg


def detect_megabytes(count: int) -> float:
    """The peak memory of the whole process."""
    block = samples(mlg.Constellation.qam(4), min(count, 2**20)).numpy().tobytes()
    with tempfile.TemporaryDirectory() as folder:
        with open(Path(folder) / "rx.cf32", "wb") as file:
            file.writelines([block] * (8 * count // len(block)))
        words = ["experiment=detect", "recording=rx.cf32", "noise_power=1", "constellation.order=4"]
        words += [f"channel.{key}={value}" for key, value in CHANNEL.settings.items()]
        program = Path(sys.executable).with_name("mlg")
        process = subprocess.Popen([program, *words], cwd=folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("detect failed")
    return usage.ru_maxrss / 1024


def main() -> None:
    detect_megabytes(1000)  # compiles the kernels
    small, large = detect_megabytes(1000), detect_megabytes(2**27)
    rows = [verdict("detect: MB for 1 GB, above those for 8 kB", large - small, "≤", 500)]
    rows.append(["detect: MB for 1 GB, the whole process", f"{large:.0f}", "", ""])
    table(["Quantity", "Measured", "Target", ""], rows)
    rows, generator = [], torch.Generator().manual_seed(0)
    for inr_db, m in itertools.product((10, 20, 30), (0.3, 0.8, 2, 5)):
        drawn = mlg.NakagamiChannel(0, inr_db, m)(torch.zeros(10**6), generator)
        rows.append([str(inr_db), str(m)])
        for floor in (1.0, None):
            found = mlg.estimate_interference(drawn, noise_power=floor, rotation_deg=None)
            misses = found.m / m - 1, 10 ** ((found.inr_db - inr_db) / 10) - 1
            rows[-1] += [f"{100 * miss:+.1f} %" for miss in misses]
        rows[-1].append(f"{100 * (10 ** (found.inr_db_error / 10) - 1):.1f} %")
    columns = ["m, floor given", "INR", "m, floor estimated", "INR", "its standard error"]
    table(["INR (dB)", "m", *columns], rows)


if __name__ == "__main__":
    main()
