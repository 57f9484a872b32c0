"""What sets merged rows apart, so that tables and legends show that and no more."""

from typing import Any

from mlg.experiments.building import points
from mlg.plots.rows import Row, grouped

AXES = points.AXES | {"pilots": "Pilots", "order": "Order"}
POINT = ("constellation", "order", "channel", "phase", "snr_db", "inr_db", "sir_db", "m")
_COLUMNS = ("experiment", "scenario", *POINT, "pilots", "detector", "method", "seed")


def axis(rows: list[Row], settings: list[str], swept: str) -> str | None:
    """The column to plot against: the one that the runs swept, or else the one with most values."""
    numeric = [k for k in (*AXES, *settings) if all(type(r.get(k)) in (int, float) for r in rows)]
    counts = {key: len({row[key] for row in rows}) for key in numeric}
    usable = [key for key in numeric if counts[key] > 1]
    return max(usable, key=lambda k: (k == swept, counts[k], k != "sir_db"), default=None)


def keys(rows: list[Row], settings: list[str], along: str | None) -> list[str]:
    """The columns and settings that differ.

    One that is merely absent from some rows, as a model's own settings are from another's,
    counts only if nothing else tells those rows apart.
    """
    # Any two of SNR, INR and SIR give the third.
    implied = "inr_db" if along == "sir_db" else "sir_db"
    offered = [key for key in dict.fromkeys((*_COLUMNS, *settings)) if key != implied]
    chosen = [key for key in offered if len({row.get(key) for row in rows} - {None}) > 1]
    for key in offered:
        if len(grouped(rows, [*chosen, key])) > len(grouped(rows, chosen)):
            chosen.append(key)
    return [key for key in offered if key in chosen]


def without_repeats(rows: list[Row], settings: list[str]) -> list[Row]:
    """Every training run scores exact ML too, which the training settings do not touch."""
    untouched = {k: None for k in settings if not k.startswith(("channel.", "constellation."))}
    kept, seen = [], set()
    for row in rows:
        if (row["experiment"], row["detector"]) == ("train", "ml"):
            row = row | untouched
            if (content := tuple(value for key, value in row.items() if key != "run")) in seen:
                continue
            seen.add(content)
        kept.append(row)
    return kept


def cell(value: Any) -> str:
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
