"""What the name of a column or variable says about its contents."""

import re
from collections.abc import Iterable

_NAMES = {
    "i": "i re real inphase x realpart",
    "q": "q im imag imaginary quadrature y imaginarypart",
    "points": "points constellation",
    "label": "l label labels bits bit bitlabel bitlabels labeling labelling gray code mapping",
    "index": "index idx id n k no nr point symbol sym unnamed0",
    "polar": "r mag magnitude abs amp amplitude radius phase angle theta phi arg",
    "probability": "p pr px pk w pdf count counts occurrences",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_PROBABILITY = re.compile("prob(?!e|lem)|pmf|prior(?!ity)|weight|distribution|likelihood")
_MOST_LISTED = 20


def role_of(name: str) -> str:
    """One of the keys of ``_NAMES``, or "unknown". A field is known by its last name."""
    bare = re.sub(r"\(.*\)|\[.*\]", "", name.lower()).strip(". ")
    if _PROBABILITY.search(bare):
        return "probability"
    return _ROLES.get(re.sub(r"[\W_]", "", bare.rpartition(".")[2]), "unknown")


def iq_pairs(names: Iterable[str]) -> list[tuple[str, str]]:
    """The names that stand side by side as I and Q, such as ``rec.re`` and ``rec.im``."""
    axes: dict[tuple[str, str], list[str]] = {}
    for name in names:
        axes.setdefault((name.rpartition(".")[0], role_of(name)), []).append(name)
    return [
        (i, q)
        for (owner, role), own in axes.items()
        for i in (own if role == "i" else [])
        for q in axes.get((owner, "q"), [])
    ]


def listed(names: Iterable[str]) -> str:
    """Names for a message, which must stay short whatever the file holds."""
    shown = [name[:60] for name in names]
    more = f" and {len(shown) - _MOST_LISTED} more" if len(shown) > _MOST_LISTED else ""
    return ", ".join(shown[:_MOST_LISTED]) + more
