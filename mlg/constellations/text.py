"""From a CSV or text file, as people write them, to rows of cells."""

import csv
import itertools
import re
from typing import NamedTuple

from mlg.constellations.cells import UNSIGNED, is_complex, is_real
from mlg.validation import ORDER_RANGE, InputError

_SPACED_COMPLEX = re.compile(rf"(?<=[\d.]) {{0,9}}([+-]) {{0,9}}(?=(?:{UNSIGNED})?\*?[ijIJ]\b)")
_SHEET_ERROR = re.compile(r'(?:^|[\s,;"])(#(?:N/[AV]|[A-Z/0¡]{3,12}[!?]))(?:$|[\s,;"])')
_BRACKETED_BITS = re.compile(r"\[ ?([01](?:[ ,]{0,2}[01]){0,63}) ?\]")
# As Python, NumPy and MATLAB print or assign an array: x = np.array([…])
_LIST = re.compile(r"(?:\w{1,60} ?= ?)?(?:[\w.]{0,20}array\()?\[(.*)\]\)?;?", re.DOTALL)
_PAIR = re.compile(r"[\[(]([^\[\]()]*)[\])],?")
_MAX_LINES, _MAX_LINE = 2 * ORDER_RANGE[1], 10**5

Lines = list[tuple[int, str]]


class Row(NamedTuple):
    where: str  # such as "line 3"
    cells: list[str]
    comment: bool = False


class Table(NamedTuple):
    """``headings`` are the lines above the data, likeliest header first: any may be a title."""

    headings: list[Row]
    rows: list[Row]


def parse(text: str) -> Table:
    lines, comments = _lines(text)
    if listing := _listed(lines):
        return Table([], listing)
    lines = [(count, _without_brackets(line)) for count, line in lines]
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
    # Leading empty cells are dropped, which must not slide values under the wrong names.
    named = first and len(rows[first - 1].cells) > len(rows[first].cells)
    if named and _indent(lines[first][1], mark) > _indent(lines[first - 1][1], mark):
        raise InputError(
            f"{rows[first].where}: the first value is missing; fill or remove its column"
        )
    above = [entry for entry in comments if entry[0] < lines[first][0]]
    headings = [_heading(*entry, comment=True) for entry in above[-20:]]
    headings += [_heading(*entry, comment=False) for entry in lines[:first]]
    return Table(headings[::-1], rows[first:])


def _lines(text: str) -> tuple[Lines, Lines]:
    """The lines with content, and the comments, each with its number."""
    lines: Lines = []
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
            lines.append((count, re.split(r"\s[#%]", line)[0].rstrip()))
    if not lines:
        raise InputError("it holds no points; write one i,q pair a line")
    return lines, comments


def _listed(lines: Lines) -> list[Row]:
    """The rows of a file that is one bracketed list; none if it is not."""
    whole = _LIST.fullmatch("\n".join(line for _, line in lines))
    depths = itertools.accumulate((m == "[") - (m == "]") for m in whole[1]) if whole else []
    if not whole or min(depths, default=0) < 0:
        return []
    rows = []
    for (count, _), line in zip(lines, whole[1].split("\n"), strict=True):
        nested = not _PAIR.sub("", line).strip()
        for part in _PAIR.findall(line) if nested else line.split(";"):
            if texts := _cells(part.replace(",", " "), " "):
                rows.append(Row(f"line {count}", texts))
    # A long list of complex numbers wraps anywhere. Beside a real column, it is a table.
    tabular = len(rows) > 1 and any(all(is_real(row.cells[k]) for row in rows) for k in (0, -1))
    if not tabular and any(is_complex(text) for row in rows for text in row.cells):
        return [Row(row.where, [text]) for row in rows for text in row.cells]
    return rows


def _without_brackets(line: str) -> str:
    """Take them off a whole row, as in (2, 1), or off a label, as in [0 1]."""
    if whole := _PAIR.fullmatch(line):
        return whole[1].strip() or line
    return _BRACKETED_BITS.sub(lambda bits: re.sub("[ ,]", "", bits[1]), line)


def _heading(count: int, line: str, comment: bool) -> Row:
    mark = next((mark for mark in ";|\t," if mark in line), " ")
    return Row(f"line {count}", _cells(line, mark), comment)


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


def _indent(line: str, mark: str) -> int:
    return len(line) - len(line.lstrip(mark))


def _numeric(cells: list[str]) -> bool:
    return bool(cells) and all(is_real(cell) or is_complex(cell) for cell in cells)


def _is_data(cells: list[str], width: int) -> bool:
    """A damaged first row must count as data, or it would be skipped as a title."""
    line = " ".join(cells).lower()
    if re.search(r"\d[ij]\b|\[ ?[+-]?\d", line) or re.fullmatch(
        r"[+-]?(nan|inf)", cells[0].lower()
    ):
        return True
    if not re.search("[a-z]{3}", re.sub("nan|inf|n/a", "", line)):
        # Without a word, only a name such as x1 or a setting such as M=16 makes a heading.
        return bool(re.search(r"(?<![a-z_\d])\d|\d\.\d", re.sub(r"[a-z] ?= ?[\d.]+", "", line)))
    titled = len(cells) != width or any(x.upper() in ("QAM", "PSK", "PAM", "APSK") for x in cells)
    return not titled and any(is_real(x) or x.lower().lstrip("+-") in ("nan", "inf") for x in cells)


def _check_decimal_marks(rows: list[Row]) -> None:
    commas, points = ([row for row in rows if mark in "".join(row.cells)] for mark in ",.")
    if commas and points:
        raise InputError(f"{commas[0].where}: numbers have both ',' and '.'; keep one decimal mark")
