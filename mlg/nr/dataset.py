"""Frames of the uplink with their labels, to train any receiver on."""

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from mlg import validation
from mlg.nr.tdd import frame_of
from mlg.nr.uplink import Uplink, require_plain_samples
from mlg.validation import InputError

_MOST_FRAMES = 2**40


class LabelledFrame(NamedTuple):
    """10 ms of first transmissions. The noise has a power of 1 in each sample.

    ``y`` and ``interference`` are complex64 ``[antennas, time]``. ``h`` is the true gain of each
    resource element, ``[antennas, slots, 14, subcarriers]``, so that the grid of ``y`` is about
    h·x + interference + noise. ``bits`` are int8 ``[slots, block_size]``. ``coded_bits`` are int8
    ``[slots, coded bits]``, in the order of a receiver's LLRs.
    """

    y: Tensor
    interference: Tensor
    h: Tensor
    bits: Tensor
    coded_bits: Tensor


class Dataset(torch.utils.data.Dataset[LabelledFrame]):
    """A map-style dataset, which simulates each frame when it is asked for.

    A frame depends only on the seed and its index. It is the frame that ``Uplink.sample`` and
    ``simulate`` give for that seed and index, so evaluate with another seed than you train with.

    Args:
        links: an ``Uplink``, or a list of them that the frames take in turn. A ``DataLoader`` can
            put frames into one batch only if their slots and antennas give the same shapes.
        frames: the length of the dataset.

    Examples:
        >>> import mlg
        >>> link = Uplink(mlg.nr.Slot(prbs=4), mlg.RadarChannel(15, 20))
        >>> frame = Dataset(link, frames=1000, seed=0)[7]
        >>> list(frame.y.shape), list(frame.h.shape), list(frame.coded_bits.shape)
        ([2, 38400], [2, 20, 14, 48], [20, 2304])
    """

    def __init__(self, links: Uplink | Sequence[Uplink], frames: int = 1000, seed: int = 0) -> None:
        self.links = checked_links(links)
        self.frames = validation.integer("frames", frames, 1, _MOST_FRAMES)
        self.seed = validation.seed(seed)

    def __len__(self) -> int:
        return self.frames

    def __getitem__(self, index: int) -> LabelledFrame:
        row = self._row(index)
        frame = frame_of(self.link_of(row), self.seed, row)
        y, interference = frame.with_interference()
        interference = torch.zeros_like(y) if interference is None else interference.contiguous()
        coded = frame.link.slot.code.encode(frame.bits, rv=0)
        bits = (torch.from_numpy(each).to(torch.int8) for each in (frame.bits, coded))
        return LabelledFrame(y, interference, frame.gains(), *bits)

    def link_of(self, index: int) -> Uplink:
        """Return the link that the frame with this index comes from."""
        return self.links[self._row(index) % len(self.links)]

    def _row(self, index: int) -> int:
        if isinstance(index, slice):
            raise TypeError("a Dataset gives one frame at a time; use torch's Subset or DataLoader")
        if not -self.frames <= (place := operator.index(index)) < self.frames:
            raise IndexError(f"there is no frame {place} among {self.frames}")
        return place % self.frames


def checked_links(links: Any) -> list[Uplink]:
    if isinstance(links, Dataset):
        raise InputError("a Dataset is for a training loop of your own; here, pass its links")
    listed = list(links) if isinstance(links, Sequence) else [links]
    if not listed or not all(isinstance(each, Uplink) for each in listed):
        raise InputError(
            f"frames to train on come from an mlg.nr.Uplink or a list of them, not {links!r:.40}"
        )
    for link in listed:
        require_plain_samples(link)
    return listed
