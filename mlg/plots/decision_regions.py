"""Constellations and decision regions, in the units of the unit-energy constellation: y/√S."""

import math
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlg import validation
from mlg.arrays import Array, to_numpy
from mlg.constellations.constellation import Constellation
from mlg.constellations.labelling import has_bits
from mlg.detectors.base import Detector
from mlg.detectors.calling import evaluating
from mlg.plots import style


def regions(
    detector: Detector,
    *,
    labels: bool = False,
    extent: float | None = None,
    pixels: int = 500,
    ax: Axes | None = None,
) -> Figure:
    """Plot a detector's decision regions, and each point in the colour of its region.

    Args:
        labels: whether to write each point's bits beside it, or its index if the order has no bits.
        extent: half the side of the picture. The default covers most received samples.
    """
    extent = _reach(detector) if extent is None else validation.real("extent", extent, 1e-3, 1e6)
    with style.panel(ax, 3.5, 3.4) as axes:
        _panel(axes, detector, extent, validation.integer("pixels", pixels, 16, 4000), labels)
    return style.figure_of(axes)


def constellation(points: Constellation, *, labels: bool = True, ax: Axes | None = None) -> Figure:
    """Plot the points at unit mean energy with their bits, in the colours of ``regions``."""
    with style.panel(ax, 3.5, 3.4) as axes:
        _points(axes, points, 1.2 * float(abs(points.scaled(1.0)).max()), labels)
        axes.grid(True)
        axes.set_axisbelow(True)
    return style.figure_of(axes)


def side_by_side(
    panels: list[tuple[str, Detector]],
    title: str,
    extent: float | None = None,
    pixels: int = 500,
    columns: int = 4,
    labels: bool = False,
) -> Figure:
    """One panel for each detector, all with the half-width ``extent``."""
    extent = extent or max(_reach(detector) for _, detector in panels)
    with style.figure() as figure:
        grid = panel_grid(figure, len(panels), columns)
        for axes, (name, detector) in zip(grid, panels, strict=True):
            _panel(axes, detector, extent, pixels, labels)
            axes.set_title(style.literal(name))
            axes.label_outer()
        figure.suptitle(style.literal(title), fontsize=9)
    return figure


def panel_grid(figure: Figure, count: int, columns: int = 4) -> list[Axes]:
    """Square panels that share their axes, in a figure that is resized to hold them."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    side = min(6.8 / columns, 2.6)
    figure.set_size_inches(side * columns + 0.4, (side + 0.25) * rows + 0.4)
    grid = list(figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).flat)
    for axes in grid[count:]:
        axes.remove()
    return grid[:count]


def require_regions(detector: Detector) -> None:
    detector.require_regions("a region plot", "a plain MLDetector, or Monte Carlo error rates")


def _reach(detector: Detector) -> float:
    """The points, and about as far again as the disturbance carries them."""
    belief = detector.channel
    spread = math.sqrt(1 + belief.interference_power) / belief.gain
    return float(abs(detector.constellation.scaled(1.0)).max()) + max(1.2 * spread, 0.3)


def _panel(axes: Axes, detector: Detector, extent: float, pixels: int, labels: bool) -> None:
    require_regions(detector)
    ticks = ((np.arange(pixels) + 0.5) / pixels * 2 - 1) * extent
    with evaluating(detector):
        decided = to_numpy(detector(detector.channel.gain * (ticks + 1j * ticks[:, None])))
    image = _colours(detector.constellation.order)[decided]
    edge = np.zeros(decided.shape, np.bool_)
    for shift in range(1, 2 + pixels // 500):
        edge[shift:] |= decided[shift:] != decided[:-shift]
        edge[:, shift:] |= decided[:, shift:] != decided[:, :-shift]
    image[edge] = 0.3
    axes.imshow(image, origin="lower", extent=(-extent, extent, -extent, extent))
    _points(axes, detector.constellation, extent, labels)


def _colours(order: int) -> Array:
    """Golden-ratio steps of hue keep neighbouring symbols apart at any order."""
    index = np.arange(order)
    shades = [index * 0.618034 % 1, 0.3 + 0.15 * (index % 3), 0.98 - 0.08 * (index % 2)]
    return mpl.colors.hsv_to_rgb(np.stack(shades, axis=1)).astype(np.float32)


def _points(axes: Axes, points: Constellation, extent: float, labels: bool) -> None:
    (i, q), order = points.scaled(1.0), points.order
    size = min(26, 1000 / order)
    axes.scatter(i, q, size, c=_colours(order), edgecolors="black", linewidths=size**0.5 / 7)
    axes.set(xlim=(-extent, extent), ylim=(-extent, extent), aspect=1)
    axes.set(xlabel="In-phase", ylabel="Quadrature")
    if not labels:
        return
    bits = order.bit_length() - 1
    names = [f"{x:0{bits}b}" for x in points.labels.tolist()] if has_bits(order) else range(order)
    look: dict[str, Any] = {"ha": "center", "fontsize": min(7, 44 / order**0.5)}
    for name, x, y in zip(names, i, q, strict=True):
        axes.annotate(str(name), (x, y), (0, size**0.5 * 0.8), textcoords="offset points", **look)
