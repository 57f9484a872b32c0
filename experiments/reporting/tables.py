"""Merged results as Markdown and LaTeX."""

import re

from mlg.studies.rows import Row, text

from ..running import terminal

_LATEX = {mark: f"\\{mark}" for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}


def markdown(rows: list[Row], keys: list[str], problems: list[str]) -> str:
    lines = [[_markdown(cell) for cell in line] for line in _cells(rows, keys)]
    lines.insert(1, ["---"] * len(lines[0]))
    table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    listed = "".join(f"\n- {_markdown(problem)}" for problem in problems)
    return table + (f"\nNot included:\n{listed}\n" if problems else "")


def latex(rows: list[Row], keys: list[str]) -> str:
    top, *rest = (" & ".join(map(_latex, line)) + " \\\\\n" for line in _cells(rows, keys))
    opening = f"\\begin{{tabular}}{{{'l' * len(keys)}rrr}}\n\\hline\n{top}\\hline\n"
    return f"{opening}{''.join(rest)}\\hline\n\\end{{tabular}}\n"


def _cells(rows: list[Row], keys: list[str]) -> list[list[str]]:
    body = [[text(row.get(key)) for key in keys] + _rates(row) for row in rows]
    return [[*keys, "SEP", "low", "high"], *body]


def _rates(row: Row) -> list[str]:
    sep = terminal.rate(row).partition(" ")[0]
    return [sep, f"{row['sep_low']:.5g}" if row["sep_low"] else "", f"{row['sep_high']:.5g}"]


def _markdown(cell: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$&~#])", r"\\\1", " ".join(cell.split()))


def _latex(cell: str) -> str:
    return "".join(_LATEX.get(mark, mark) for mark in " ".join(cell.split()))
