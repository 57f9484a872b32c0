"""Keeping work on the CPU away from CUDA, and seeding the device that is used."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch


@contextmanager
def cuda_hidden() -> Iterator[None]:
    """Lightning and Sionna start CUDA wherever it is available, even for work on the CPU.

    That takes GPU memory in every worker, and fails in a worker whose parent has started it.
    """
    available = torch.cuda.is_available
    torch.cuda.is_available = lambda: False
    try:
        yield
    finally:
        torch.cuda.is_available = available


def all_gpus() -> list[int]:
    return list(range(torch.cuda.device_count())) if torch.cuda.is_available() else []


def seed_device(device: torch.device, seed: int) -> None:
    """Seed the CPU's global generator, and that of ``device`` if it is a GPU."""
    torch.default_generator.manual_seed(seed)
    if device.type == "cuda":
        torch.cuda.default_generators[device.index or 0].manual_seed(seed)
