"""``experiment=paper``: every table and figure of the paper, with exact ML beside them."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

import mlg
from mlg import validation
from mlg.densities import series
from mlg.evaluation.adaptive import tolerance
from mlg.execution import journal
from mlg.plots import decision_regions, lines
from mlg.studies.rows import SHAPES, Row, detector_label, grouped
from mlg.studies.rows import title as describe
from mlg.validation import InputError

from . import peak_gain
from .building import components
from .building.config import BaseConfig, PresetConfig
from .reporting import printing, sweeps
from .running import job, terminal
from .running.run import Run

_GAIN_ORDERS = (4, 8, 16, 32, 64, 128)
_DESIGN_INRS = (5, 12, 20)
_PRESET_USERS = {
    "effort": ("designs", "design_curves"),
    "sir_step_db": ("curves", "design_curves"),
    "snr_step_db": ("gain",),
    "tol": ("curves", "gain"),
}


@dataclass
class Config(BaseConfig):
    preset: PresetConfig
    items: list[str]


def run(config: Config, out: Run) -> None:
    items = {name: _ITEMS[validation.choice("item", name, _ITEMS)] for name in config.items}
    if not items:
        raise InputError(f"list one or more items: {', '.join(_ITEMS)}")
    for key in ("scenarios", "seeds", "pilots"):
        out.unused(f"preset.{key}", "on the paper")
    validation.real("preset.sir_step_db", config.preset.sir_step_db, 0.05, 25)
    validation.real("preset.snr_step_db", config.preset.snr_step_db, 0.05, 30)
    validation.real("preset.effort", config.preset.effort, 1e-3, 1e3)
    tolerance(config.preset.tol)
    for key, users in _PRESET_USERS.items():
        if not items.keys() & users:
            out.unused(f"preset.{key}", f"without the item {' or '.join(users)}")
    rows, out.progress.listed = list[Row](), "item"
    for place, (name, item) in enumerate(items.items()):
        own = [{"item": name} | row for row in item(config, out)]
        rows += journal.kept("item", name, own.copy, [place])  # for the partial results
    if rows:
        out.table(rows)


def _joined(description: str, jobs: list[Callable[[], list[Row]]]) -> list[Row]:
    return [row for rows in terminal.track_jobs(jobs, description) for row in rows]


def _table(config: Config, out: Run) -> list[Row]:
    """Table I, and beside each K the tail that it really leaves."""
    inrs, rows = range(-20, 31, 10), []
    for m, inr_db in itertools.product((2, 3, 5, 10, 50), inrs):
        index = mlg.truncation_index(m, inr_db, r_max=4, tol=1e-3)
        tail = series.tail(m, inr_db, index, r=4)  # every term grows with r
        rows.append({"m": m, "inr_db": inr_db, "k": index, "true_tail": tail})
    out.table(rows, "table")
    cells = [f"{row['k']}{'*' if row['true_tail'] > 1e-3 else ' '}" for row in rows]
    body = [[str(rows[n]["m"]), *cells[n : n + 6]] for n in range(0, len(rows), 6)]
    note = "*: the true tail is above 1e-3."
    terminal.table("Table I: truncation index", ["m \\ INR (dB)", *map(str, inrs)], body, note)
    return []


def _regions(config: Config, out: Run) -> list[Row]:
    setting = (
        "experiment=regions",
        "constellation=psk",
        "constellation.order=8",
        "channel.snr_db=10",
        "detectors=[cai,mlg,ml]",
    )
    rows = _joined(
        "Regions",
        [
            partial(job.nested, out.folder / f"regions/inr={x}", *setting, f"channel.inr_db={x}")
            for x in (2.5, 10, 15)
        ],
    )
    rows.sort(key=lambda row: ("cai", "mlg", "ml").index(row["detector"]))
    panels = [
        _panel(row, mlg.Constellation.psk(8), components.named(row["detector"]).label)
        for row in rows
    ]
    out.table(rows, "regions")
    out.figure(
        "regions", decision_regions.side_by_side(panels, "8-PSK, SNR 10 dB, m = 2", 3, columns=3)
    )
    return rows


def _design(config: Config, out: Run, order: int, inr_db: int) -> tuple[Row, mlg.Constellation]:
    folder = out.folder / f"designs/order={order},inr={inr_db}"
    words = (f"constellation.order={order}", f"channel.inr_db={inr_db}", f"seed={config.seed}")
    (row,) = job.nested(folder, "experiment=design", *words, f"effort={config.preset.effort}")
    return row, mlg.Constellation.load(folder / "constellation.csv")


def _designs(config: Config, out: Run) -> list[Row]:
    cases = list(itertools.product((4, 8, 16), _DESIGN_INRS))[::-1]  # the slowest first
    found = terminal.track_jobs([partial(_design, config, out, *x) for x in cases], "Designs")[::-1]
    rows = [row | {"sep_exact_ml": row["sep"] / (1 + row["gap_to_ml"])} for row, _ in found]
    panels = [_panel(row, points, f"M = {points.order}") for row, points in found]
    out.table(rows, "designs")
    title = "Designs for ML-G, SNR 20 dB, m = 2"
    out.figure("designs", decision_regions.side_by_side(panels, title, 2.6, columns=3))
    return rows


def _panel(row: Row, points: mlg.Constellation, label: str) -> tuple[str, mlg.Detector]:
    channel = mlg.NakagamiChannel(row["snr_db"], row["inr_db"], row["m"])
    title = f"{label}, INR {row['inr_db']:g} dB, SEP {printing.rate(row)}"
    return title, components.named(row["detector"]).build(points, channel)


def _sirs(config: Config) -> list[float]:
    return [float(sir) for sir in np.arange(-20, 30.001, config.preset.sir_step_db).round(6)]


def _curves(config: Config, out: Run) -> list[Row]:
    shared = (f"sweep.values={_sirs(config)}", f"method.tol={config.preset.tol}")
    rows, panels = [], []
    for m, shape in itertools.product((2, 5), ("qam", "psk")):
        folder = out.folder / f"curves/{shape},m={m}"
        own = job.nested(folder, f"constellation={shape}", f"channel.m={m}", *shared)
        frame = lines.Frame("sir_db", describe(own[0], "sir_db"))
        panels.append((lines.series_of(own, "sir_db"), frame))
        rows += own
    out.table(rows, "curves")
    out.figure("curves", lines.close_ups(panels, 0.25))  # the range that the paper shows
    return rows


def _gain(config: Config, out: Run) -> list[Row]:
    snrs = np.arange(10, 40.001, config.preset.snr_step_db).tolist()
    cases = itertools.product(_GAIN_ORDERS, snrs)
    largest = partial(peak_gain.largest, tol=config.preset.tol)
    rows = _joined("Gains", [partial(journal.kept, "gain", x, partial(largest, *x)) for x in cases])
    out.table(rows, "gain")
    for own in grouped(rows, ["detector"]):
        curves = [(f"M = {curve[0]['order']}", curve) for curve in grouped(own, ["order"])]
        frame = lines.Frame("snr_db", f"{detector_label(own[0])} over CAI, QAM, m = 2")
        columns = ("gain", "gain_low", "gain_high")
        figure = lines.bands(curves, frame, columns, "Largest SEP gain across SIR")
        out.figure(f"gain_{own[0]['detector']}", figure)
    return []


def _design_curves(config: Config, out: Run) -> list[Row]:
    shown = {
        f"for SIR {20 - inr} dB": _design(config, out, 16, inr)[1] for inr in _DESIGN_INRS[::-1]
    }
    shown |= {SHAPES[s]: getattr(mlg.Constellation, s)(16) for s in ("pam", "qam", "psk")}
    channel, rows = mlg.NakagamiChannel(20, 20, 2), []
    for spec in map(components.named, ("mlg", "ml")):
        with terminal.Meter("Sweeping") as meter:
            detector = {spec.name: spec.build}
            own = mlg.compare(shown, channel, detector, values=_sirs(config), callback=meter.show)
        title, name = f"M = 16, {spec.label}, SNR 20 dB, m = 2", f"design_curves_{spec.name}"
        sweeps.publish(out, own, "sir_db", title, name)
        rows += own
    return rows


def _rayleigh(config: Config, out: Run) -> list[Row]:
    """Proposition 4: at m = 1, which detectors are the Euclidean one?"""
    words = (
        "constellation.order=16",
        "channel.snr_db=20",
        "channel.m=1",
        "sweep.values=[0,5,10,15]",
    )
    return job.nested(out.folder / "rayleigh", *words, "detectors=[mlg,mlg0,euclidean,ml]")


_ITEMS: dict[str, Callable[[Config, Run], list[Row]]] = {
    item.__name__[1:]: item
    for item in (_table, _regions, _designs, _curves, _gain, _design_curves, _rayleigh)
}
