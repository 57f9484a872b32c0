"""Interference in time and in frequency."""

import math
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
import scipy  # its signal and stats are slow to import, and load on first use
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from mlg import validation
from mlg.arrays import Complexes, Floats
from mlg.channels import replay
from mlg.channels.base import Channel
from mlg.channels.stages import source_of, split_at_receiver
from mlg.plots import style
from mlg.validation import InputError

_LENGTHS = 2**12, 2**17  # samples shown: three times the channel's memory, within these
_LEAST_ZOOM, _COLUMNS, _BINS = 256, 600, 128
_SMOOTHING = 16  # samples, so that a dip within a burst does not end it


def interference(channel: Channel, *, seed: int = 0, ax: Sequence[Axes] | None = None) -> Figure:
    """Plot the envelope of I + N before any DFT, and a spectrogram around its strongest burst.

    ``ax`` is a pair of axes. Levels are in dB above the noise.
    """
    if ax is not None and np.shape(np.array(ax, object)) != (2,):
        raise InputError("ax must be a pair of axes, as from plt.subplots(1, 2)")
    z = replay.excerpt(split_at_receiver(channel)[0], _LENGTHS, validation.seed(seed))
    rate = getattr(source_of(channel), "bandwidth_mhz", None)
    time, frequency = ("µs", "MHz") if rate else ("samples", "cycles/sample")
    with ExitStack() as stack:
        left, right = stack.enter_context(style.figure(7, 2.6)).subplots(1, 2) if ax is None else ax
        zoom = _around_strongest(power := z.real**2 + z.imag**2)
        _envelope(left, power, zoom, rate or 1)
        image = _spectrogram(right, _levels(z[zoom]), zoom, rate or 1)
        right.figure.colorbar(image, ax=right, label="dB above noise", pad=0.02)
        left.set(xlabel=f"Time ({time})", ylabel="Envelope (dB above noise)")
        right.set(xlabel=f"Time ({time})", ylabel=f"Frequency ({frequency})")
    return style.figure_of(left)


def _around_strongest(power: Floats) -> slice:
    """The burst, and as much again to each side. Continuous interference is one long burst."""
    smooth = scipy.ndimage.uniform_filter1d(power, _SMOOTHING)
    peak, quiet = int(smooth.argmax()), np.flatnonzero(smooth < smooth.max() / 20)
    start, stop = quiet[quiet < peak].max(initial=0), quiet[quiet > peak].min(initial=len(power))
    half = max(3 * (stop - start), _LEAST_ZOOM) // 2
    return slice(max((start + stop) // 2 - half, 0), min((start + stop) // 2 + half, len(power)))


def _envelope(axes: Axes, power: Floats, zoom: slice, rate: float) -> None:
    """Each column shows its peak and its mean, so that no short pulse falls between two."""
    starts = np.arange(0, len(power), -(-len(power) // _COLUMNS))
    means = np.add.reduceat(power, starts) / np.diff(starts, append=len(power))
    for index, (label, values) in enumerate(
        {"peak": np.maximum.reduceat(power, starts), "mean": means}.items()
    ):
        colour = style.line(index)["color"]
        axes.plot(starts / rate, 10 * np.log10(values), lw=0.6, color=colour, label=label)
    axes.axvspan(
        zoom.start / rate, zoom.stop / rate, color="grey", alpha=0.2, lw=0, label="spectrogram"
    )
    axes.set_xlim(0, len(power) / rate)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    axes.grid(True)


def before_and_after(start: int, samples: Complexes, rate_mhz: float | None) -> Figure:
    """Spectrograms of the strongest pulse in ``[2, time]``, whose first sample is ``start``."""
    time, frequency = ("µs", "MHz") if rate_mhz else ("samples", "cycles/sample")
    pulse = _around_strongest(abs(samples[0]) ** 2)
    shown = samples[:, pulse] / abs(samples).max(initial=1e-300)
    padded = np.pad(shown, ((0, 0), (0, max(_BINS - shown.shape[1], 0))))
    levels, start = [_levels(part) for part in padded], start + pulse.start
    floor, zoom = np.median(levels[0]), slice(start, start + padded.shape[1])
    with style.figure(7, 2.6) as figure:
        grid = figure.subplots(1, 2, sharey=True)
        for axes, own, title in zip(grid, levels, ("Before", "After"), strict=True):
            image = _spectrogram(axes, own - floor, zoom, rate_mhz or 1)
            image.set_clim(-10, levels[0].max() - floor)
            axes.set(title=title, xlabel=f"Time ({time})")
            axes.locator_params(axis="x", nbins=4)
        grid[0].set_ylabel(f"Frequency ({frequency})")
        figure.colorbar(image, ax=grid, label="dB above the median", pad=0.02)
    return figure


def _levels(part: Complexes) -> Floats:
    """The short-time spectrum in dB, ``[frequencies, times]``."""
    window = scipy.signal.get_window("hann", int(min(1.5 * math.sqrt(len(part)), _BINS)))
    hop = max(len(part) // _COLUMNS, 1)
    stft = scipy.signal.ShortTimeFFT(
        window / np.linalg.norm(window), hop, 1, fft_mode="centered", mfft=_BINS
    )
    return np.asarray(10 * np.log10(abs(stft.stft(part, 0, len(part) // hop)) ** 2 + 1e-14))


def _spectrogram(axes: Axes, levels: Floats, zoom: slice, rate: float) -> AxesImage:
    extent = zoom.start / rate, zoom.stop / rate, -rate / 2, rate / 2
    return axes.imshow(levels, origin="lower", aspect="auto", extent=extent, vmin=0)
