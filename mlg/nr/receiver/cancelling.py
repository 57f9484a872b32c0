"""The loop's first step: cancellers in a row, from a frame's samples to a cleaned grid."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import NamedTuple

import torch
from torch import Tensor, nn

from mlg.cancellers.base import Canceller, as_seen_by, jointly, needs_slots
from mlg.context import holding
from mlg.identity import is_ours
from mlg.nr.carrier import Carrier
from mlg.nr.receiver.guard import Guard
from mlg.nr.receiver.rebuilding import WantedSignal
from mlg.nr.slot import Slot

_ROUNDS = 3  # of a canceller that estimates the interference in time
_LONGEST_PULSE_US = 125
_PULSES_PER_SLOT = 3  # at least, or a lone uplink slot between gaps would pass for a pulse
_LEAST_KEPT = 0.02  # of an OFDM symbol; if a canceller erases more, nothing of it is left


class Masked(NamedTuple):
    """The ``samples`` ``[antennas, time]`` after masks have ``touched`` some OFDM symbols.

    On the grid, they have ``kept`` that share of the wanted signal's amplitude,
    ``[slots, 14, subcarriers]``, and ``removed`` those values at each antenna.
    """

    samples: Tensor
    touched: Tensor
    kept: Tensor
    removed: Tensor


class Round(NamedTuple):
    """The loop's current round, counted from 0, and what masks have done in it."""

    number: int = 0
    masked: Masked | None = None


_round = ContextVar("round", default=Round())  # noqa: B039


def current_round() -> Round:
    """For a step that adapts to the round. Outside the loop, it is a first round without masks."""
    return _round.get()


class SlotCanceller(Canceller):
    """A canceller that masks whole OFDM symbols, and so works only within a receiver.

    Its later rounds need only soft symbols. One that has learned where to stand aside does without
    the guard.
    """

    rounds = 1
    needs_guard = True

    def mask(self, carrier: Carrier, samples: Tensor, now: Round) -> Masked:
        """``now.masked`` is from the round before."""
        raise NotImplementedError

    def estimate(self, r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        raise needs_slots(type(self).__name__)


class CancellerRow(nn.Module):
    """Several cancellers. Each takes the samples that the one before it has left."""

    def __init__(self, cancellers: Sequence[Canceller]) -> None:
        super().__init__()
        self._cancellers = tuple(cancellers)
        for place, canceller in enumerate(cancellers):
            if isinstance(canceller, nn.Module):
                self.add_module(str(place), canceller)

    def __iter__(self) -> Iterator[Canceller]:
        return iter(self._cancellers)


def in_a_row(given: Canceller | CancellerRow | None) -> list[Canceller]:
    if given is None:
        return []
    return list(given) if isinstance(given, CancellerRow) else [given]


class Cancellation:
    """A receiver's cancellers at work on one frame's samples and their grid, round after round."""

    def __init__(
        self,
        slot: Slot,
        cancellers: Canceller | CancellerRow | None,
        y: Tensor,
        grid: Tensor,
        guard: Guard,
    ) -> None:
        self._slot = slot
        self._cancellers = in_a_row(cancellers)
        self._guard = guard
        self._samples = y
        self._raw = grid
        self._round = Round()
        self.slots = self._raw.shape[1]
        rounds = (x.rounds if isinstance(x, SlotCanceller) else _ROUNDS for x in self._cancellers)
        self.rounds = max(rounds, default=1)
        on_slots = (x.rounds for x in self._cancellers if isinstance(x, SlotCanceller))
        self.soft_rounds = max(on_slots, default=1)  # these gain even if no block is decoded
        self.needs_decoder = not all(isinstance(x, SlotCanceller) for x in self._cancellers)

    def cleaned(self, number: int, signal: WantedSignal | None) -> tuple[Tensor, bool]:
        """The grid of this round, and whether any canceller found interference.

        The wanted signal keeps its level: whatever share a canceller took of it is made up for.
        """
        carrier = self._slot.carrier
        rest = self._samples if signal is None else self._samples - signal.samples
        before = Round(number, self._round.masked)
        masked = None
        shares_kept, needs_guard = [], False
        erased = torch.zeros((), dtype=torch.bool, device=rest.device)
        for place, canceller in enumerate(self._cancellers, 1):
            if isinstance(canceller, SlotCanceller):
                masked = canceller.mask(carrier, rest, before)
                if masked.touched.any():
                    rest, needs_guard = masked.samples, needs_guard or canceller.needs_guard
                    shares_kept.append(masked.kept)
                continue
            seen = self._seen(canceller, rest, signal)
            found = jointly(canceller, *seen, place < len(self._cancellers))
            interference, share_lost = (each.to(rest.device) for each in found)
            if interference.any():
                rest, needs_guard = rest - interference, True
                kept = 1 - carrier.windows(share_lost).mean(-1, keepdim=True)
                shares_kept.append(kept.clamp(min=_LEAST_KEPT))
                erased = erased | (kept < _LEAST_KEPT).any(0)
        self._round = Round(number, masked)
        if not shares_kept:
            return self._raw, False

        grid = carrier.demodulate(rest)
        for kept in shares_kept:
            grid = grid * kept.reciprocal()
        if signal is not None:
            grid = grid + signal.grid
        if needs_guard:
            grid = self._guard.better_of(self._raw, self._raw.where(erased, grid))
        return grid, True

    def shown_to_steps(self) -> AbstractContextManager[None]:
        """Within this block, ``current_round`` gives the latest round."""
        return holding(_round, self._round)

    def _seen(
        self, canceller: Canceller, rest: Tensor, signal: WantedSignal | None
    ) -> tuple[Tensor, Tensor]:
        """The samples, and the variance of the noise and of what is left of the wanted signal.

        mlg's classical cancellers search for pulses in NumPy, so they get these on the CPU.
        """
        longest = round(_LONGEST_PULSE_US * self._slot.sample_rate_mhz)
        longest = min(longest, self._slot.samples // _PULSES_PER_SLOT)
        seen, variance = as_seen_by(canceller, rest.cpu(), longest)
        if signal is not None:
            variance = torch.maximum(variance, signal.uncertainty)
        if is_ours(canceller.estimate) and not hasattr(canceller, "owner"):
            return seen, variance
        return seen.to(rest.device), variance.to(rest.device)
