"""From a CSV or text file, as people write them, to rows of cells."""

import cmath
import csv
import re
from typing import NamedTuple

from mlg.limits import ORDER_RANGE, InputError

_UNSIGNED = r"(?:\d{1,40}(?:\.\d{0,60}|,\d{1,60})?|\.\d{1,60})(?:[eEdD][+-]?\d{1,4})?"
_REAL = re.compile(rf"[+-]?{_UNSIGNED}")
_COMPLEX = re.compile(rf"\(?(?:({_REAL.pattern})(?=[+-]))?([+-]?)({_UNSIGNED})?\*?[ijIJ]\)?")
_SPACED_COMPLEX = re.compile(rf"(?<=[\d.]) {{0,9}}([+-]) {{0,9}}(?=(?:{_UNSIGNED})?\*?[ijIJ]\b)")
_SHEET_ERROR = re.compile(r'(?:^|[\s,;"])(#(?:N/[AV]|[A-Z/0¡]{3,12}[!?]))(?:$|[\s,;"])')
_MAX_LINES, _MAX_LINE = 2 * ORDER_RANGE[1], 10**5


class Row(NamedTuple):
    where: str  # such as "line 3"
    cells: list[str]


class Table(NamedTuple):
    """``headings`` are the lines above the data, likeliest header first: any may be a title."""

    headings: list[Row]
    rows: list[Row]


def parse(text: str) -> Table:
    lines: list[tuple[int, str]] = []
    comments = []
    for count, raw in enumerate(text.splitlines(), 1):
        line = raw.replace("−", "-").replace("\xa0", " ").strip("\x1a \t")
        if error := _SHEET_ERROR.search(line):  # it would pass for a comment
            raise InputError(f"line {count}: expected a finite number, found {error[1]!r}")
        if line.lstrip('"').startswith(("#", "%")):
            comments.append((count, line.lstrip('"#% ')[:1000]))
        elif line.strip(',;|" \t') and not line.lower().startswith("sep="):
            if len(lines) >= _MAX_LINES or len(line) > _MAX_LINE:
                raise InputError(
                    f"line {count}: expected one point a line, {ORDER_RANGE[1]} at most"
                )
            lines.append((count, re.split(r"\s[#%]", line)[0]))
    if not lines:
        raise InputError("it holds no points; write one i,q pair a line")
    # The delimiter under which most lines are numbers. This also settles decimal commas.
    sample = [line for _, line in lines[-50:]]
    marks = [mark for mark in ";|\t," if any(mark in line for line in sample)] + [" "]
    mark = max(marks, key=lambda mark: sum(_numeric(_cells(line, mark)) for line in sample))
    rows = [Row(f"line {count}", _cells(line, mark)) for count, line in lines]
    first = next(
        (n for n, row in enumerate(rows) if _is_data(row.cells, len(rows[-1].cells))), None
    )
    if first is None:
        raise InputError(f"{rows[-1].where}: expected numbers, found {lines[-1][1][:40]!r}")
    _check_decimal_marks(rows[first:])
    above = [entry for entry in comments if entry[0] < lines[first][0]]
    headings = [
        Row(f"line {count}", _cells(line, next((m for m in ";|\t," if m in line), " ")))
        for count, line in [*above[-20:], *lines[:first]][::-1]
    ]
    return Table(headings, rows[first:])


def number(where: str, cell: str) -> complex:
    """A real number, or a complex one such as 1+2j, 1 + 2i or (1+2j)."""
    text = re.sub("[dD]", "e", cell.replace(",", ".").replace(" ", ""))
    parts = _COMPLEX.fullmatch(text)
    if _REAL.fullmatch(text) and " " not in cell:
        value = complex(float(text))
    elif parts:
        value = complex(float(parts[1] or 0), float(parts[2] + (parts[3] or "1")))
    if not (parts or _REAL.fullmatch(cell)) or not cmath.isfinite(value):
        raise InputError(f"{where}: expected a finite number, found {cell[:30]!r}")
    return value


def is_complex(cell: str) -> bool:
    return _COMPLEX.fullmatch(cell.replace(" ", "")) is not None


def _cells(line: str, mark: str) -> list[str]:
    line = _SPACED_COMPLEX.sub(r"\1", line)
    cells = (
        line.split()
        if mark == " "
        else next(csv.reader([line], delimiter=mark, skipinitialspace=True))
    )
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    # Spreadsheets pad rows with empty cells, and aligned text has runs of tabs.
    while cells and not cells[-1]:
        cells.pop()
    while cells and not cells[0]:
        cells.pop(0)
    return [cell for cell in cells if cell] if mark == "\t" else cells


def _numeric(cells: list[str]) -> bool:
    return bool(cells) and all(_REAL.fullmatch(cell) or is_complex(cell) for cell in cells)


def _is_data(cells: list[str], width: int) -> bool:
    """A damaged first row must count as data, or it would be skipped as a title."""
    numbers = [
        cell for cell in cells if _REAL.fullmatch(cell) or (is_complex(cell) and len(cell) > 1)
    ]
    words = re.search("[a-z]{3}", re.sub("nan|inf|n/a", "", " ".join(cells).lower()))
    titled = words and (
        len(cells) != width or any(x.upper() in ("QAM", "PSK", "PAM", "APSK") for x in cells)
    )
    return not titled and (
        bool(numbers) or any(x.lower().lstrip("+-") in ("nan", "inf") for x in cells)
    )


def _check_decimal_marks(rows: list[Row]) -> None:
    commas, points = ([row for row in rows if mark in "".join(row.cells)] for mark in ",.")
    if commas and points:
        raise InputError(f"{commas[0].where}: numbers have both ',' and '.'; keep one decimal mark")
