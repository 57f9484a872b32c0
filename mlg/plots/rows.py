"""Rows of ``results.csv``, as tables and figures read them."""

from collections.abc import Sequence
from typing import Any

Row = dict[str, Any]


def grouped(rows: list[Row], by: Sequence[str]) -> list[list[Row]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row.get(key) for key in by), []).append(row)
    return list(groups.values())


def only_bounded(row: Row, rate: str = "sep") -> bool:
    """Whether a rate cannot be told from zero, so that its upper limit stands in for it."""
    return not (row[f"{rate}_low"] or row.get("errors"))
