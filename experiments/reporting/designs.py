"""Designs beside QAM on the terminal: on average, and in each condition that they were made for."""

import itertools
import statistics

from mlg.studies.metrics import METRICS, present
from mlg.studies.rows import Row, phrase

from ..running.terminal import table
from .printing import rate

DIFFERENCE = "condition_difference_from_qam"  # in the objective, in one row's condition


def beside_qam(title: str, entries: dict[str, list[Row]], qam: list[Row], note: str) -> None:
    """Designs' metrics, as means over their rows, and a plain word wherever QAM is better."""
    metrics = present(next(iter(entries.values())))
    means = {label: _mean(rows) for label, rows in entries.items()}
    rival = {"QAM": _mean(qam)} if qam else {}
    body = [[label, *(rate(row, m) for m in metrics)] for label, row in (means | rival).items()]
    table(title, ["", *(METRICS[name].axis_label for name in metrics)], body, note)
    for (label, own), other, name in itertools.product(means.items(), rival.values(), metrics):
        if own.get(name) is None:
            continue
        lower, higher = (own, other) if METRICS[name].more_is_better else (other, own)
        if lower[f"{name}_high"] < higher[f"{name}_low"]:
            values = f"{other[name]:.4g} against {own[name]:.4g}"
            print(f"QAM is better than the {label} design in {METRICS[name].label}: {values}.")


def by_condition(
    label: str, rows: list[Row], qam: list[Row], conditions: list[Row], objective: str
) -> None:
    """A line for each condition, and a plain word on those in which the design loses to QAM."""
    metric = METRICS[objective]
    names = [", ".join(phrase(*setting) for setting in each.items()) for each in conditions]
    heading = f"{metric.axis_label} in each condition"
    body = [[name, rate(row, objective)] for name, row in zip(names, rows, strict=True)]
    if not qam:
        table(heading, ["", label], body)
        return
    losses = [name for name, row in zip(names, rows, strict=True) if _loses(row, objective)]
    for line, row, rival in zip(body, rows, qam, strict=True):
        verdict = "loses" if line[0] in losses else ""
        line += [rate(rival, objective), _difference(row), verdict]
    table(heading, ["", label, "QAM", "difference", ""], body, "QAM has the same detector.")
    if losses:
        print(f"The {label} design loses to QAM in {metric.label} at: {'; '.join(losses)}.")
    else:
        print(f"In no condition is the {label} design clearly worse than QAM in {metric.label}.")


def _difference(row: Row) -> str:
    return f"{row[DIFFERENCE]:+.3g} ± {row[f'{DIFFERENCE}_high'] - row[DIFFERENCE]:.2g}"


def _loses(row: Row, objective: str) -> bool:
    """Whether the whole interval of the difference is on QAM's side."""
    if METRICS[objective].more_is_better:
        return bool(row[f"{DIFFERENCE}_high"] < 0)
    return bool(row[f"{DIFFERENCE}_low"] > 0)


def _mean(rows: list[Row]) -> Row:
    columns = (name + end for name in present(rows) for end in ("", "_low", "_high"))
    return rows[0] | {column: statistics.fmean(row[column] for row in rows) for column in columns}
