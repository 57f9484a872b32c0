"""The stored formats: JSON records of runs and sweeps, and tidy CSV tables."""

import contextlib
import csv
import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from mlg.files.storage import atomic, decode
from mlg.validation import InputError

FORMAT_VERSION = 1
RUN, FAILURE, SWEEP, UNFINISHED = "run.json", "failed.json", "sweep.json", "unfinished.json"
_TEXT = {
    *("run", "experiment", "scenario", "constellation", "channel", "detector", "method"),
    *("bit_order", "settings", "receiver"),
}
_CONSTELLATION_HEADER = b"i,q"
_FORMULA = ("=", "+", "-", "@", "'")


def write(path: Path, record: dict[str, Any]) -> None:
    with atomic(path) as draft:
        text = json.dumps({"format_version": FORMAT_VERSION} | record, indent=2)
        draft.write_text(text + "\n", encoding="utf-8")


def read(path: Path, *required: str) -> dict[str, Any]:
    try:
        record = dict(json.loads(decode(path.read_bytes())))
        newer = record["format_version"] > FORMAT_VERSION
        if not newer and not record.keys() >= set(required):
            raise KeyError
    except (OSError, ValueError, TypeError, KeyError):
        raise InputError(f"{path} is damaged; run that job again") from None
    if newer:
        raise InputError(f"{path} has format version {record['format_version']}; upgrade mlg")
    return record


def write_table(path: Path, rows: list[dict[str, Any]]) -> None:
    with writing_table(path, _columns(rows)) as add:
        for row in rows:
            add(row)


@contextlib.contextmanager
def writing_table(path: Path, columns: Sequence[str]) -> Iterator[Callable[[dict[str, Any]], None]]:
    """It gives a function that adds a row, for a table that is too long to hold."""
    with atomic(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        yield lambda row: writer.writerow({key: _inert(cell) for key, cell in row.items()})


def checksum(path: Path) -> str:
    """Of a table's text, whatever its encoding and line ends have become on the way."""
    return hashlib.sha256("\n".join(_lines(path)).encode()).hexdigest()


def is_table(path: Path) -> bool:
    """Whether a run's file is a table of results. A constellation is a CSV file too."""
    if path.suffix != ".csv" or not path.is_file():
        return False
    with path.open("rb") as file:
        return not file.readline().startswith(_CONSTELLATION_HEADER)


def read_results(
    folder: Path, record: dict[str, Any], name: str = "results"
) -> list[dict[str, Any]]:
    """A run's ``results.csv`` or another of its tables, provided that it is what the run wrote.

    A spreadsheet rounds numbers when it saves them, so an edited table cannot be trusted.
    """
    path = folder / f"{name}.csv"
    # Before 0.5, only results.csv had a checksum.
    is_checked = name == "results" or f"{name}_checksum" in record
    if not path.is_file() or (is_checked and checksum(path) != record.get(f"{name}_checksum")):
        raise InputError(f"{path} was removed or edited after its run; run that job again")
    rows = [{k: _value(k, cell) for k, cell in row.items()} for row in csv.DictReader(_lines(path))]
    header = list(rows[0]) if rows else []
    if "settings" not in header and {"m", "detector"} <= {*header}:
        # Before 0.3, a channel's further settings were known by their place.
        between = header[header.index("m") + 1 : header.index("detector")]
        if names := " ".join(key for key in between if key != "pulse_inr_db"):
            rows = [row | {"settings": names} for row in rows]
    for row in (row for row in rows if row.get("bler") is not None and "order" in row):
        # Before 0.3, the bits met the interleaver in the order of the label.
        row.setdefault("bit_order", " ".join(map(str, range(row["order"].bit_length() - 1))))
    return rows


def _columns(rows: list[dict[str, Any]]) -> list[str]:
    """Those of all rows. The settings of every channel stay ahead of the detector."""
    headers = [list(keys) for keys in dict.fromkeys(tuple(row) for row in rows)]
    leading = [k for own in headers if "detector" in own for k in own[: own.index("detector")]]
    return list(dict.fromkeys([*leading, *(key for own in headers for key in own)]))


def _lines(path: Path) -> list[str]:
    return [line for line in decode(path.read_bytes()).splitlines() if line]


def _inert(cell: Any) -> Any:
    """Keep a spreadsheet from reading text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA) else cell


def _value(column: str, cell: str) -> Any:
    if cell and column not in _TEXT:
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                return kind(cell)
    return cell.removeprefix("'") or None
