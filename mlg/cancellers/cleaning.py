"""Interference removed from samples of which nothing else is known."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from mlg import validation
from mlg.arrays import Integers, as_complex, as_tensor, at_unit_peak
from mlg.cancellers import pulses
from mlg.cancellers.base import Canceller, PulseCanceller, as_canceller, as_seen_by, jointly
from mlg.detectors.windows import windows
from mlg.validation import InputError

MOST_ANTENNAS = 64
_PULSE_RANGE = (16, 2**14)
# In lengths of the longest pulse. A piece holds enough pulses for a template, and no pulse is cut.
_PIECE, _OVERLAP = 128, 4


class Piece(NamedTuple):
    """Consecutive samples ``[antennas, time]``, and the pulses that begin there, from sample 0."""

    before: Tensor
    after: Tensor
    pulses: Integers


def clean(y: Any, canceller: Any = "template", longest_pulse: int = pulses.LONGEST_PULSE) -> Tensor:
    """Subtract pulses from complex samples ``[..., antennas, time]`` or ``[time]``, at any scale.

    The function needs no SNR or noise level. The built-in cancellers act only where the power rises
    for a short time, so they leave a continuous signal as it is, whether it is wanted or not.

    Args:
        canceller: ``"blanking"``, ``"wiener"``, ``"chirp"``, ``"template"`` or a ``Canceller``.
        longest_pulse: the length of the longest pulse, in samples. A burst that lasts more than
            twice as long is treated as the wanted signal.

    Examples:
        >>> import mlg
        >>> link = mlg.nr.Uplink(mlg.nr.Slot(prbs=4), mlg.RadarChannel(10, 25, sweep_mhz=1))
        >>> y, _ = link.sample(rows=1)
        >>> bool(clean(y, "template").abs().max() < y.abs().max() / 5)
        True
    """
    given, chosen = as_tensor("y", y), as_canceller(canceller)
    if not given.is_complex() or not given.ndim:
        raise InputError("y must hold complex samples, with time as its last axis")
    samples = torch.atleast_2d(as_complex("y", given).detach().cpu())
    size = piece_size(longest_pulse)
    if samples.shape[-2] > MOST_ANTENNAS:
        raise InputError(
            f"y must be [..., antennas, time], with at most {MOST_ANTENNAS} antennas, not "
            f"{list(given.shape)}; put time last, or pass y[:, None] if the rows are unrelated"
        )
    out = torch.empty(samples.shape, dtype=samples.dtype)
    for row in np.ndindex(samples.shape[:-2]) if samples.numel() else ():
        done = 0
        for piece in cleaned_pieces(samples[row].split(size, -1), chosen, longest_pulse):
            out[row][:, done : done + piece.after.shape[1]] = piece.after
            done += piece.after.shape[1]
    return out.reshape(given.shape).to(given.device)


def piece_size(longest_pulse: int) -> int:
    return _PIECE * validation.integer("longest_pulse", longest_pulse, *_PULSE_RANGE)


@torch.no_grad()
def cleaned_pieces(blocks: Iterable[Tensor], canceller: Canceller, longest: int) -> Iterator[Piece]:
    """From a stream of ``[antennas, time]``, in constant memory."""
    done = 0
    for window, kept in windows(_gathered(blocks, piece_size(longest)), _OVERLAP * longest):
        r, peak = at_unit_peak("y", window)
        r, variance = as_seen_by(canceller, r, longest)
        mean, _ = jointly(canceller, r, variance)
        if isinstance(canceller, PulseCanceller):
            mean = mean * (window != 0)  # padding and blanked samples hold no pulse
        spans = pulses.pulse_spans(r, variance, pulses.LEAST_GAP)
        begun = spans[(kept.start <= spans[:, 0]) & (spans[:, 0] < kept.stop)] + done - kept.start
        yield Piece(window[:, kept], window[:, kept] - peak * mean[:, kept].to(window), begun)
        done += kept.stop - kept.start


def _gathered(blocks: Iterable[Tensor], size: int) -> Iterator[Tensor]:
    """Blocks of at least ``size``. A shorter rest joins the last, or it would lack pulses."""
    held: list[Tensor] = []
    for block in blocks:
        held.append(block)
        while sum(each.shape[1] for each in held) >= 2 * size:
            joined = torch.cat(held, 1)
            yield joined[:, :size]
            held = [joined[:, size:]]
    yield torch.cat(held, 1)
