"""Merged results as LaTeX tables that fit a page, and need no package."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from mlg.studies import differences
from mlg.studies.metrics import METRICS, QUANTITIES, has_interval, only_bounded
from mlg.studies.rows import Row, axis_label, detector_label, grouped, text

from .printing import UNEQUAL_FRAMES, few_frames_note

# In points, for the 345 by 550 of the article class. Lengths are fixed, so they hold in any class.
_PAGE_WIDTH, _PADDING = 340, 12
_VALUE_WIDTH, _SHORT_VALUE_WIDTH = 58, 47  # the second holds a value with two decimals
_AXIS_WIDTH, _NAME_WIDTH = 46, 92
_LEAST_SPAN = 180  # so that a heading is not squeezed over one column
_MOST_LINES = 32  # of text in one table, which leaves room for its heading and its note
_CHARACTER, _WIDEST_CHARACTER = 5.2, 10  # points, at the size of 9 that the tables have
_NARROW = re.compile(r"[a-ln-vx-z0-9.,:=()/–−-]")
_ESCAPED = {mark: f"\\{mark}" for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "–": "--",
    "−": "$-$",
    "µ": r"$\mu$",
    "°": r"$^\circ$",
    "±": r"$\pm$",
    "×": r"$\times$",
}
_GREEK_NAMES = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi".split()  # noqa: SIM905
_GREEK = dict(zip("αβγδεζηθικλμνξ", _GREEK_NAMES, strict=True))
_GREEK |= {"π": "pi", "ρ": "rho", "σ": "sigma", "τ": "tau", "φ": "phi", "ω": "omega", "Ω": "Omega"}
_NOT_IN_OT1 = "ÐÞðþ"


class _Line(NamedTuple):
    """One line of a table: the heading of its group, its own name, and its row by detector."""

    group: str
    name: str
    rows: dict[str, Row]


def tables(
    rows: list[Row],
    settings: Sequence[str],
    axis: str | None,
    metric: str,
    labels: Mapping[str, str],
    title: str | None = None,
) -> Iterator[str]:
    """A column for each detector. What would not fit on a page goes on in further tables."""
    lines = _lines(rows, settings, axis, labels)
    names = {
        own[0]["detector"]: detector_label(own[0], labels) for own in grouped(rows, ["detector"])
    }
    if not QUANTITIES[metric].per_detector:
        names = {rows[0]["detector"]: QUANTITIES[metric].label}
    first = (axis_label(axis), _AXIS_WIDTH) if axis else ("", _NAME_WIDTH)
    fitting = (_PAGE_WIDTH - first[1] - _PADDING) // (_value_width(metric) + _PADDING)
    title = differences.shared_title(rows, labels, axis) if title is None else title
    heading = f"{QUANTITIES[metric].axis_label}{_code(rows) * (metric == 'bler')}: {title}"
    heading = heading.removesuffix(": ")
    for columns in _even_parts(list(names.items()), fitting):
        shown = [line for line in lines if any(name in line.rows for name, _ in columns)]
        for page in _pages(shown, first[1], metric):
            yield _table(heading, first, dict(columns), page, metric)


def _value_width(metric: str) -> int:
    return _SHORT_VALUE_WIDTH if QUANTITIES[metric].decimals <= 2 else _VALUE_WIDTH


def _code(rows: list[Row]) -> str:
    """Its sizes, if all rows share them."""
    (k, n), *others = {(row.get("code_k"), row.get("code_n")) for row in rows}
    return f" (k = {k}, n = {n})" if k and not others else ""


def _lines(
    rows: list[Row], settings: Sequence[str], axis: str | None, labels: Mapping[str, str]
) -> list[_Line]:
    apart = [k for k in differences.keys(rows, settings, axis) if k not in ("detector", axis)]
    along = [axis] if axis else []
    if len(grouped(rows, [*apart, *along, "detector"])) < len(rows):
        apart.append("run")
    lines = []
    for group in grouped(rows, apart):
        described = differences.legend_entry(group[0], apart, labels, or_detector=False)
        described = described or "default settings" * bool(apart)
        if axis is None:
            lines.append(_Line("", described, {row["detector"]: row for row in group}))
            continue
        for own in grouped(sorted(group, key=lambda row: row[axis]), along):
            by_detector = {row["detector"]: row for row in own}
            lines.append(_Line(described, text(own[0][axis]).replace("-", "−"), by_detector))
    return lines


def _even_parts(items: list[tuple[str, str]], most: int) -> list[list[tuple[str, str]]]:
    size = math.ceil(len(items) / math.ceil(len(items) / most))
    return [items[start : start + size] for start in range(0, len(items), size)]


def _pages(lines: list[_Line], name_width: int, metric: str) -> Iterator[list[_Line]]:
    """A group starts a new table if it would not fit in this one."""

    def height(line: _Line) -> int:
        name = len(textwrap.wrap(line.name, max(int(name_width / _CHARACTER), 1)))
        return max(name, 1 + any(_has_interval(row, metric) for row in line.rows.values()))

    page: list[_Line] = []
    used = 0
    for index, line in enumerate(lines):
        opens = not index or line.group != lines[index - 1].group
        needed = (
            sum(height(x) for x in lines if x.group == line.group) + 2 if opens else height(line)
        )
        if page and used + needed > _MOST_LINES:
            yield page
            page, used = [], 0
        page.append(line)
        used += height(line) + 2 * opens
    yield page


def _table(
    heading: str, first: tuple[str, int], columns: dict[str, str], lines: list[_Line], metric: str
) -> str:
    # A column widens for the longest word of its heading, as far as the page allows.
    longest = max((_width(word) for name in columns.values() for word in name.split()), default=0)
    room = (_PAGE_WIDTH - first[1] - _PADDING) // len(columns) - _PADDING
    value_width = max(_value_width(metric), min(math.ceil(longest), room))
    values_width = len(columns) * (value_width + _PADDING)
    span = max(first[1] + values_width, _LEAST_SPAN)

    def across(content: str) -> str:
        return f"\\multicolumn{{{1 + len(columns)}}}{{p{{{span}pt}}}}{{\\raggedright {content}}}"

    def cells(name: str, values: list[str]) -> str:
        return " & ".join(
            [f"\\raggedright {_escaped(name, first[1])}", *(f"\\centering {x}" for x in values)]
        )

    end = " \\tabularnewline"
    body = [across(_escaped(heading, span)) + end, "\\hline"]
    body += [
        cells(first[0], [_escaped(x, value_width) for x in columns.values()]) + end,
        "\\hline",
    ]
    for index, line in enumerate(lines):
        if line.group and (not index or line.group != lines[index - 1].group):
            body.append(across(f"\\itshape {_escaped(line.group, span)}") + end)
        body.append(cells(line.name, [_value(line.rows.get(x), metric) for x in columns]) + end)
    rows = [line.rows[name] for line in lines for name in columns if name in line.rows]
    body += ["\\hline", across(f"\\footnotesize {_note(rows, metric)}") + end]
    widths = f"p{{{span - values_width}pt}}" + f"p{{{value_width}pt}}" * len(columns)
    spacing = "\\renewcommand{\\arraystretch}{1.2}"
    opening = (
        f"\\noindent{{\\fontsize{{9}}{{11}}\\selectfont{spacing}\\begin{{tabular}}{{{widths}}}"
    )
    return "\n".join([opening, *body, "\\end{tabular}}\n"])


def _has_interval(row: Row, metric: str) -> bool:
    return metric not in METRICS or (has_interval(row, metric) and not only_bounded(row, metric))


def _value(row: Row | None, metric: str) -> str:
    if row is None:
        return "--"
    if metric not in METRICS:
        return _derived_value(row, metric)
    value, low, high = (row[metric + end] for end in ("", "_low", "_high"))
    if bounded := only_bounded(row, metric):
        value = high
    small = not QUANTITIES[metric].more_is_better and 0 < value < 0.01
    exponent = int(f"{value:.2e}".partition("e")[2]) if small else 0
    unit, power = 10.0**exponent, f"{{\\cdot}}10^{{{exponent}}}" if small else ""
    digits = METRICS[metric].decimals_in(row)
    if not METRICS[metric].more_is_better and value < 0.1:
        digits = 2 if small else 4
    if bounded:
        return f"$<{_rounded(value / unit, digits, math.ceil)}{power}$"
    shown = f"${value / unit:.{digits}f}{power}$"
    if not _has_interval(row, metric):
        return shown
    # Rounded outwards, so that the interval never claims more than was measured.
    digits = digits - 1 if small and high - low > unit else digits
    ends = _rounded(low / unit, digits, math.floor), _rounded(high / unit, digits, math.ceil)
    return _above_interval(shown, *ends, power)


def _derived_value(row: Row, metric: str) -> str:
    """A difference, or a level that may not have been found, or may lack a limit."""
    value, low, high = (row[metric + end] for end in ("", "_low", "_high"))
    kind = QUANTITIES[metric]
    if value is None:
        return "--" if row["required_db"] is not None else row["target_status"] or "not reached"
    if kind.signed and value == low == high == 0:
        return "baseline"
    digits = kind.decimals_in(row)
    shown = f"${round(value, digits) + 0.0:{'+' if kind.signed else ''}.{digits}f}$"
    least = "?" if low is None else _rounded(low, digits, math.floor)
    most = "?" if high is None else _rounded(high, digits, math.ceil)
    return _above_interval(shown, least, most)


def _above_interval(shown: str, low: str, high: str, power: str = "") -> str:
    interval = f"$[{low},\\allowbreak {high}]\\allowbreak{power}$"
    return f"{shown}\\par\\fontsize{{6.5}}{{8}}\\selectfont {interval}"


def _rounded(value: float, digits: int, way: Callable[[float], int]) -> str:
    return f"{way(round(value * 10**digits, 6)) / 10**digits:.{digits}f}"


def _one_digit(error: float) -> str:
    """Rounded up, and no finer than the table's last digit."""
    digits = min(-math.floor(math.log10(max(error, 1e-3))), 3)
    return f"{float(_rounded(max(error, 1e-3), max(digits, 0), math.ceil)):g}"


