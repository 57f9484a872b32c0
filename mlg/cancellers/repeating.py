"""Pulses that repeat: where they lie, and each one as the others predict it."""

from collections.abc import Callable

import numpy as np
import scipy  # its signal is slow to import, and loads on first use
import torch
from torch import Tensor
from torch.nn.functional import pad

from mlg.arrays import Floats, Integers, power, to_numpy
from mlg.cancellers import averaging, echoes
from mlg.cancellers.gaussian import UNSEEN
from mlg.cancellers.pulses import near

_TRIES = 4  # pulses that serve as the pattern in turn; each may be another radar's
MARGIN = 48  # samples beside a pulse, for its weak echoes and its ringing
_LONGEST = 2**15  # samples; a longer burst is no pulse
# The share of their energy that two pulses of one radar have in common. Short pulses need more,
# since unrelated ones have that of some samples in common by chance.
_LIKENESS, _BY_CHANCE = (0.25, 0.8), 8
_WEAKEST = 1e-3  # of the best match; weaker pulses get a template of their own
_SIGNIFICANT = 30  # times the variance, in a match; chance reaches that once in 1e13
_FITS = 1.15  # times the variance; a misfit below it is the wanted signal, and the echoes are still
_BETTER = 0.85  # of a pulse's misfit; a filter of its own gains less by fitting the wanted signal
# Whether to subtract each pulse, from the powers over the variance before and after doing so.
Test = Callable[[Tensor, Tensor], Tensor]


def repeating(r: Tensor, variance: Tensor, spans: Integers, test: Test) -> Tensor:
    """The pulses in ``[antennas, time]`` that repeat, starting from those at the ``spans``.

    A pulse is left out unless it passes the ``test``.
    """
    rest = r.clone()
    spans = spans[spans[:, 1] - spans[:, 0] <= _LONGEST]
    for _ in range(_TRIES):
        if len(spans) < 2:
            break
        start, stop = _typical(r, variance, spans)
        length = scipy.fft.next_fast_len(stop - start + 2 * MARGIN)
        starts = _matches(rest, variance, start, stop) - (length - stop + start) // 2
        if len(starts) > 1:
            places = torch.from_numpy(starts)[:, None] + torch.arange(length)
            _subtract(rest, variance, places, test)
        done = near(np.stack([starts, starts + length], 1), r.shape[1], MARGIN).numpy()
        spans = spans[~(done[spans[:, 0]] & done[spans[:, 1] - 1])]
    return r - rest


def _typical(r: Tensor, variance: Tensor, spans: Integers) -> Integers:
    """A strong pulse, but not the strongest, which may be two that overlap."""
    energies = [float((power(r[:, a:b]) / variance[:, a:b]).sum()) for a, b in spans]
    return np.asarray(spans[np.argsort(energies)[min(3 * len(spans) // 4, len(spans) - 2)]])


def _matches(r: Tensor, variance: Tensor, start: int, stop: int) -> Integers:
    """Where a matched filter finds the samples from ``start`` to ``stop``, that place first."""
    weights, length = variance.reciprocal(), stop - start
    padded = to_numpy(pad(r * weights, (length, length)))
    taps = to_numpy(r[:, start:stop].flip(1).conj())
    # Each antenna's phase may have changed since.
    filtered = abs(scipy.signal.oaconvolve(padded, taps, "valid", axes=1)).sum(0)
    matched = filtered.astype(np.float64) ** 2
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
    likeness = np.clip(_BY_CHANCE / length, *_LIKENESS)
    alike = matched[places] > expected * np.maximum(likeness * in_window, _SIGNIFICANT)
    return np.append(start, places[alike] - length)


def _subtract(rest: Tensor, variance: Tensor, places: Tensor, test: Test) -> None:
    """``places`` are ``[pulses, samples]``, and may reach beyond the row."""
    inside, within = (places >= 0) & (places < rest.shape[1]), places.clamp(0, rest.shape[1] - 1)
    windows, variances = rest[:, within] * inside, variance[:, within].where(inside, UNSEEN)
    mean = _predicted(windows.transpose(0, 1), variances.transpose(0, 1), test)
    rest.index_add_(1, within.flatten(), (mean.transpose(0, 1) * inside).flatten(1), alpha=-1)


def _predicted(windows: Tensor, variance: Tensor, test: Test) -> Tensor:
    """The pulse in each of ``[pulses, antennas, samples]``, through echoes that stay or move."""
    x, variance = windows.to(torch.complex128), variance.double()

    def misfit(pulses: Tensor) -> Tensor:
        return (power(x - pulses) / variance).mean((1, 2), keepdim=True)

    pulses, delays = averaging.predicted(x, variance)
    if misfit(pulses).mean() > _FITS:
        moving = echoes.predicted(x, variance, delays)
        pulses = moving.where(misfit(moving) < _BETTER * misfit(pulses), pulses)
    passed = test(power(x) / variance, power(x - pulses) / variance)
    return (pulses * passed[:, None, None]).to(windows)
