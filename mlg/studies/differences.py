"""What sets rows apart, so that tables and legends show that and no more.

``settings`` names further columns to consider, such as the config keys that differ between runs.
"""

from collections.abc import Mapping, Sequence

from mlg.studies.rows import (
    MOVED,
    POINT,
    SHAPES,
    Row,
    detector_label,
    further_settings,
    grouped,
    phrase,
    title,
)

_NAMES = ("experiment", "scenario", "constellation", "channel", "detector", "method", "run")
_METHODS = {"monte_carlo": "Monte Carlo", "quadrature": "numerical integration"}
_AXES = ("ebn0_db", "sir_db", "inr_db", "snr_db", "m", "pilots", "order")


def point(rows: list[Row]) -> list[str]:
    """The columns that give the operating point."""
    return list(dict.fromkeys([*POINT, *(key for row in rows for key in further_settings(row))]))


def axis(rows: list[Row], settings: Sequence[str] = (), swept: str = "") -> str | None:
    """The column to plot against: the one that the runs swept, or else the one with most values.

    SNR, INR and SIR move together, and the one that was swept is the one that rises.
    """
    offered = dict.fromkeys((*_AXES, *point(rows)[len(POINT) :], *settings))
    numeric = [k for k in offered if all(type(row.get(k)) in (int, float) for row in rows)]
    values = {key: list(dict.fromkeys(row[key] for row in rows)) for key in numeric}

    def rank(key: str) -> tuple[bool, int, bool, bool]:
        return key == swept, len(values[key]), values[key][0] < values[key][1], key != "sir_db"

    return max((key for key in numeric if len(values[key]) > 1), key=rank, default=None)


def keys(rows: list[Row], settings: Sequence[str], along: str | None) -> list[str]:
    """The columns and settings that differ.

    One that is merely absent from some rows, as a model's own settings are from another's,
    counts only if nothing else tells those rows apart.
    """
    if along and any(row.get(along) is None for row in rows):
        along = None  # it then implies nothing about the rows that lack it
    # Any two of SNR, INR and SIR give the third, and the SNR follows Eb/N0.
    implied = {MOVED.get(along), "sir_db"} - {along}
    columns = ("experiment", "scenario", *point(rows), "pilots", "detector", "method", "seed")
    offered = [key for key in dict.fromkeys((*columns, *settings)) if key not in implied]
    chosen = [key for key in offered if len({row.get(key) for row in rows} - {None}) > 1]
    chosen = [key for key in chosen if key == along or not _follows(rows, key, along)]
    for key in offered:
        if len(grouped(rows, [*chosen, key])) > len(grouped(rows, chosen)):
            chosen.append(key)
    return [key for key in offered if key in chosen]


def _follows(rows: list[Row], key: str, along: str | None) -> bool:
    """Whether a level moves with the axis within a run, as the INR does at a fixed pulse INR."""
    if along is None or not key.endswith("inr_db"):
        return False
    runs, points, levels = (len(grouped(rows, ["run", *more])) for more in ([], [along], [key]))
    return levels > runs and len(grouped(rows, ["run", along, key])) == points


def shared_title(
    rows: list[Row], labels: Mapping[str, str] | None = None, along: str | None = None
) -> str:
    """What all the rows have in common, apart from the axis."""
    shared = {
        key: rows[0].get(key) if len({row.get(key) for row in rows}) == 1 else None
        for key in (*point(rows), "detector")
    }
    shared["settings"] = " ".join(point(rows)[len(POINT) :])
    detector = shared["detector"] and detector_label(rows[0], labels)
    return ", ".join(filter(None, [detector, title(shared, along)]))


def legend_entry(
    row: Row, apart: list[str], labels: Mapping[str, str] | None = None, or_detector: bool = True
) -> str:
    """What sets a row apart. If nothing does, that is its detector's label, or else empty."""
    if "scenario" in apart:  # it stands for its operating point
        apart = [key for key in apart if key not in point([row])]
    known = {**SHAPES, **_METHODS, **(labels or {})}
    named = {key: known.get(row.get(key, ""), str(row.get(key))) for key in _NAMES}
    named["detector"] = detector_label(row, labels)
    parts = [named.get(key) or phrase(key, row[key]) for key in apart if row.get(key) is not None]
    return ", ".join(parts) or (named["detector"] if or_detector else "")
