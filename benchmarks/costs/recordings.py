"""How well a million samples are fitted, and the memory that a 1 GB recording takes (Linux)."""

import itertools
import os
import struct
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path

import numpy as np
import torch

import mlg
from benchmarks.helpers.measuring import CHANNEL, peak_megabytes, samples, table, verdict
from mlg.files.recordings import Recording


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


def wav_layouts() -> dict[str, tuple[bytes, bytes]]:
    """By file name: the header, and what is repeated after it up to 1 GB."""

    def chunk(name: bytes, body: bytes, size: int | None = None) -> bytes:
        return name + struct.pack("<I", len(body) if size is None else size) + body

    def head(bits: int, kind: bytes = b"RIFF", first: bytes = b"") -> bytes:
        fields = struct.pack("<HHIIHH", 1, 2, 48_000, 12_000 * bits, bits // 4, bits)
        return chunk(kind, b"WAVE" + first + chunk(b"fmt ", fields), 0)

    noise = np.random.default_rng(0).bytes(3 * 2**20)
    ds64, sdriq = chunk(b"ds64", struct.pack("<QQQI", 0, 2048, 0, 0)), struct.pack("<20xI4x", 24)
    return {
        "many-chunks.wav": (
            head(16),
            2**10 * (chunk(b"kiwi", bytes(10)) + chunk(b"data", noise[:2048])),
        ),
        "stale-24-bit.wav": (head(24) + chunk(b"data", b"", 3072), noise),
        "unfinished-8-bit.wav": (head(8) + chunk(b"data", b"", 0), noise),
        "stale-rf64.wav": (head(16, b"RF64", ds64) + chunk(b"data", b"", 2**32 - 1), noise),
        "24-bit.sdriq": (sdriq + struct.pack("<I", zlib.crc32(sdriq)), noise),
    }


def layout_rows() -> list[list[str]]:
    def stream(path: Path) -> None:
        counts.append(sum(map(len, Recording(path).blocks())))

    rows, counts = [], list[int]()
    for name, (header, part) in wav_layouts().items():
        with tempfile.TemporaryDirectory() as folder:
            with open(path := Path(folder) / name, "wb") as file:
                file.writelines([header, *[part] * (2**30 // len(part))])
            added = peak_megabytes(stream, path)
        rows.append(verdict(f"1 GB as {name}, {counts[-1]} samples: MB", added, "≤", 100))
    return rows


def main() -> None:
    detect_megabytes(1000)  # compiles the kernels
    small, large = detect_megabytes(1000), detect_megabytes(2**27)
    rows = [verdict("detect: MB for 1 GB, above those for 8 kB", large - small, "≤", 500)]
    rows.append(["detect: MB for 1 GB, the whole process", f"{large:.0f}", "", ""])
    table(["Quantity", "Measured", "Target", ""], rows + layout_rows())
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
