"""Pulses that repeat: where they lie, and each one as the others predict it."""

import math
from collections.abc import Callable

import numpy as np
import scipy  # its signal is slow to import, and loads on first use
import torch
from torch import Tensor
from torch.nn.functional import pad

from mlg.arrays import Integers, power, to_numpy
from mlg.cancellers import averaging, echoes
from mlg.cancellers.gaussian import UNSEEN
from mlg.cancellers.pulses import near

_TRIES = 4  # pulses that serve as the pattern in turn; each may be another radar's
MARGIN = 48  # samples beside a pulse, for its weak echoes and its ringing
_LEAST_BLOCK = 1024  # samples of an FFT of the matched filter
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
    samples, variances = to_numpy(r), to_numpy(variance)
    energies = [(abs(samples[:, a:b]) ** 2 / variances[:, a:b]).sum() for a, b in spans]
    return np.asarray(spans[np.argsort(energies)[min(3 * len(spans) // 4, len(spans) - 2)]])


def _matches(r: Tensor, variance: Tensor, start: int, stop: int) -> Integers:
    """Where a matched filter finds the samples from ``start`` to ``stop``, that place first."""
    length = stop - start
    # Each antenna's phase may have changed since.
    filtered = _correlation_powers(r * variance.reciprocal(), r[:, start:stop]).sqrt_().sum(0)
    matched = to_numpy(filtered.double().square_())
    places, _ = scipy.signal.find_peaks(matched, height=_WEAKEST * matched.max(), distance=length)
    places = places[abs(places - length - start) > length // 2]

    # Both energies are those of the pulses alone, so the background does not lower their likeness.
    own = variance[:, start:stop]
    in_pattern = (power(r[:, start:stop]) - own * (own < UNSEEN)).double()[:, None]
    inside, within = _within(torch.from_numpy(places)[:, None] - length + torch.arange(length), r)
    variances = variance[:, within].double()
    weights = inside / variances
    expected = to_numpy((weights * in_pattern).sum((0, 2)).abs())
    excess = power(r[:, within]) - variances * (variances < UNSEEN)
    in_window = to_numpy((weights * excess).sum((0, 2)))
    likeness = np.clip(_BY_CHANCE / length, *_LIKENESS)
    alike = matched[places] > expected * np.maximum(likeness * in_window, _SIGNIFICANT)
    return np.append(start, places[alike] - length)


def _correlation_powers(x: Tensor, pattern: Tensor) -> Tensor:
    """By overlap-save, for each start of the pattern from its own length before x to x's end."""
    length = pattern.shape[1]
    size = max(_LEAST_BLOCK, 2 ** math.ceil(math.log2(4 * length)))
    hop, count = size - length, x.shape[1] + length + 1
    blocks = pad(x, (length, -count % hop + length + 1)).unfold(1, size, hop)
    response = torch.fft.fft(pattern, size, norm="forward").conj_physical()[:, None]
    filtered = torch.fft.ifft(torch.fft.fft(blocks).mul_(response), norm="forward")
    return power(filtered)[..., :hop].flatten(1)[:, :count]


def _within(places: Tensor, r: Tensor) -> tuple[Tensor, Tensor]:
    """Whether each place lies in the row, and the nearest one that does."""
    return (places >= 0) & (places < r.shape[1]), places.clamp(0, r.shape[1] - 1)


def _subtract(rest: Tensor, variance: Tensor, places: Tensor, test: Test) -> None:
    """``places`` are ``[pulses, samples]``, and may reach beyond the row."""
    inside, within = _within(places, rest)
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
