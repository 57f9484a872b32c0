"""Keeping work on the CPU away from CUDA, moving samples, and seeding a device."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

import torch
from torch import Tensor

from mlg.validation import InputError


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


def moved_to(device: torch.device, samples: Tensor, owner: str) -> Tensor:
    """Samples on the CPU go to a module's device. Others must be there, as torch demands too."""
    if samples.device != device and not samples.is_cpu:
        raise InputError(
            f"the samples are on {samples.device}, and this {owner} is on {device}; move one of "
            "them with .to()"
        )
    return samples.to(device)


def full_precision(device: torch.device) -> AbstractContextManager[object]:
    """It switches autocast off, on a device that has it."""
    if not torch.amp.is_autocast_available(device.type):
        return nullcontext()
    return torch.autocast(device.type, enabled=False)


def all_gpus() -> list[int]:
    return list(range(torch.cuda.device_count())) if torch.cuda.is_available() else []


def seed_device(device: torch.device, seed: int) -> None:
    """Seed the CPU's global generator, and that of ``device`` if it is a GPU."""
    torch.default_generator.manual_seed(seed)
    if device.type == "cuda":
        torch.cuda.default_generators[device.index or 0].manual_seed(seed)