def _note(rows: list[Row], metric: str) -> str:
    notes = []
    if sampled := [x for x in rows if has_interval(x, metric) and not only_bounded(x, metric)]:
        levels = {row.get("confidence") for row in sampled}
        level = f"{100 * level:g}\\,\\% " if len(levels) == 1 and (level := levels.pop()) else ""
        notes.append(f"Brackets give {level}confidence intervals.")
    if counts := sorted({row["seeds"] for row in sampled if row.get(f"{metric}_std")}):
        seeds = " or ".join(map(str, counts))
        notes.append(f"They include the spread over {seeds} seeds, where the seed matters.")
    if metric not in METRICS:
        return " ".join([*notes, *_derived_notes(rows, metric)])
    if exact := [r for r in rows if not has_interval(r, metric) and not only_bounded(r, metric)]:
        errors = [
            max(r[f"{metric}_high"] - r[metric], r[metric] - r[f"{metric}_low"]) for r in exact
        ]
        if QUANTITIES[metric].more_is_better:
            within = f"{_one_digit(max(errors))} bit"
        else:
            shares = (error / row[metric] for error, row in zip(errors, exact, strict=True))
            within = f"{_one_digit(100 * max(shares))}\\,\\%"
        notes.append(
            f"{'Other values' if sampled else 'Values'} are integrated to within {within}."
        )
    if any(only_bounded(row, metric) for row in rows):
        notes.append("$<$ marks an upper bound.")
    return " ".join(notes)


