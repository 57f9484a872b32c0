"""Where samples rise above their background, which may be a coloured and faded signal."""

import numpy as np
import scipy  # its ndimage is slow to import, and loads on first use
import torch
from torch import Tensor

from mlg.arrays import Array, Integers, power, to_numpy
from mlg.cancellers.gaussian import UNSEEN

LONGEST_PULSE = 2048  # samples, by default: 133 µs at 15.36 MS/s
_BLOCK = 64  # samples, whose mean power goes into the background
_LEAST_BACKGROUND = 1e-13  # of the strongest block; single precision resolves no less
_WINDOWS = (2, 8, 32, 128, 512)  # samples, over which a pulse is sought
_DEVIATIONS = 6.5  # of the background's own fluctuation, which chance never reaches
_LEAST_RATIO = 2  # to the background, which a signal's own changes of power do not reach
_NARROWEST = 0.3  # of the band; a background that fills less shows it by fluctuating more
_GAP = 64  # samples; flagged ones that are closer belong to one pulse
_MOST_QUANTILE_WORK = 4096


def background(y: Tensor, longest: int = LONGEST_PULSE) -> Tensor:
    """The local power of ``[antennas, time]`` without its pulses, at that shape.

    A running median follows whatever lasts more than twice the ``longest`` pulse, such as a fade
    or a slot that is switched on.
    """
    blocks = _window_means(to_numpy(power(y)), _BLOCK)
    reach = min(-(-2 * longest // _BLOCK), blocks.shape[1] // 2)
    medians = [scipy.ndimage.median_filter(row, 2 * reach + 1, mode="reflect") for row in blocks]
    # Next to a step up, the median is still that of the lower side.
    levels = scipy.ndimage.maximum_filter1d(medians, reach // 2 + 1, mode="nearest")
    levels = np.maximum(levels, max(_LEAST_BACKGROUND * blocks.max(), 1e-30))
    return torch.from_numpy(levels.repeat(_BLOCK, axis=1)[:, : y.shape[1]])


def pulse_spans(r: Tensor, variance: Tensor) -> Integers:
    """The first sample of each pulse in ``[antennas, time]``, and the one after its last."""
    ratios = to_numpy((power(r) / variance).where(variance < UNSEEN, 1).mean(0))
    flagged = np.zeros(len(ratios), np.bool_)
    for window in _WINDOWS:
        threshold = _threshold(_window_means(ratios, window), window)
        # What a shorter window has found must not flag all that a longer one has beside it.
        ratios = np.where(flagged, np.minimum(ratios, threshold), ratios)
        flagged |= (_window_means(ratios, window) > threshold).repeat(window)[: len(ratios)]
    edges = np.flatnonzero(np.diff(flagged, prepend=False, append=False))
    gaps = edges[1:-1].reshape(-1, 2)
    wide = gaps[gaps[:, 1] - gaps[:, 0] >= _GAP]
    return np.concatenate([edges[:1], wide.ravel(), edges[-1:]]).reshape(-1, 2)


def near(spans: Integers, length: int, margin: int) -> Tensor:
    """Whether each of ``length`` samples lies within that margin of a pulse."""
    found = np.zeros(length, np.bool_)
    for start, stop in spans:
        found[max(start - margin, 0) : stop + margin] = True
    return torch.from_numpy(found)


def _threshold(means: Array, window: int) -> float:
    """The cube root of a mean power is nearly Gaussian. Pulses leave its lower half as it was."""
    some = means[:: -(-len(means) // _MOST_QUANTILE_WORK)]
    quartile, median = np.cbrt(np.quantile(some, [0.25, 0.5]))
    deviation = max((median - quartile) / 0.674, 1 / (3 * max(_NARROWEST * window, 1) ** 0.5))
    return float(max((1 + _DEVIATIONS * deviation) ** 3, _LEAST_RATIO))


def _window_means(values: Array, window: int) -> Array:
    """Along the last axis. The last window may be shorter, and then reaches back."""
    length = values.shape[-1]
    whole = values[..., : length // window * window].reshape(*values.shape[:-1], -1, window)
    means = np.einsum("...i->...", whole) / np.float32(window)
    if length % window == 0:
        return np.asarray(means)
    return np.concatenate([means, values[..., -window:].mean(-1, keepdims=True)], -1)
