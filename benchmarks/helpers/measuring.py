"""What the benchmark scripts share."""

import ctypes
import re
import time
from collections.abc import Callable
from pathlib import Path

import torch
from torch import Tensor

import mlg

CHANNEL = mlg.NakagamiChannel(snr_db=30, inr_db=20, m=2)


def samples(constellation: mlg.Constellation, count: int, channel: mlg.Channel = CHANNEL) -> Tensor:
    """complex64, drawn in pieces so that making them sets no memory peak."""
    generator, out = torch.Generator().manual_seed(0), torch.empty(count, dtype=torch.complex64)
    for part in out.split(2**16):
        symbols = torch.randint(constellation.order, part.shape, generator=generator)
        part.copy_(channel(constellation(symbols), generator=generator))
    return out


def seconds(task: Callable[..., object], *args: object, repeats: int = 3) -> float:
    """The best of several runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        task(*args)
        times.append(time.perf_counter() - start)
    return min(times)


def peak_megabytes(task: Callable[..., object], *args: object) -> float:
    """The most memory that ``task`` adds to the process."""

    def status(key: str) -> float:
        return int(re.findall(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024

    ctypes.CDLL("libc.so.6").malloc_trim(0)  # or freed memory would be reused unseen
    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS")
    task(*args)
    return status("VmHWM") - before


def markdown(header: list[str], rows: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(cells)} |\n" for cells in (header, ["---"] * len(header), *rows))


def table(header: list[str], rows: list[list[str]]) -> None:
    print(markdown(header, rows), flush=True)


def verdict(name: str, value: float, relation: str, target: float) -> list[str]:
    met = value >= target if relation == "≥" else value <= target
    return [name, f"{value:.3g}", f"{relation} {target:g}", "met" if met else "MISSED"]
