"""Another cell's user, as a source of interference on the uplink."""

import dataclasses
import functools
import operator

import numpy as np

from mlg import validation
from mlg.arrays import Complexes
from mlg.channels.analytic import AWGNChannel
from mlg.channels.base import CannotSample, Channel
from mlg.channels.stages import stages_of
from mlg.channels.summed import addends_of, sources_of
from mlg.nr import multipath
from mlg.nr.slot import CELLS, Slot
from mlg.validation import InputError

_MOST_OFFSET_US = 1e6 * multipath.FRAME_S


class NeighbourChannel(Channel):
    """Another cell's user, who sends standard slots on the same PRBs in every slot.

    It serves only the uplink, where it reaches each antenna through fading of its own. Add it to
    any other source, or to another neighbour, with ``+``.

    Args:
        inr_db: its mean power on one resource element at one antenna, over the noise there. The
            SNR is defined in the same way, so the two differ by the SIR.
        mcs: its modulation and coding scheme, an index into ``mcs_table``. In table 1, it sends
            QPSK up to MCS 9, 16-QAM up to 16, and 64-QAM above.
        offset_us: how much later its frames arrive than the wanted user's, up to ±10,000. With 0,
            the cells are synchronised.
        cell_id: seeds its pilots. By default, the neighbours count up from the slot's own cell.
        rnti: seeds its scrambler, together with its cell. The default is the slot's.
        dmrs_symbols: how many of its OFDM symbols hold pilots. The default is the slot's number.
        fading: a profile of ``Uplink``, by default the link's. With ``"none"``, each antenna gets
            it at a random phase.
        doppler_hz: its greatest Doppler shift, by default the link's.

    Examples:
        >>> import mlg
        >>> neighbour = NeighbourChannel(snr_db=25, inr_db=15, mcs=5)
        >>> y, _ = mlg.nr.Uplink(Slot(prbs=4), neighbour + neighbour).sample(rows=1)
        >>> list(y.shape)
        [1, 2, 38400]
    """

    def __init__(
        self,
        snr_db: float,
        inr_db: float,
        mcs: int = 5,
        mcs_table: int = 1,
        *,
        offset_us: float = 0,
        cell_id: int | None = None,
        rnti: int | None = None,
        dmrs_symbols: int | None = None,
        fading: str | None = None,
        doppler_hz: float | None = None,
    ) -> None:
        super().__init__(snr_db)
        self.inr_db = inr_db
        self.mcs, self.mcs_table, self.dmrs_symbols = mcs, mcs_table, dmrs_symbols
        self.cell_id, self.rnti = cell_id, rnti
        self.fading, self.doppler_hz = fading, doppler_hz
        try:
            self.slot_beside(Slot(), 0)
            self.offset_us = validation.real(
                "offset_us", offset_us, -_MOST_OFFSET_US, _MOST_OFFSET_US
            )
            multipath.checked_profile(fading)
            if doppler_hz is not None:
                multipath.checked_doppler("doppler_hz", doppler_hz)
        except InputError as error:
            raise InputError(f"for the neighbour, {error}") from None

    def interference(self, rng: np.random.Generator, count: int) -> Complexes:
        raise CannotSample(
            "a neighbour sends 5G slots, so it serves only the uplink; use experiment=uplink, "
            "or mlg.nr.Uplink"
        )

    def slot_beside(self, slot: Slot, number: int) -> Slot:
        """What it sends on the PRBs of ``slot``, as that cell's neighbour of this ``number``."""
        next_cell = (slot.cell_id + number + 1) % CELLS
        return dataclasses.replace(
            slot,
            mcs=self.mcs,
            mcs_table=self.mcs_table,
            dmrs_symbols=slot.dmrs_symbols if self.dmrs_symbols is None else self.dmrs_symbols,
            rnti=slot.rnti if self.rnti is None else self.rnti,
            cell_id=next_cell if self.cell_id is None else self.cell_id,
            constellation=None,
        )


def split_off_neighbours(channel: Channel) -> tuple[list[NeighbourChannel], Channel]:
    """Its neighbours, and the sum of its other sources, which share their echoes."""
    neighbours, others = [], []
    for addend in addends_of(channel):
        if isinstance(addend, NeighbourChannel):
            neighbours.append(addend)
        elif any(isinstance(source, NeighbourChannel) for source in sources_of(addend)):
            stage = stages_of(addend)[0]
            raise InputError(f"a neighbour cannot be {stage.name}; drop its {stage.keys[0]}")
        else:
            others.append(addend)
    if not neighbours:
        return [], channel
    return neighbours, functools.reduce(operator.add, others or [AWGNChannel(channel.snr_db)])
