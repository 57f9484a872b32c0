"""The paper's figure of the largest SEP gain over CAI across SIR, against SNR."""

import itertools
import math
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.signal import find_peaks

import mlg
from mlg.evaluation.adaptive import Estimate
from mlg.experiments.building import entrants
from mlg.experiments.building.config import PresetConfig
from mlg.experiments.running import terminal
from mlg.experiments.running.run import Run
from mlg.plots import curves
from mlg.plots.rows import Row
from mlg.search.problem import as_array, closest

_ORDERS = (4, 8, 16, 32, 64, 128)
_RIVALS = {"mlg": mlg.MLGDetector, "ml": mlg.MLDetector}
_SCAN_TOL = 1e-2
# How far below CAI's edge to look. The highest peak is about 2 dB wide, so no preset may take
# longer steps near the edge. Further down the gain is flat, and then fades.
_DEPTHS_DB = (*range(13), 14, 16, 19, 22, 26)
_CONTENDING = 0.75  # of the best gain scanned; a step may straddle a peak's top


def publish(preset: PresetConfig, out: Run) -> None:
    cases = list(itertools.product(_ORDERS, np.arange(10, 40.001, preset.snr_step_db).tolist()))
    rows = [row for n, snr in terminal.track(cases, "Gains") for row in largest(n, snr, preset.tol)]
    out.table(rows, "gain")
    for name in _RIVALS:
        own = [row for row in rows if row["detector"] == name]
        series = [(f"M = {n}", [row for row in own if row["order"] == n]) for n in _ORDERS]
        frame = curves.Frame(
            "snr_db", "SNR (dB)", f"{entrants.named(name).label} over CAI, QAM, m = 2"
        )
        columns = ("gain", "gain_low", "gain_high")
        out.figure(
            f"gain_{name}", curves.bands(series, frame, columns, "Largest SEP gain across SIR")
        )


def largest(order: int, snr_db: float, tol: float) -> list[Row]:
    """Each rival's largest gain: scan the SIR, then climb every peak that could be the highest."""
    qam = mlg.Constellation.qam(order)
    # Above this SIR the amplitude is under half the points' spacing, and CAI is Euclidean.
    edge = -20 * math.log10(closest(as_array(qam)) / 2)
    sirs = [edge - depth for depth in _DEPTHS_DB if edge - depth >= -20]

    @cache
    def sep(kind: type[mlg.Detector], sir_db: float, tol: float) -> Estimate:
        channel = mlg.NakagamiChannel(snr_db, snr_db - sir_db, 2)
        return mlg.sep(kind(qam, channel), channel, tol=tol)

    def loss(sir_db: float, kind: Any) -> float:
        return sep(kind, sir_db, _SCAN_TOL).value - sep(mlg.CAIDetector, sir_db, _SCAN_TOL).value

    rows = []
    for name, kind in _RIVALS.items():
        scanned = [-loss(sir_db, kind) for sir_db in sirs]
        tried = list(sirs)
        for n in find_peaks(scanned, height=_CONTENDING * max(scanned))[0]:
            bounds = sirs[n + 1], sirs[n - 1]
            found = minimize_scalar(loss, bounds=bounds, args=(kind,), options={"xatol": 0.1})
            tried.append(float(found.x))
        peak = min(tried, key=partial(loss, kind=kind))
        cai, own = (sep(each, peak, tol) for each in (mlg.CAIDetector, kind))
        gain, error = cai.value - own.value, cai.error + own.error
        row = {"order": order, "snr_db": snr_db, "m": 2, "detector": name, "sir_db": peak}
        rows.append(row | {"gain": gain, "gain_low": gain - error, "gain_high": gain + error})
    return rows
