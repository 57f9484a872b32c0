"""Which columns of a table are the points, and which the labels."""

import re

import numpy as np

from mlg.arrays import Complexes
from mlg.constellations.text import Row, Table, is_complex, number
from mlg.limits import InputError

_NAMES = {
    "i": "i re real inphase x realpart",
    "q": "q im imag imaginary quadrature y imaginarypart",
    "label": "label labels bits bit bitlabel gray code mapping",
    "index": "index idx id n k no nr point symbol sym unnamed0",
    "polar": "r mag magnitude abs amp amplitude radius phase angle theta phi arg",
    "weight": "p prob probability pmf",
}
_ROLES = {name: kind for kind, names in _NAMES.items() for name in names.split()}
_ADVICE = "name the columns in a header, such as i,q,label"


def interpret(table: Table) -> tuple[Complexes, list[int] | None]:
    rows = table.rows
    if len(rows) == 1 and any(map(is_complex, rows[0].cells)):
        rows = [Row(rows[0].where, [cell]) for cell in rows[0].cells]
    widths = [len(row.cells) for row in rows]
    width = max(widths[:9], key=widths.count)
    for row in rows:
        if len(row.cells) != width:
            raise InputError(f"{row.where}: expected {width} values, found {len(row.cells)}")
    columns = [[Row(row.where, [row.cells[k]]) for row in rows] for k in range(width)]
    roles = _named(table.headings, columns) or _guessed(table.headings, columns)
    by_role = dict(zip(roles, columns, strict=True))
    if "weight" in by_role and len(set(_values(by_role["weight"]))) > 1:
        raise InputError("the points have unequal probabilities; mlg needs equally likely ones")
    points = _values(by_role["i"])
    if "q" in by_role:
        for cell in by_role["i"] + by_role["q"]:
            if is_complex(cell.cells[0]):
                raise InputError(f"{cell.where}: expected real i and q, found {cell.cells[0]!r}")
        points = points + 1j * _values(by_role["q"])
    bits = [column for role, column in zip(roles, columns, strict=True) if role == "bit"]
    if bits:
        digits = np.stack([_values(column).real.astype(int) for column in bits], axis=1)
        return points, (digits @ 2 ** np.arange(len(bits))[::-1]).tolist()
    return points, _labels(by_role["label"]) if "label" in by_role else None


def _values(column: list[Row]) -> Complexes:
    return np.array([number(where, cell) for where, (cell,) in column])


def role_of(name: str) -> str:
    return _ROLES.get(re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name.lower()), "unknown")


def _named(headings: list[Row], columns: list[list[Row]]) -> list[str] | None:
    """The roles that a header gives, if one of the headings is a header."""
    width = len(columns)
    for where, names in headings:
        roles = [role_of(name) for name in names]
        if roles.count("i") == 2 and "q" in roles:  # as in i,re,im
            roles[roles.index("i")] = "index"
        if roles.count("polar") == 2 and "q" not in roles and len(roles) <= width + 2:
            raise InputError(f"{where}: these columns look polar; convert them to i and q")
        if roles.count("i") != 1 or roles.count("q") != 1:
            continue
        if len(roles) == width - 1 and _counts(columns[0]):
            roles.insert(0, "index")  # pandas and R leave it unnamed
        elif len(roles) != width:
            # A comment may name more columns than there are; it still gives the order of I and Q.
            if len(roles) > width and {"i", "q"} <= set(roles[:width]):
                roles = roles[:width]
            else:
                axes = iter(role for role in roles if role in ("i", "q"))
                guessed = _guessed([], columns)
                return [next(axes) if r in ("i", "q") and "q" in guessed else r for r in guessed]
        for k, role in enumerate(roles):
            if role in ("unknown", "index") and "label" not in roles and _is_labelling(columns[k]):
                roles[k] = role if _counts(columns[k]) else "label"
        spare = [k for k, role in enumerate(roles) if role == "unknown"]
        if "label" not in roles and _are_bits([columns[k] for k in spare]):
            roles = ["bit" if k in spare else role for k, role in enumerate(roles)]
        if roles.count("label") > 1:
            raise InputError(f"{where}: two columns hold labels; keep one")
        return roles
    return None


def _guessed(headings: list[Row], columns: list[list[Row]]) -> list[str]:
    """The only reading under which every other column is an index or the labels."""
    where, count = columns[0][0].where, len(columns[0])
    for column in columns:
        _values(column)  # a broken cell is the likelier cause of any ambiguity
    spans = [(k, ["i"]) for k, c in enumerate(columns) if any(is_complex(r.cells[0]) for r in c)]
    if not spans and len(columns) == 1:
        raise InputError(f"{where}: there is only one real column; add q, even if it is all zeros")
    if not spans and len(columns) == 2 and count > 2 and _counts(columns[0]):
        raise InputError(f"{where}: the first column may be an index or I; {_ADVICE}")
    readings = []
    for start, own in spans or [(k, ["i", "q"]) for k in range(len(columns) - 1)]:
        before, after = columns[:start], columns[start + len(own) :]
        sides = [_beside(before, leading=True), _beside(after, leading=False)]
        if sides[0] is not None and sides[1] is not None:
            roles = sides[0] + own + sides[1]
            if roles.count("label") + ("bit" in roles) <= 1:
                readings.append(roles)
    if len(readings) != 1:
        layout = "write one point a line" if count == 2 < len(columns) else _ADVICE
        raise InputError(f"{where}: cannot tell what the {len(columns)} columns are; {layout}")
    names = next(
        ([role_of(n) for n in row.cells] for row in headings if len(row.cells) == len(columns)), []
    )
    return [
        name if name == "label" and role == "index" else role
        for role, name in zip(readings[0], names or readings[0], strict=True)
    ]


def _beside(columns: list[list[Row]], leading: bool) -> list[str] | None:
    index = ["index"] if leading and columns and _counts(columns[0]) else []
    rest = columns[len(index) :]
    if len(rest) == 1 and _is_labelling(rest[0]):
        return [*index, "label"]
    return index + ["bit"] * len(rest) if not rest or _are_bits(rest) else None


def _counts(column: list[Row]) -> bool:
    """Whether it runs 0, 1, 2, … or 1, 2, 3, …"""
    return _is_labelling(column) and _labels(column) == list(range(len(column)))


def _are_bits(columns: list[list[Row]]) -> bool:
    fits = bool(columns) and 2 ** len(columns) == len(columns[0])
    return fits and all(
        re.fullmatch(r"[01](\.0*(e\+0+)?)?", r.cells[0]) for c in columns for r in c
    )


def _is_labelling(column: list[Row]) -> bool:
    try:
        _labels(column)
    except InputError:
        return False
    return True


def _labels(column: list[Row]) -> list[int]:
    """Bit strings, or whole numbers from 0 or 1. Beyond two points, those would include a 2."""
    if all(re.fullmatch("(0b)?[01]+", cell) for _, (cell,) in column):
        values = [complex(int(cell, 2)) for _, (cell,) in column]
    else:
        values = _values(column).tolist()
    base, seen = int(0 not in values), dict[int, None]()
    for (where, (cell,)), value in zip(column, values, strict=True):
        label = int(value.real) - base
        if value != label + base or not 0 <= label < len(column) or label in seen:
            raise InputError(
                f"{where}: label {cell[:30]!r} is repeated, or not one of 0 … {len(column) - 1}"
            )
        seen[label] = None
    return list(seen)
