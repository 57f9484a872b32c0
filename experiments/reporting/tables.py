"""Merged results as a Markdown table, with a line for each row."""

import re

from mlg.studies.metrics import METRICS, QUANTITIES
from mlg.studies.rows import Row, text

from . import printing


def markdown(rows: list[Row], keys: list[str], metrics: list[str]) -> str:
    labels = [METRICS[x].label if x in METRICS else QUANTITIES[x].axis_label for x in metrics]
    header = [cell for label in labels for cell in (label, "low", "high")]
    body = [[cell for name in metrics for cell in _values(row, name)] for row in rows]
    are_means = any(row.get(f"{name}_std") for row in rows for name in metrics)
    return _table(rows, [*keys, "seeds"] if are_means else keys, header, body)


def means(rows: list[Row], keys: list[str], metrics: list[str]) -> str:
    """For means over seeds: each with its limits, and with the spread of the seeds."""
    header, body = ["seeds"], [[str(row.get("seeds") or 1)] for row in rows]
    for name in metrics:
        header += [f"mean {METRICS[name].label}", "low", "high", *printing.SPREAD]
        for row, cells in zip(rows, body, strict=True):
            cells += [*_values(row, name), *printing.spread(row, name)]
    return _table(rows, keys, header, body)


def _table(rows: list[Row], keys: list[str], header: list[str], body: list[list[str]]) -> str:
    """The columns ``keys`` go before those of the header and the body."""
    names = keys
    if all(row.get("receiver") for row in rows):
        names = ["receiver" if key == "detector" else key for key in keys]
    lines = [names + header, ["---"] * len(keys + header)]
    lines += [[text(row.get(key)) for key in keys] + x for row, x in zip(rows, body, strict=True)]
    return "".join(f"| {' | '.join(map(escaped, line))} |\n" for line in lines)


def _values(row: Row, metric: str) -> list[str]:
    if row.get(metric) is None:
        return [""] * 3
    low, high = row[f"{metric}_low"], row[f"{metric}_high"]
    if metric not in METRICS:
        return ["" if x is None else f"{x:.5g}" for x in (row[metric], low, high)]
    return [
        printing.rate(row, metric).partition(" ")[0],
        f"{low:.5g}" if low or METRICS[metric].more_is_better else "",
        f"{high:.5g}",
    ]


def escaped(cell: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$&~#])", r"\\\1", " ".join(cell.split()))
