"""Merged results as a Markdown table, with a line for each row."""

import re

from mlg.studies.metrics import METRICS
from mlg.studies.rows import Row, text

from . import printing


def markdown(rows: list[Row], keys: list[str], metrics: list[str], problems: list[str]) -> str:
    lines = [[_markdown(cell) for cell in line] for line in _cells(rows, keys, metrics)]
    lines.insert(1, ["---"] * len(lines[0]))
    table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    listed = "".join(f"\n- {_markdown(problem)}" for problem in problems)
    return table + (f"\nNot included:\n{listed}\n" if problems else "")


def _cells(rows: list[Row], keys: list[str], metrics: list[str]) -> list[list[str]]:
    header = [cell for name in metrics for cell in (METRICS[name].label, "low", "high")]
    body = [
        [text(row.get(key)) for key in keys] + [x for name in metrics for x in _values(row, name)]
        for row in rows
    ]
    if all(row.get("receiver") for row in rows):
        keys = ["receiver" if key == "detector" else key for key in keys]
    return [keys + header, *body]


def _values(row: Row, metric: str) -> list[str]:
    if row.get(metric) is None:
        return [""] * 3
    low, high = row[f"{metric}_low"], row[f"{metric}_high"]
    return [
        printing.rate(row, metric).partition(" ")[0],
        f"{low:.5g}" if low else "",
        f"{high:.5g}",
    ]


def _markdown(cell: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$&~#])", r"\\\1", " ".join(cell.split()))