def _derived_notes(rows: list[Row], metric: str) -> Iterator[str]:
    if metric.endswith("_diff"):
        yield f"Differences are paired on the same samples. {few_frames_note(rows)}".strip()
        # A scenario's receivers all run for the same frames.
        if any(row.get("frames") and not row.get("scenario") for row in rows):
            yield UNEQUAL_FRAMES
    if not all(has_interval(row, metric) for row in rows):
        yield "For an integrated value, brackets give its numerical error."
    found = (row for row in rows if row[metric] is not None)
    if any(None in (row[f"{metric}_low"], row[f"{metric}_high"]) for row in found):
        yield "? marks a limit that the samples do not give."


def _escaped(words: str, width: float) -> str:
    """Users' text stays text. A word that may be wider than its column can break anywhere."""
    marked = []
    for word in words.split():
        joint = r"\allowbreak{}" if _width(word) > width else ""
        marked.append(joint.join(map(_character, word)))
    return " ".join(marked)


def _width(word: str) -> float:
    """In points, at most."""
    return sum(_CHARACTER if _NARROW.match(mark) else _WIDEST_CHARACTER for mark in word)


def _character(mark: str) -> str:
    if mark in _GREEK:
        return f"$\\{_GREEK[mark]}$"
    latin = mark < "Ā" and unicodedata.category(mark) in ("Ll", "Lu") and mark not in _NOT_IN_OT1
    known = mark in _ESCAPED or mark.isascii() or latin
    return _ESCAPED.get(mark, mark) if known else f"(U+{ord(mark):04X})\\allowbreak{{}}"
