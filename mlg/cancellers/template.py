"""The canceller for pulses that repeat. It needs no model of a pulse or of its echoes."""

import numpy as np
import scipy  # its signal is slow to import, and loads on first use
import torch
from torch import Tensor
from torch.nn.functional import pad

from mlg.arrays import Floats, Integers, power, to_numpy
from mlg.cancellers.averaging import local_power, predicted
from mlg.cancellers.base import Canceller
from mlg.cancellers.gaussian import UNSEEN, posterior
from mlg.cancellers.pulses import near, pulse_spans

_TRIES = 4  # pulses that serve as the pattern in turn; each may be another radar's
_MARGIN = 48  # samples beside a pulse, for its weak echoes and its ringing
_LONGEST = 2**15  # samples; a longer burst is no pulse
_LEFT_OVER = 5  # times the variance; what is weaker after the subtraction is not worth erasing
_LIKENESS = 0.6  # the share of their energy that two pulses of one radar have in common
_WEAKEST = 1e-3  # of the best match; weaker pulses get a template of their own
_SIGNIFICANT = 30  # times the variance, in a match; chance reaches that once in 1e13


class TemplateCanceller(Canceller):
    """Finds the pulses that resemble each other, and subtracts from each the mean of the others.

    It erases what then remains strong: a pulse that was clipped, or that resembles no other.
    """

    context = 8192

    def estimate(self, r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        rows = map(self.estimate_jointly, r[:, None], variance[:, None])
        means, spreads = zip(*rows, strict=True)
        return torch.cat(means), torch.cat(spreads)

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
            done = near(np.stack([starts, starts + length], 1), r.shape[1], _MARGIN).numpy()
            spans = spans[~(done[spans[:, 0]] & done[spans[:, 1] - 1])]
        left = (local_power(rest) - _LEFT_OVER * variance).clamp(min=0)
        return posterior(r - rest, left * near(found, r.shape[1], _MARGIN), r, variance)


def _typical(r: Tensor, variance: Tensor, spans: Integers) -> Integers:
    """A strong pulse, but not the strongest, which may be two that overlap."""
    energies = [float((power(r[:, a:b]) / variance[:, a:b]).sum()) for a, b in spans]
    return np.asarray(spans[np.argsort(energies)[min(3 * len(spans) // 4, len(spans) - 2)]])


def _matches(r: Tensor, variance: Tensor, start: int, stop: int) -> Integers:
    """Where a matched filter finds the samples from ``start`` to ``stop``, that place first."""
    weights, length = variance.reciprocal(), stop - start
    padded = to_numpy(pad(r * weights, (length, length)))
    taps = to_numpy(r[:, start:stop].flip(1).conj())
    filtered = scipy.signal.oaconvolve(padded, taps, "valid", axes=1).sum(0)
    matched = abs(filtered).astype(np.float64) ** 2
    places, _ = scipy.signal.find_peaks(matched, height=_WEAKEST * matched.max(), distance=length)
    places = places[abs(places - length - start) > length // 2]

    def at_places(values: Tensor) -> Floats:
        windows = pad(values, (length, length)).unfold(1, length, 1)
        return to_numpy(windows[:, torch.from_numpy(places)].double())

    # Both energies are those of the pulses alone, so the background does not lower their likeness.
    seen = (variance < UNSEEN).to(weights)
    in_pattern = to_numpy((power(r) - variance * seen)[:, None, start:stop].double())
    expected = abs((at_places(weights) * in_pattern).sum((0, 2)))
    in_window = at_places(power(r) * weights - seen).sum((0, 2))
    alike = matched[places] > expected * np.maximum(_LIKENESS * in_window, _SIGNIFICANT)
    return np.append(start, places[alike] - length)


def _subtract(rest: Tensor, variance: Tensor, places: Tensor) -> None:
    """``places`` are ``[pulses, samples]``, and may reach beyond the row."""
    inside, within = (places >= 0) & (places < rest.shape[1]), places.clamp(0, rest.shape[1] - 1)
    windows, variances = rest[:, within] * inside, variance[:, within].where(inside, UNSEEN)
    mean = predicted(windows.transpose(0, 1), variances.transpose(0, 1)).transpose(0, 1)
    rest.index_add_(1, within.flatten(), (mean * inside).flatten(1).to(rest), alpha=-1)
