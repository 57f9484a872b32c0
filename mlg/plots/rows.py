"""Rows of ``results.csv``, as tables and figures read them."""

from typing import Any

Row = dict[str, Any]


def only_bounded(row: Row, rate: str = "sep") -> bool:
    """Whether a rate cannot be told from zero, so that its upper limit stands in for it."""
    return not (row[f"{rate}_low"] or row.get("errors"))
