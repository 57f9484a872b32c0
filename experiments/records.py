"""The stored formats: JSON records of runs and sweeps, and tidy CSV tables."""

import csv
import io
import json
import math
from pathlib import Path
from typing import Any

from mlg.limits import InputError
from mlg.storage import atomic, decode

FORMAT_VERSION = 1
RUN, FAILURE, SWEEP = "run.json", "failed.json", "sweep.json"
_TEXT = {"run", "experiment", "scenario", "constellation", "channel", "phase", "detector", "method"}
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
    with atomic(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        columns = list(dict.fromkeys(key for row in rows for key in row))
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: _inert(cell) for key, cell in row.items()} for row in rows)


def read_table(path: Path) -> list[dict[str, Any]]:
    """Read a table back, also after a spreadsheet has saved it."""
    lines = io.StringIO(decode(path.read_bytes()), newline="").readlines()
    start = next((n for n, line in enumerate(lines) if line.strip() and line[:4] != "sep="), 0)
    delimiter = max(",;\t", key="".join(lines[start : start + 1]).count)
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    header, rows = [name.strip().lower() for name in next(reader, [])], []
    for cells in filter(lambda cells: "".join(cells).strip(), reader):
        where = f"{path}, line {start + reader.line_num}"
        if len(cells) != len(header):
            raise InputError(f"{where}: expected {len(header)} values; run that job again")
        pairs = zip(header, cells, strict=True)
        rows.append({name: _value(where, name, cell.strip()) for name, cell in pairs if name})
    return rows


def _inert(cell: Any) -> Any:
    """Keep a spreadsheet from reading text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA) else cell


def _value(where: str, column: str, cell: str) -> Any:
    if not cell or column in _TEXT:
        return cell.removeprefix("'") or None
    for kind in (int, float):
        try:
            if not math.isnan(number := kind(cell.replace(",", ".").replace("−", "-"))):
                return number
        except ValueError:
            continue
    raise InputError(f"{where}: {column} must be a number, not {cell[:30]!r}; run that job again")
