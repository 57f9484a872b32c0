"""Decision regions, drawn in the units of the unit-energy constellation: y/√S."""

import math

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlg.arrays import to_numpy
from mlg.detectors.base import Detector, evaluating
from mlg.plots import style


def side_by_side(
    panels: list[tuple[str, Detector]],
    title: str,
    extent: float | None = None,
    pixels: int = 500,
    columns: int = 4,
) -> Figure:
    """One panel for each detector, all with the half-width ``extent``."""
    extent = extent or max(_reach(detector) for _, detector in panels)
    rows = math.ceil(len(panels) / columns)
    columns = math.ceil(len(panels) / rows)
    side = min(6.8 / columns, 2.6)
    with style.figure(side * columns + 0.4, (side + 0.25) * rows + 0.4) as figure:
        grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
        for axes, (name, detector) in zip(grid.flat, panels, strict=False):
            _panel(axes, detector, extent, pixels)
            axes.set(title=style.literal(name), xlabel="In-phase", ylabel="Quadrature")
            axes.label_outer()
        for axes in grid.flat[len(panels) :]:
            axes.remove()
        figure.suptitle(style.literal(title), fontsize=9)
    return figure


def _reach(detector: Detector) -> float:
    """The points, and about as far again as the disturbance carries them."""
    belief = detector.channel
    spread = math.sqrt(1 + belief.interference_power) / belief.gain
    return float(abs(detector.constellation._received(1.0)).max()) + max(1.2 * spread, 0.3)


def _panel(axes: Axes, detector: Detector, extent: float, pixels: int) -> None:
    ticks = ((np.arange(pixels) + 0.5) / pixels * 2 - 1) * extent
    with evaluating(detector):
        decided = to_numpy(detector(detector.channel.gain * (ticks + 1j * ticks[:, None])))
    # Golden-ratio steps of hue keep neighbouring symbols apart at any order.
    index = np.arange(detector.constellation.order)
    shades = [index * 0.618034 % 1, 0.2 + 0.1 * (index % 3), np.full(len(index), 0.96)]
    image = mpl.colors.hsv_to_rgb(np.stack(shades, axis=1)).astype(np.float32)[decided]
    edge = np.zeros(decided.shape, np.bool_)
    for shift in range(1, 2 + pixels // 500):
        edge[shift:] |= decided[shift:] != decided[:-shift]
        edge[:, shift:] |= decided[:, shift:] != decided[:, :-shift]
    image[edge] = 0.3
    axes.imshow(image, origin="lower", extent=(-extent, extent, -extent, extent))
    size = min(14, 500 / len(index))
    i, q = detector.constellation._received(1.0)
    axes.scatter(i, q, size, c="#B00020", edgecolors="white", linewidths=size / 35)
    axes.set(xlim=(-extent, extent), ylim=(-extent, extent))
