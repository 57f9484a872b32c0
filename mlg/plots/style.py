"""One look for every figure: a journal column wide, legible in grey, with embedded fonts."""

import io
import itertools
import re
import textwrap
import zlib
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from mlg.arrays import Array

COLUMN = 54  # characters that fit across a journal column
_NO_BREAK = "\N{NO-BREAK SPACE}"  # keeps a number on one line with its unit
_OPEN_ARROW = 1.0  # its length if neither limit is known, which happens only to levels in dB
_TITLE_MARGIN = 0.85  # some lines have wider letters than others

# Okabe and Ito's palette, and then Paul Tol's, which colour-blind readers can tell apart.
_COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#000000", "#CC79A7", "#D55E00", "#56B4E9", "#888888"),
    *("#332288", "#999933", "#882255", "#117733", "#AA4499", "#44AA99", "#997700", "#6699CC"),
    *("#EE3377", "#DDAA33", "#33BBEE", "#EE7733", "#225555", "#BBCC33", "#994455"),
)
# Each keeps its place in that palette, in every figure.
_DETECTORS = (
    *("mlg", "cai", "euclidean", "ml", "clipped", "blanking", "mixture", "forward_backward"),
    *("message_passing", "wiener", "chirp", "mlp", "metric", "conditioned", "gmm", "sequence"),
    *("unfolded", "subcarrier_variance", "pretrained"),
)
# The uplink's receivers take the places of detectors that seldom share a figure with them.
_RECEIVERS = {"scalar": 4, "weighted": 17, "pilots": 7, "symbol": 8, "template": 11, "robust": 12}
_RECEIVERS |= {"masks": 13, "perfect_csi": 14}
# A reference is a broad, pale line, so that it does not pass for one of the competitors.
_PALE = {"color": "#BBBBBB", "marker": "*", "linestyle": "-", "linewidth": 2.5, "zorder": 1}
_REFERENCES = {"perfect_csi": _PALE}
_PLACES = {name: place for place, name in enumerate(_DETECTORS)} | _RECEIVERS
_MARKERS = "o^sDvPX"
_DASHES = ("-", "-.", "--", ":")
_SETTINGS: Any = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.formatter.useoffset": False,
    "axes.linewidth": 0.6,
    "legend.fontsize": 8,
    "grid.linewidth": 0.4,
    "grid.alpha": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "lines.markeredgewidth": 0.7,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}


class _NotebookFigure(Figure):
    """A notebook shows a figure from outside pyplot only if it offers an image of itself."""

    def _repr_png_(self) -> bytes:
        with _styled(), io.BytesIO() as image:
            self.savefig(image, format="png")
            return image.getvalue()


def _styled() -> AbstractContextManager[None]:
    """Over Matplotlib's defaults, so that nothing of a user's matplotlibrc leaks in."""
    return matplotlib.style.context(["default", _SETTINGS])


@contextmanager
def figure(width: float = 3.5, height: float = 2.8) -> Iterator[Figure]:
    """A figure outside pyplot, with the style in force until the block ends."""
    with _styled():
        drawn = _NotebookFigure((width, height), dpi=150, layout="constrained")
        FigureCanvasAgg(drawn)
        yield drawn
        # Laid out once, instead of again for every format that it is saved in.
        drawn.draw_without_rendering()
        if _wrapped_titles(drawn):
            drawn.draw_without_rendering()
        drawn.set_layout_engine(None)


def _wrapped_titles(drawn: Figure) -> bool:
    """Break each title that passes the figure's edge or reaches another, and say if any did."""
    titles = [x for x in (*drawn.texts, *(axes.title for axes in drawn.axes)) if x.get_text()]
    boxes, wrapped = [title.get_window_extent() for title in titles], False
    for title, box in zip(titles, boxes, strict=True):
        middle = (box.x0 + box.x1) / 2
        beside = [(x.x0 + x.x1) / 2 for x in boxes if x is not box and x.fully_overlaps(box)]
        room = min(2 * middle, 2 * (drawn.bbox.x1 - middle), *(abs(x - middle) for x in beside))
        if box.width > room > 0:
            text = title.get_text()
            fitting = _TITLE_MARGIN * room / box.width * max(map(len, text.splitlines()))
            title.set_text(_filled(text, max(int(fitting), 8)))
            wrapped = True
    return wrapped


@contextmanager
def panel(given: Axes | None, width: float = 3.5, height: float = 2.8) -> Iterator[Axes]:
    """The user's axes, in the user's style, or else those of a new figure."""
    if given is not None:
        yield given
        return
    with figure(width, height) as drawn:
        yield drawn.subplots()


def figure_of(axes: Axes) -> Figure:
    """The whole figure, even from within a subfigure."""
    return axes.figure.figure


def line(index: int) -> dict[str, Any]:
    options = {"color": _COLOURS, "marker": _MARKERS, "linestyle": _DASHES}
    return {key: cycle[index % len(cycle)] for key, cycle in options.items()}


def detector_lines(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A user's detector gets a spare place by its name, or the next one if that is taken."""
    spare, places = len(_COLOURS) - len(_DETECTORS), dict[str, int]()
    for name in sorted(set(names)):
        own = len(_DETECTORS) + zlib.crc32(name.encode()) % spare
        free = (x for x in itertools.count(own) if x not in places.values())
        places[name] = _PLACES[name] if name in _PLACES else next(free)
    return {name: dict(_REFERENCES.get(name) or line(place)) for name, place in places.items()}


def intervals(
    axes: Axes, places: Any, value: Any, low: Any, high: Any, colour: str, across: bool = False
) -> None:
    """Error bars, upright or ``across``. A limit that is None or NaN is an arrow on that side."""
    places, value = np.atleast_1d(places), np.array(value, float, ndmin=1)
    below, above = value - np.array(low, float), np.array(high, float) - value
    look: dict[str, Any] = {"fmt": "none", "color": colour, "elinewidth": 0.7, "capsize": 1.5}
    prefix = "x" if across else ""  # of Matplotlib's arguments

    def draw(chosen: Array, lengths: Any, **arrows: Any) -> None:
        x, y = (value, places) if across else (places, value)
        axes.errorbar(
            x[chosen], y[chosen], **{"xerr" if across else "yerr": lengths}, **arrows, **look
        )

    known = np.isfinite(value)
    lengths = np.nan_to_num([below, above]).clip(0)
    draw(known, lengths[:, known])
    for open_side, arrow in ((below, "uplims"), (above, "lolims")):
        if (is_open := known & np.isnan(open_side)).any():
            other_side = lengths.sum(axis=0)[is_open]
            draw(
                is_open, np.where(other_side > 0, other_side, _OPEN_ARROW), **{prefix + arrow: True}
            )


def literal(text: str, width: int | None = None) -> str:
    """Users' text, shown as typed: no mathematics, and no hiding behind a leading underscore.

    With ``width``, it is broken into lines of at most that many characters.
    """
    if width:
        text = _filled(text, width)
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def _filled(text: str, width: int) -> str:
    with_units = re.sub(r"(?<=\d) (?=[^\W\d])", _NO_BREAK, text)
    return textwrap.fill(with_units, width, break_on_hyphens=False).replace(_NO_BREAK, " ")


def save(drawn: Figure, path: Path, kind: str) -> None:
    with _styled():
        # Without a date, equal results give equal files.
        undated = {"CreationDate": None} if kind == "pdf" else None
        drawn.savefig(path, format=kind, dpi=300, metadata=undated)


def pixels(drawn: Figure) -> Array:
    """RGB ``[height, width, 3]``."""
    canvas: Any = drawn.canvas
    with _styled():
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]
