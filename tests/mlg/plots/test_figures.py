import warnings

import pytest

import mlg
from mlg.experiments.reporting import figures
from mlg.plots import rankings, style

NAMES = ["mlg", "cai", "euclidean", "ml", "clipped", "blanking", "mixture", "wiener", "mine"]


def rows_of(names):
    shared = {"experiment": "compare", "run": "a", "constellation": "qam", "order": 16}
    shared |= {"channel": "nakagami", "method": "monte_carlo", "snr_db": 20, "m": 2}
    return [
        shared
        | {"detector": name, "inr_db": 20 - sir, "sir_db": sir}
        | {"sep": 0.01, "sep_low": 1e-5, "sep_high": 0.9}
        for name in names
        for sir in range(6)
    ]


def colours(names):
    handles, labels = mlg.plots.curves(rows_of(names)).axes[0].get_legend_handles_labels()
    return {label: line.get_color() for label, line in zip(labels, handles, strict=True)}


def test_a_detector_keeps_its_colour():
    every = colours(NAMES)
    assert len(set(every.values())) == len(NAMES)
    assert colours(["mine", "wiener", "cai"]).items() < every.items()


def test_nine_curves_share_two_figures_and_no_legend_covers_a_bar():
    drawn = [figure for _, figure in figures.draw(rows_of(NAMES), [], {"a": "sir_db"})]
    assert [len(figure.axes[0].get_legend().texts) for figure in drawn] == [5, 4]
    for figure in drawn:
        (axes,) = figure.axes
        legend = axes.get_legend().get_window_extent()
        assert 0 <= legend.y0 < legend.y1 < axes.xaxis.label.get_window_extent().y0


@pytest.mark.parametrize("title", ["A title of many words, " * 9, "W" * 150])
def test_a_long_title_stays_within_the_figure(title):
    with style.figure(4, 3) as panels:
        panels.suptitle(title)
        for axes in panels.subplots(1, 2):
            axes.set_title(title[:60])
    dots = rankings.dots([("a long label " * 4, rows_of(["ml"])[0])], title)
    for figure in (panels, dots):
        for text in (*figure.texts, *(axes.title for axes in figure.axes)):
            box = text.get_window_extent()
            assert 0 <= box.x0 < box.x1 <= figure.bbox.x1
    assert (
        not panels.axes[0]
        .title.get_window_extent()
        .overlaps(panels.axes[1].title.get_window_extent())
    )


def test_a_sweep_says_each_thing_once():
    class Fussy(mlg.EuclideanDetector):
        def __init__(self, *given):
            super().__init__(*given)
            warnings.warn("failed to fit", stacklevel=1)

    with pytest.warns(UserWarning, match="failed to fit") as notes:
        mlg.compare(mlg.Constellation.qam(4), mlg.AWGNChannel(9), [Fussy], values=[1, 2, 3])
    assert len(notes) == 1
