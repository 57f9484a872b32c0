"""Frames of which only some slots are the uplink's, to train and to test receivers on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import Integers
from mlg.nr.uplink import VERSIONS, Frame, Uplink

_PERIOD = 5  # slots


class Tdd(NamedTuple):
    """The uplink has the last ``uplink_slots`` of every five. The others hold noise of ``gap_db``.

    That is over the receiver's own noise, and minus infinity gives exact zeros.
    """

    uplink_slots: int
    gap_db: float


@dataclass(frozen=True, repr=False, kw_only=True)
class TddUplink(Uplink):
    """Only ``frame_of`` heeds its ``tdd``, so it serves a ``Dataset``, and no simulation."""

    tdd: Tdd


@dataclass(frozen=True)
class TddFrame(Frame):
    tdd: Tdd

    @property
    def scheduled(self) -> Integers:
        slots = super().scheduled
        return slots[slots % _PERIOD >= _PERIOD - self.tdd.uplink_slots]

    def with_interference(self, retransmission: int = 0) -> tuple[Tensor, Tensor]:
        """All that the gaps hold counts as interference."""
        y, interference = super().with_interference(retransmission)
        carrier = self.link.slot.carrier
        generator = torch.Generator().manual_seed(len(VERSIONS) * self.row + retransmission)
        gaps = torch.randn(y.shape, dtype=y.dtype, generator=generator) * 10 ** (
            self.tdd.gap_db / 20
        )
        is_uplink = torch.zeros(y.shape[1], dtype=torch.bool)
        for slot in self.scheduled:
            is_uplink[carrier.length(slot) : carrier.length(slot + 1)] = True
        return y.where(is_uplink, gaps), gaps.where(
            ~is_uplink, 0 if interference is None else interference
        )

    def gains(self, retransmission: int = 0) -> Tensor:
        h = super().gains(retransmission)
        h[:, np.setdiff1d(super().scheduled, self.scheduled)] = 0
        return h


def frame_of(link: Uplink, seed: int, row: int) -> Frame:
    if isinstance(link, TddUplink):
        return TddFrame(link, seed, row, link.tdd)
    return Frame(link, seed, row)
