"""How a design search goes."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from mlg.constellations.constellation import Constellation
from mlg.evaluation.adaptive import FLOOR
from mlg.plots import style
from mlg.plots.decision_regions import panel_grid
from mlg.search.search import Design
from mlg.studies.metrics import METRICS


def snapshot(constellation: Constellation, title: str) -> Figure:
    return side_by_side([(title, constellation)], "")


def side_by_side(panels: list[tuple[str, Constellation]], title: str) -> Figure:
    """The points alone, with a panel for each constellation."""
    reach = max(2.2, *(1.05 * abs(each.scaled(1.0)).max() for _, each in panels))
    with style.figure() as figure:
        for axes, (name, each) in zip(panel_grid(figure, len(panels)), panels, strict=True):
            i, q = each.scaled(1.0)
            axes.scatter(i, q, 12)
            axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect=1)
            axes.set(xlabel="In-phase", ylabel="Quadrature", title=style.literal(name))
            axes.label_outer()
            axes.grid(True)
        figure.suptitle(style.literal(title), fontsize=9)
    return figure


def progress(runs: dict[str, list[Design]], standard: dict[str, float], title: str) -> Figure:
    """The best value so far, as its distance from the best of all runs, where they differ."""
    metric = METRICS[next(iter(runs.values()))[0].objective]
    finals = [design.history[-1].value for own in runs.values() for design in own]
    best = max(finals) if metric.more_is_better else max(min(finals), FLOOR)

    def excess(value: float) -> float:
        return 100 * (1 - value / best if metric.more_is_better else max(value, FLOOR) / best - 1)

    with style.figure() as figure:
        axes = figure.subplots()
        for index, (label, designs) in enumerate(runs.items()):
            look: dict[str, Any] = style.line(index) | {"marker": "none", "alpha": 0.8}
            for design in designs:
                times = [step.seconds for step in design.history] + [design.seconds]
                values = [excess(step.value) for step in (*design.history, design.history[-1])]
                name = style.literal(label) if design is designs[0] else None
                axes.step(times, values, where="post", label=name, **look)
        for index, (label, value) in enumerate(standard.items(), len(runs)):
            colour = style.line(index)["color"]
            axes.axhline(excess(value), color=colour, linewidth=0.7, linestyle=":", label=label)
        axes.set_yscale("symlog", linthresh=0.1, linscale=0.5)
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.set_ylim(bottom=-0.02)
        way = "below" if metric.more_is_better else "above"
        axes.set(xlabel="Search time (s)", ylabel=f"{metric.label} {way} {best:.4g} (%)")
        axes.set_title(style.literal(title))
        figure.legend(loc="outside lower center", ncols=3)
        axes.grid(True)
    return figure
