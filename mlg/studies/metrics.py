"""What can be measured. Metric x has the columns x, x_low and x_high."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from mlg import limits
from mlg.limits import InputError


class Metric(NamedTuple):
    """``errors`` is the column that counts an error rate's errors. A rate in bits has none."""

    label: str
    errors: str | None = None

    @property
    def in_bits(self) -> bool:
        return self.errors is None

    @property
    def axis_label(self) -> str:
        return self.label + " (bits/symbol)" * self.in_bits


METRICS = {
    "sep": Metric("SEP", "errors"),
    "ber": Metric("BER", "errors"),
    "mi": Metric("MI"),
    "gmi": Metric("GMI"),
    "bler": Metric("BLER", "block_errors"),
}


def checked(metrics: str | Iterable[str] | None) -> list[str]:
    """None stands for the SEP, which always brings the BER along."""
    names = ["sep"] if metrics is None else [metrics] if isinstance(metrics, str) else list(metrics)
    if not 0 < len({limits.choice("metric", name, METRICS) for name in names}) == len(names):
        raise InputError(f"list each metric once, out of {', '.join(METRICS)}")
    return names


def present(rows: list[dict[str, Any]]) -> list[str]:
    return [name for name in METRICS if any(row.get(name) is not None for row in rows)]


def only_bounded(row: dict[str, Any], metric: str = "sep") -> bool:
    """Whether an error rate cannot be told from zero, so that its upper limit is shown instead."""
    errors = METRICS[metric].errors
    return errors is not None and not (row[f"{metric}_low"] or row.get(errors))


def is_sampled(row: dict[str, Any], metric: str) -> bool:
    """Whatever the row's method, blocks are always counted, and the MI is always integrated."""
    return metric == "bler" or (metric != "mi" and row["method"] == "monte_carlo")
