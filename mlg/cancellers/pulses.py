"""Where samples rise above their background, which may be a coloured and faded signal."""

import numpy as np
import scipy  # its ndimage is slow to import, and loads on first use
import torch
from torch import Tensor

from mlg.arrays import Array, Integers, power, to_numpy
from mlg.cancellers.gaussian import UNSEEN

LONGEST_PULSE = 2048  # samples, by default: 133 µs at 15.36 MS/s
BLOCK = 64  # samples, whose mean power goes into the background
# Times a block's lower quartile. Stronger samples are pulses; noise loses 1 % of its mean by that.
_TRIM = 25
# Of the strongest sample, where single precision ends, and of the highest background.
_BELOW_PEAK, _BELOW_HIGHEST = 1e-14, 1e-10
_WINDOWS = (2, 8, 32, 128, 512)  # samples, over which a pulse is sought
_DEVIATIONS = 6.5  # of the background's own fluctuation, which chance never reaches
_LEAST_RATIO = 2  # to the background, which a signal's own changes of power do not reach
_SURE_RATIO = 32  # to the background; what lies above it is not its fluctuation
_NARROWEST = 0.3  # of the band; a background that fills less shows it by fluctuating more
_GAP = 64  # samples; flagged ones that are closer belong to one pulse
LEAST_GAP = 12  # samples, where dense pulses must be told apart
_MOST_QUANTILE_WORK = 4096


def background(y: Tensor, longest: int = LONGEST_PULSE) -> Tensor:
    """The local power of ``[antennas, time]`` without its pulses, at that shape.

    Each block leaves out its short pulses, however dense they are. A running median over the blocks
    then follows whatever lasts more than twice the ``longest`` pulse, such as a fade or a slot that
    is switched on. Exact zeros are padding or blanking, and say nothing of the background.
    """
    powers = to_numpy(power(y))
    levels = np.stack([_running_level(row, longest) for row in _trimmed_means(powers)])
    least = max(_BELOW_PEAK * powers.max(), _BELOW_HIGHEST * levels.max(), 1e-30)
    levels = np.maximum(levels, least).astype(powers.dtype)
    return torch.from_numpy(levels.repeat(BLOCK, axis=1)[:, : y.shape[1]])


def _trimmed_means(powers: Array) -> Array:
    """``[antennas, blocks]``, without zeros and pulses. A block of zeros gives 0."""
    padded = np.pad(powers, ((0, 0), (0, -powers.shape[1] % BLOCK)), "symmetric")
    blocks = padded.reshape(len(powers), -1, BLOCK)
    observed = np.where(blocks > 0, blocks, np.inf)
    quartiles = np.partition(observed, BLOCK // 4)[..., BLOCK // 4, None]
    kept = observed < _TRIM * quartiles
    return np.asarray(np.einsum("abi,abi->ab", blocks, kept) / np.maximum(kept.sum(-1), 1))


def _running_level(means: Array, longest: int) -> Array:
    places = np.flatnonzero(means)
    if not len(places):
        return means
    reach = min(-(-2 * longest // BLOCK), len(places) // 2)
    medians = scipy.ndimage.median_filter(means[places], 2 * reach + 1, mode="reflect")
    # Next to a step up, the median is still that of the lower side.
    levels = scipy.ndimage.maximum_filter1d(medians, reach // 2 + 1, mode="nearest")
    return np.asarray(np.interp(np.arange(len(means)), places, levels))


def pulse_spans(r: Tensor, variance: Tensor, gap: int = _GAP) -> Integers:
    """The first sample of each pulse in ``[antennas, time]``, and the one after its last."""
    ratios = power(r) / variance
    if variance.max() >= UNSEEN:
        ratios = ratios.where(variance < UNSEEN, 1)
    return _spans(to_numpy(ratios.mean(0)), gap)


def _spans(ratios: Array, gap: int) -> Integers:
    flagged = np.zeros(len(ratios), np.bool_)
    for window in _WINDOWS:
        threshold = _threshold(_window_means(ratios, window), window)
        # What a shorter window has found must not flag all that a longer one has beside it.
        places = np.flatnonzero(flagged)
        ratios[places] = np.minimum(ratios[places], threshold)
        flagged |= (_window_means(ratios, window) > threshold).repeat(window)[: len(ratios)]
    edges = np.flatnonzero(np.diff(flagged, prepend=False, append=False))
    gaps = edges[1:-1].reshape(-1, 2)
    wide = gaps[gaps[:, 1] - gaps[:, 0] >= gap]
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
    some = some[some > 0]
    if np.count_nonzero(usual := some < _SURE_RATIO) > len(some) / 4:
        some = some[usual]
    quartile, median = np.cbrt(np.quantile(some, [0.25, 0.5])) if len(some) else (1, 1)
    deviation = max((median - quartile) / 0.674, 1 / (3 * max(_NARROWEST * window, 1) ** 0.5))
    return float(max((1 + _DEVIATIONS * deviation) ** 3, _LEAST_RATIO))


def _window_means(values: Array, window: int) -> Array:
    """Along the last axis. The last window may be shorter, and then reaches back."""
    length = values.shape[-1]
    whole = values[..., : length // window * window].reshape(*values.shape[:-1], -1, window)
    means = whole @ np.full(window, 1 / window, values.dtype)
    if length % window == 0:
        return np.asarray(means)
    return np.concatenate([means, values[..., -window:].mean(-1, keepdims=True)], -1)
