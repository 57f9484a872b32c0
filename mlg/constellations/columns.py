"""Which columns of a table are the points."""

from mlg.constellations import cells, extras
from mlg.constellations.cells import Cell, Column
from mlg.constellations.extras import Contents
from mlg.constellations.text import Row, Table
from mlg.files.names import role_of
from mlg.validation import InputError

_ADVICE = "name the columns in a header, such as i,q,label"


def interpret(table: Table) -> Contents:
    columns = _columns(table.rows)
    header, names = _header(table.headings, columns)
    notes = [
        f"ignored {row.where}, {' '.join(row.cells)[:40]!r}, as a title"
        for row in table.headings[::-1]
        if row is not header and not row.comment
    ]
    if not _names_axes(names):
        names = _guessed(columns, names)
    as_headed = header is not None and names[-len(header.cells) :] == header.cells
    if not as_headed and (header or len(columns) > 2):
        notes.append(f"read the columns as {', '.join(names)}")
    roles = _roles(names)
    i = columns[roles.index("i")]
    points = cells.points(i, columns[roles.index("q")]) if "q" in roles else cells.numbers(i)
    others = [
        ("index" if role == "index" and role_of(name) == "i" else name, column)
        for name, role, column in zip(names, roles, columns, strict=True)
        if role not in ("i", "q")
    ]
    return extras.settle(points, others, notes)


def _columns(rows: list[Row]) -> list[Column]:
    if len(rows) == 1 and any(map(cells.is_complex, rows[0].cells)):
        rows = [Row(rows[0].where, [text]) for text in rows[0].cells]
    widths = [len(row.cells) for row in rows]
    width = max(widths[:9], key=widths.count)
    for row in rows:
        if len(row.cells) != width:
            raise InputError(f"{row.where}: expected {width} values, found {len(row.cells)}")
    return [[Cell(row.where, row.cells[k]) for row in rows] for k in range(width)]


def _roles(names: list[str]) -> list[str]:
    roles = [role_of(name) for name in names]
    if roles.count("i") == 2 and "q" in roles:  # as in i,re,im
        roles[roles.index("i")] = "index"
    return roles


def _names_axes(names: list[str]) -> bool:
    return _roles(names).count("i") == _roles(names).count("q") == 1


def _header(headings: list[Row], columns: list[Column]) -> tuple[Row | None, list[str]]:
    """The heading that names the columns, if one does, and a name for each."""
    width = len(columns)
    for row in headings:
        names, roles = row.cells, _roles(row.cells)
        if roles.count("polar") == 2 and "q" not in roles and len(roles) <= width + 2:
            raise InputError(f"{row.where}: these columns look polar; convert them to i and q")
        if not _names_axes(names):
            continue
        if len(names) == width - 1 and cells.counts_up(columns[0]):
            return row, ["index", *names]  # pandas and R leave it unnamed
        if len(names) >= width and _names_axes(names[:width]):
            return row, names[:width]
        # A comment may name other columns than there are; it still gives the order of I and Q.
        guessed = _guessed(columns, [])
        axes = iter(role for role in roles if role in ("i", "q"))
        return row, [next(axes) if n in ("i", "q") and "q" in guessed else n for n in guessed]
    for row in headings:
        roles = _roles(row.cells)
        if len(roles) == width and ("probability" in roles or "unknown" not in roles):
            return row, row.cells
    return None, []


def _guessed(columns: list[Column], names: list[str]) -> list[str]:
    """The only reading under which every other column is an index or the labels.

    ``names``, if there are any, do not say where both I and Q are, but may rule a reading out.
    """
    where, count = columns[0][0].where, len(columns[0])
    for column in columns:
        cells.numbers(column)  # a broken cell is the likelier cause of any ambiguity
    stated = [role_of(name) for name in names] or ["unknown"] * len(columns)
    for k, column in enumerate(columns):
        shares = all(0 < value.real < 1 for value in cells.numbers(column))
        if (shares or stated[k] == "probability") and extras.is_shaping(column, not shares):
            raise extras.unequal(names[k] if names else f"column {k + 1}")
    spans = [(k, ["i"]) for k, c in enumerate(columns) if any(cells.is_complex(x.text) for x in c)]
    if not spans:
        _require_points(columns)
    readings = []
    for start, own in spans or [(k, ["i", "q"]) for k in range(len(columns) - 1)]:
        before = _beside(columns[:start], leading=True)
        after = _beside(columns[start + len(own) :], leading=False)
        if before is None or after is None or (set(before) - {"index"} and after):
            continue
        if spans or all(stated[start + k] in (axis, "unknown") for k, axis in enumerate(own)):
            readings.append(before + own + after)
    if len(readings) != 1:
        layout = "write one point a line" if count == 2 < len(columns) else _ADVICE
        raise InputError(f"{where}: cannot tell what the {len(columns)} columns are; {layout}")
    pairs = zip(readings[0], stated, strict=True)
    return ["label" if pair == ("index", "label") else pair[0] for pair in pairs]


def _require_points(columns: list[Column]) -> None:
    """Refuse real columns that could as well be something else."""
    where, count = columns[0][0].where, len(columns[0])
    if len(columns) == 1:
        raise InputError(f"{where}: there is only one real column; add q, even if it is all zeros")
    if cells.are_bits(columns):
        raise InputError(f"{where}: it seems to hold labels and no points; if not, {_ADVICE}")
    if len(columns) == 2 and count > 2 and cells.is_labelling(columns[0]):
        raise InputError(f"{where}: the first column may be an index or I; {_ADVICE}")
    # pandas heads unnamed columns 0, 1, … and writes every value below with a decimal point.
    numbered = all(column[0].text == str(k) for k, column in enumerate(columns))
    if numbered and count > 2 and all("." in cell.text for c in columns for cell in c[1:]):
        raise InputError(f"{where}: this may be a point or the columns' numbers; {_ADVICE}")


def _beside(columns: list[Column], leading: bool) -> list[str] | None:
    index = ["index"] if leading and columns and cells.counts_up(columns[0]) else []
    rest = columns[len(index) :]
    if len(rest) == 1 and cells.is_labelling(rest[0]):
        return [*index, "label"]
    return index + [f"b{k}" for k in range(len(rest))] if not rest or cells.are_bits(rest) else None
