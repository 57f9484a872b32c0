"""The symbols that a receiver equalises on an uplink, beside the labels that were sent."""

import copy
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mlg.arrays import at_unit_peak
from mlg.detectors.calling import evaluating
from mlg.execution.threads import in_turn, side_by_side
from mlg.nr.receiver.loop import Receiver
from mlg.nr.receiver.steps import is_built_in
from mlg.nr.receiver.synchronising import synchronised
from mlg.nr.uplink import Frame, Uplink

# A frame has only a few independent fades, so many frames give a few of their symbols each.
_LEAST_FRAMES, _MOST_PER_FRAME = 128, 4096


class EqualisedSymbols(NamedTuple):
    """Each is ``[frames, n]``, for resource elements that were picked at random."""

    labels: Tensor
    symbols: Tensor
    sinr: Tensor


def equalised_symbols(receiver: Receiver, link: Uplink, count: int, seed: int) -> EqualisedSymbols:
    """About ``count`` data symbols of first transmissions.

    The receiver has no canceller. Its slot may have other points than the link's.
    """
    slot, receiver = link.slot, copy.copy(receiver)
    receiver.slot = slot
    in_frame = slot.carrier.slots_per_frame * slot.coded_bits // slot.bits_per_symbol
    per_frame = min(count // _LEAST_FRAMES, _MOST_PER_FRAME, in_frame)
    place_values = 2 ** np.arange(slot.bits_per_symbol)[::-1]

    def of_frame(row: int) -> tuple[Tensor, ...]:
        frame = Frame(link, seed, row)
        picked = np.random.default_rng([seed, row]).choice(in_frame, per_frame, replace=False)
        bits = slot.code.encode(frame.bits, rv=0).reshape(in_frame, -1)[picked]
        _, grid = synchronised(slot, at_unit_peak("y", frame.received())[0])
        found = (x[:, slot.data_symbols].flatten()[picked] for x in receiver.equalise(grid)[:2])
        return torch.from_numpy(bits @ place_values), *found

    run = side_by_side if is_built_in(receiver) else in_turn
    with evaluating(receiver), torch.no_grad():
        frames = list(run(partial(of_frame, row) for row in range(count // per_frame)))
    return EqualisedSymbols(*(torch.stack(each) for each in zip(*frames, strict=True)))
