"""The canceller for pulses that repeat. It needs no model of a pulse or of its echoes."""

import numpy as np
import scipy  # its signal is slow to import, and loads on first use
import torch
from torch import Tensor
from torch.nn.functional import pad

from mlg.arrays import Integers, power, to_numpy
from mlg.cancellers.averaging import local_power, predicted
from mlg.cancellers.canceller import Canceller
from mlg.cancellers.loop import UNSEEN, posterior
from mlg.cancellers.pulses import near, pulse_spans

_TRIES = 4  # pulses that serve as the pattern in turn; each may be another radar's
_MARGIN = 48  # samples beside a pulse, for its weak echoes and its ringing
_LONGEST = 2**15  # samples; a longer burst is no pulse
_LEFT_OVER = 5  # times the variance; what is weaker after the subtraction is not worth erasing
_LIKENESS = 0.6  # the share of their energy that two pulses of one radar have in common
_SIGNIFICANT = 30  # times the variance, in a match; chance reaches that once in 1e13


class TemplateCanceller(Canceller):
    """Finds the pulses that resemble each other, and subtracts from each the mean of the others.

    It erases what then remains strong: a pulse that was clipped, or that resembles no other.
    """

    context = 8192

    def estimate(self, r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        rows = [
            self.estimate_jointly(*row) for row in zip(r[:, None], variance[:, None], strict=True)
        ]
        return torch.cat([mean for mean, _ in rows]), torch.cat([spread for _, spread in rows])

    @torch.no_grad()
    def estimate_jointly(self, r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        rest, found = r.clone(), pulse_spans(r, variance)
        if not len(found):
            return torch.zeros_like(r), torch.zeros_like(variance)
        spans = found[found[:, 1] - found[:, 0] <= _LONGEST]
        for _ in range(_TRIES):
            if len(spans) < 2:
                break
            start, stop = _typical(r, variance, spans)
            length = scipy.fft.next_fast_len(stop - start + 2 * _MARGIN)
            starts = _matches(rest, variance, start, stop) - (length - stop + start) // 2
            if len(starts) > 1:
                _subtract(rest, variance, torch.from_numpy(starts)[:, None] + torch.arange(length))
            covered = (spans[:, None, 0] >= starts - _MARGIN) & (
                spans[:, None, 1] <= starts + length + _MARGIN
            )
            spans = spans[~covered.any(1) & (spans[:, 0] != start)]
        left = (local_power(rest) - _LEFT_OVER * variance).clamp(min=0)
        return posterior(r - rest, left * near(found, r.shape[1], _MARGIN), r, variance)


def _typical(r: Tensor, variance: Tensor, spans: Integers) -> Integers:
    """A strong pulse, but not the strongest, which may be two that overlap."""
    energies = [float((power(r[:, a:b]) / variance[:, a:b]).sum()) for a, b in spans]
    return np.asarray(spans[np.argsort(energies)[min(3 * len(spans) // 4, len(spans) - 2)]])


def _matches(r: Tensor, variance: Tensor, start: int, stop: int) -> Integers:
    """Where a matched filter finds the samples from ``start`` to ``stop``, that place first."""
    weights, length = variance.reciprocal(), stop - start
    padded, pattern = pad(r * weights, (length, length)), r[:, start:stop]
    filtered = scipy.signal.oaconvolve(
        to_numpy(padded), to_numpy(pattern.flip(1).conj()), "valid", 1
    )
    matched = abs(filtered.sum(0)).astype(np.float64) ** 2
    places, _ = scipy.signal.find_peaks(matched, height=1e-3 * matched.max(), distance=length)

    seen = (variance < UNSEEN).to(weights)
    own = to_numpy((power(pattern) - (variance * seen)[:, start:stop]).double())
    excess, precision = (
        to_numpy(pad(x, (length, length))) for x in (power(r) * weights - seen, weights)
    )
    found = [start]
    for place in places[abs(places - length - start) >= length // 2 + 1]:
        window = slice(place, place + length)
        expected = (precision[:, window] * own).sum()
        if matched[place] > abs(expected) * max(_LIKENESS * excess[:, window].sum(), _SIGNIFICANT):
            found.append(place - length)
    return np.array(found)


def _subtract(rest: Tensor, variance: Tensor, places: Tensor) -> None:
    """``places`` are ``[pulses, samples]``, and may reach beyond the row."""
    inside, within = (places >= 0) & (places < rest.shape[1]), places.clamp(0, rest.shape[1] - 1)
    windows, variances = rest[:, within] * inside, variance[:, within].where(inside, UNSEEN)
    mean = predicted(windows.transpose(0, 1), variances.transpose(0, 1)).transpose(0, 1)
    rest.index_add_(1, within.flatten(), (mean * inside).flatten(1).to(rest), alpha=-1)
