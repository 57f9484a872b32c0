"""The one receiver that is not blind, as a reference for the others."""

import dataclasses
from collections.abc import Iterator

import torch
from torch import Tensor

from mlg.arrays import power
from mlg.channels.analytic import AWGNChannel
from mlg.coding.ldpc import ITERATIONS
from mlg.nr.receiver.loop import Receiver
from mlg.nr.slot import Slot
from mlg.nr.uplink import VERSIONS, Frame
from mlg.validation import InputError


class PerfectCSI(Receiver):
    """A reference that no real receiver can reach. It serves only in ``simulate``.

    It is given the true channel, and the frame's samples without the interference and without the
    user's offsets. It combines the antennas at their true noise levels, which include the
    converter's distortion and the leakage between subcarriers.

    Examples:
        >>> import mlg
        >>> slot = Slot(prbs=4)
        >>> link = mlg.nr.Uplink(slot, mlg.NakagamiChannel(25, 40, m=2))
        >>> mlg.nr.simulate(PerfectCSI(slot), link, max_frames=1).bler
        0.0
    """

    def __init__(self, slot: Slot, *, iterations: int = ITERATIONS) -> None:
        super().__init__(slot, iterations=iterations)

    def llr_by_round(self, y: Tensor) -> Iterator[Tensor]:
        raise InputError(
            "perfect_csi needs the true channel, which only a simulation has; choose another"
        )

    def llr_of_frame(self, frame: Frame, retransmission: int) -> Tensor:
        """``[slots, coded bits]``."""
        slot, channel = self.slot, AWGNChannel(frame.link.channel.snr_db)
        link = dataclasses.replace(frame.link, channel=channel, cfo_hz=0, delay_us=0)
        clean = dataclasses.replace(frame, link=link)
        grid, h = slot.demodulate(clean.received(retransmission)), clean.gains(retransmission)
        sent = slot.grid(frame.bits, torch.arange(len(frame.bits)), VERSIONS[retransmission])
        variances = power(grid - h * sent).mean((2, 3)).clamp(min=1)
        return self.demap(*self.combine(grid, h, torch.diag_embed(variances.T)[:, None, None]))
