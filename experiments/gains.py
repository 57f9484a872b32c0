"""The paper's figure of the largest SEP gain over CAI across SIR, against SNR."""

import itertools
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

import mlg
from mlg.evaluation.adaptive import Estimate
from mlg.experiments.building import entrants
from mlg.experiments.building.config import PresetConfig
from mlg.experiments.running import terminal
from mlg.experiments.running.run import Run
from mlg.plots import curves
from mlg.plots.rows import Row

_ORDERS = (4, 8, 16, 32, 64, 128)
_RIVALS = {"mlg": mlg.MLGDetector, "ml": mlg.MLDetector}
_SCAN_TOL = 1e-2


def publish(preset: PresetConfig, out: Run) -> None:
    cases = list(itertools.product(_ORDERS, np.arange(10, 40.001, preset.snr_step_db).tolist()))
    rows = [row for n, snr in terminal.track(cases, "Gains") for row in _largest(n, snr, preset)]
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


def _largest(order: int, snr_db: float, preset: PresetConfig) -> list[Row]:
    """Scan SIR from −20 to 30 dB, then climb the highest peak."""
    qam, step = mlg.Constellation.qam(order), preset.sir_step_db

    @cache
    def sep(kind: type[mlg.Detector], sir_db: float, tol: float = _SCAN_TOL) -> Estimate:
        channel = mlg.NakagamiChannel(snr_db, snr_db - sir_db, 2)
        return mlg.sep(kind(qam, channel), channel, tol=tol)

    def loss(sir_db: float, kind: Any) -> float:
        return sep(kind, sir_db).value - sep(mlg.CAIDetector, sir_db).value

    rows = []
    for name, kind in _RIVALS.items():
        scanned: dict[float, float] = {}
        # Under strong interference the curves are flat, so the steps are longer there.
        for sir_db in (*np.arange(-20, 0, 2.5 * step), *np.arange(0, 30.001, step)):
            scanned[float(sir_db)] = loss(float(sir_db), kind)
            # No gain can exceed CAI's SEP, which only falls once it is this low.
            if sep(mlg.CAIDetector, sir_db).value < min(-min(scanned.values()), 0.02):
                break
        peak = min(scanned, key=scanned.__getitem__)
        reach = step * (2.5 if peak <= 0 else 1)
        bounds = (max(peak - reach, -20), min(peak + reach, 30))
        found = minimize_scalar(loss, bounds=bounds, args=(kind,), options={"xatol": step / 20})
        peak = float(found.x) if found.fun < scanned[peak] else peak
        cai, own = (sep(each, peak, preset.tol) for each in (mlg.CAIDetector, kind))
        gain, error = cai.value - own.value, cai.error + own.error
        row = {"order": order, "snr_db": snr_db, "m": 2, "detector": name, "sir_db": peak}
        rows.append(row | {"gain": gain, "gain_low": gain - error, "gain_high": gain + error})
    return rows
