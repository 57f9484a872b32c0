"""The symbols that receivers have equalised."""

from matplotlib.figure import Figure

from mlg.arrays import Array
from mlg.plots import style
from mlg.plots.decision_regions import panel_grid

_REACH = 1.8  # 256-QAM's corners lie at 1.15


def scatter(panels: list[tuple[str, Array]], title: str) -> Figure:
    """A panel for each name and its complex symbols."""
    with style.figure() as figure:
        for axes, (name, symbols) in zip(panel_grid(figure, len(panels)), panels, strict=True):
            axes.scatter(symbols.real, symbols.imag, 1.5, alpha=0.4, linewidths=0, rasterized=True)
            axes.set(xlim=(-_REACH, _REACH), ylim=(-_REACH, _REACH), aspect=1)
            axes.set(xlabel="In-phase", ylabel="Quadrature", title=style.literal(name))
            axes.label_outer()
            axes.grid(True)
        figure.suptitle(style.literal(title), fontsize=9)
    return figure
