"""Designs away from the point that they were made for."""

from mlg.plots import lines
from mlg.studies.metrics import METRICS
from mlg.studies.rows import Row

from ..running.run import Run


def publish(
    out: Run, rows: list[Row], axis: str, title: str, name: str = "sweep", metric: str = "sep"
) -> None:
    """Each constellation along the axis, as a table and a figure."""
    series = lines.series_of(out.results(rows, name), axis)
    for label, own in series:
        out.tensorboard.curve(f"{label},{own[0]['detector']}".replace(" ", "_"), own, axis)
    scale = "linear" if METRICS[metric].more_is_better else "log"
    out.figure(name, lines.of_metric(series, lines.Frame(axis, title), metric, scale))
