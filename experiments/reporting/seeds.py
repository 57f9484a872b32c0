"""The means of merged rows over their seeds."""

from collections.abc import Callable

from mlg.studies.rows import Row, grouped
from mlg.studies.seeds import mean_over_seeds

_ENDINGS = ("", "_low", "_high", "_std", "_min", "_max")


def averaged(rows: list[Row], keys: list[str], confidence: Callable[[Row], float]) -> list[Row]:
    """Rows that differ only in their seed become one. ``keys`` are the columns that differ."""
    found = []
    for alike in grouped(rows, [key for key in keys if key != "seed"]):
        # A run that was repeated with the same seed says nothing more about the spread.
        independent = [same[0] for same in grouped(alike, ["seed"])]
        # Means over seed, seed + 1, … share trainings with each other.
        are_means = any(column.endswith("_std") and row[column] for row in alike for column in row)
        if len(independent) == 1 or are_means:
            found += alike
        else:
            found.append(mean_over_seeds(independent, confidence(alike[0])))
    return found


def summary(means: list[Row], keys: list[str]) -> list[Row]:
    """The rows of ``means.csv``: what sets each apart, and then all that has limits."""
    columns = dict.fromkeys(column for row in means for column in row)
    measured = [x for x in columns if any(row.get(f"{x}_low") is not None for row in means)]
    leading = list(dict.fromkeys([*keys, "detector"]))
    return [
        {key: row.get(key) for key in leading}
        | {"seeds": row.get("seeds") or 1}
        | {name + ending: row.get(name + ending) for name in measured for ending in _ENDINGS}
        for row in means
    ]
