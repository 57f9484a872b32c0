"""Figures and tables of merged results, arranged by whatever varies in them."""

import re
from typing import Any

from mlg.experiments.building import points
from mlg.experiments.running import terminal
from mlg.experiments.running.run import Run
from mlg.files.storage import plain_name
from mlg.plots import boards, curves
from mlg.plots.rows import Row

_NUMERIC = points.AXES | {"pilots": "Pilots", "order": "Order"}
_DESCRIPTORS = (
    *("scenario", "constellation", "order", "channel", "phase", "snr_db", "inr_db", "sir_db", "m"),
    *("pilots", "detector", "method", "seed"),
)
_MOST_CURVES, _MOST_DOTS = 8, 40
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


def publish(
    out: Run, rows: list[Row], varied: list[str], axes: set[str], problems: list[str]
) -> None:
    counts = {key: len({row.get(key) for row in rows}) for key in (*_DESCRIPTORS, *varied)}
    numeric = [
        key for key in _NUMERIC if counts[key] > 1 and all(r.get(key) is not None for r in rows)
    ]
    axis = max(numeric, key=lambda k: (k in axes, counts[k], k != "sir_db"), default=None)
    # Any two of SNR, INR and SIR give the third.
    implied = "inr_db" if axis == "sir_db" else "sir_db"
    keys = [key for key, count in counts.items() if count > 1 and key != implied] or ["detector"]

    header = [*keys, "SEP", "low", "high"]
    body = [[_cell(row.get(key)) for key in keys] + _rates(row) for row in rows]
    listed = "".join(f"\n- {_markdown(problem)}" for problem in problems)
    lines = [[_markdown(cell) for cell in line] for line in (header, *body)]
    lines.insert(1, ["---"] * len(header))
    text = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    out.text("results.md", text + (f"\nNot included:\n{listed}\n" if problems else ""))
    top, *rest = (" & ".join(map(_latex, line)) + " \\\\\n" for line in (header, *body))
    opening = f"\\begin{{tabular}}{{{'l' * len(keys)}rrr}}\n\\hline\n{top}\\hline\n"
    out.text("results.tex", f"{opening}{''.join(rest)}\\hline\n\\end{{tabular}}\n")

    if axis is None:
        dots = [(_label(row, keys), row) for row in rows]
        for page, start in enumerate(range(0, len(dots), _MOST_DOTS)):
            out.figure(_paged("sep", page), boards.dots(dots[start : start + _MOST_DOTS]))
        return
    apart = [key for key in keys if key != axis]
    together = len({_label(row, apart) for row in rows}) <= _MOST_CURVES
    figures: dict[str, dict[str, list[Row]]] = {}
    for row in sorted(rows, key=lambda row: row[axis]):
        label = _label(row, [key for key in apart if together or key != "detector"])
        figures.setdefault("" if together else row["detector"], {}).setdefault(label, []).append(
            row
        )
    for detector, groups in figures.items():
        series, frame = list(groups.items()), curves.Frame(axis, _NUMERIC[axis], detector)
        for page, start in enumerate(range(0, len(series), _MOST_CURVES)):
            name = _paged(plain_name(f"sep_{detector}") if detector else "sep", page)
            out.figure(name, curves.error_rates(series[start : start + _MOST_CURVES], frame))


def _paged(name: str, page: int) -> str:
    return f"{name}_{page + 1}" if page else name


def _label(row: Row, keys: list[str]) -> str:
    known = [(key, row[key]) for key in keys if row.get(key) is not None]
    parts = (value if isinstance(value, str) else f"{key} = {_cell(value)}" for key, value in known)
    return ", ".join(parts) or str(row["detector"])


def _cell(value: Any) -> str:
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def _rates(row: Row) -> list[str]:
    sep = terminal.rate(row).partition(" ")[0]
    return [sep, f"{row['sep_low']:.5g}" if row["sep_low"] else "", f"{row['sep_high']:.5g}"]


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$&~#])", r"\\\1", " ".join(text.split()))


def _latex(text: str) -> str:
    return "".join(_LATEX.get(mark, mark) for mark in " ".join(text.split()))
