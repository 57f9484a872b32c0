"""A recording's histograms against its fitted models."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mlg.arrays import Complexes
from mlg.plots import style


def histograms(recorded: Complexes, modelled: dict[str, Complexes], title: str) -> Figure:
    """Envelope and phase. The envelope is in dB, so that bursts and the floor both show."""
    rms = np.sqrt(np.mean(abs(recorded) ** 2))
    levels = [20 * np.log10(abs(x[x != 0]) / rms) for x in (recorded, *modelled.values())]
    low, high = np.quantile(np.concatenate(levels), [0.002, 1])
    angles = [np.angle(x, deg=True) for x in (recorded, *modelled.values())]
    panels = (
        (levels, np.linspace(low, high, 81), "Envelope (dB above RMS)"),
        (angles, np.linspace(-180, 180, 73), "Phase (degrees)"),
    )
    with style.figure(7, 2.8) as figure:
        for axes, (values, edges, label) in zip(figure.subplots(1, 2), panels, strict=True):
            seen, *fitted = (np.histogram(x, edges)[0] / len(x) / np.diff(edges) for x in values)
            axes.stairs(seen, edges, fill=True, color="#CCCCCC", label="Recording")
            for index, (name, curve) in enumerate(zip(modelled, fitted, strict=True)):
                look: dict[str, Any] = style.line(index) | {"marker": "none", "label": name}
                axes.plot((edges[1:] + edges[:-1]) / 2, curve, **look)
            axes.set(xlabel=label, ylabel="Density", ylim=(0, None))
        entries = figure.axes[0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside lower center", ncols=4)
        figure.axes[1].set_xticks(range(-180, 181, 90))
        figure.suptitle(style.literal(title), fontsize=9)
    return figure
