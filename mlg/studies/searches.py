"""The searches for a target within finished rows, as tables and figures show them."""

from collections.abc import Callable, Mapping, Sequence

from mlg.studies import differences
from mlg.studies.metrics import METRICS
from mlg.studies.rows import MOVED, Row, as_shown, axis_label, entry_label, grouped, versus
from mlg.studies.targets import AXES


def level_of(axis: str) -> str:
    """The column whose level a sweep along ``axis`` searches."""
    return axis if axis in AXES else "snr_db"


def one_row_each(
    rows: list[Row], axis_of: Callable[[Row], str], settings: Sequence[str] = ()
) -> list[Row]:
    """A run repeats a search's columns in each row of its curve. Here its level is cleared."""
    cleared = []
    for row in rows:
        level = level_of(axis_of(row))
        cleared.append(as_shown(row) | dict.fromkeys([level, MOVED.get(level, level), "sir_db"]))
    apart = [key for key in differences.keys(cleared, settings, None) if key != "method"]
    return [curve[0] for curve in grouped(cleared, apart)]


def heading(rows: list[Row], metric: str, level: str) -> str:
    """What the rows' searches were for, as in "SNR for a BLER of 0.1"."""
    name = axis_label(level).removesuffix(" (dB)")
    return f"{name} for a {METRICS[metric].label} of {rows[0]['target']:g}"


def with_baselines(rows: list[Row], labels: Mapping[str, str]) -> list[Row]:
    """Each names what its gain is over, which is the latest baseline up to it."""
    named, baseline = [], rows[0]
    for row in rows:
        baseline = row if is_baseline(row) else baseline
        named.append(versus(row, entry_label(baseline, rows, labels)))
    return named


def is_baseline(row: Row) -> bool:
    return bool(row["gain_db"] == row["gain_db_low"] == row["gain_db_high"] == 0)
