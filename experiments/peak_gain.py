"""The largest SEP gain over CAI across SIR, which the paper plots against SNR."""

import math
from functools import cache, partial
from typing import Any

from scipy.optimize import minimize_scalar
from scipy.signal import find_peaks

from mlg.channels.analytic import NakagamiChannel
from mlg.constellations.constellation import Constellation
from mlg.detectors.analytic import CAIDetector, MLDetector, MLGDetector
from mlg.detectors.base import Detector
from mlg.evaluation import error_rates
from mlg.evaluation.estimate import Estimate
from mlg.search.constraints import closest
from mlg.search.problem import as_array
from mlg.studies.rows import Row

_RIVALS = {"mlg": MLGDetector, "ml": MLDetector}
_SCAN_TOL = 1e-2
# How far below CAI's edge to look. The highest peak is about 2 dB wide, so no preset may take
# longer steps near the edge. Further down the gain is flat, and then fades.
_DEPTHS_DB = (*range(13), 14, 16, 19, 22, 26)
_CONTENDING = 0.75  # of the best gain scanned; a step may straddle a peak's top


def largest(order: int, snr_db: float, tol: float) -> list[Row]:
    """Each rival's largest gain: scan the SIR, then climb every peak that could be the highest."""
    qam = Constellation.qam(order)
    # Above this SIR the amplitude is under half the points' spacing, and CAI is Euclidean.
    edge = -20 * math.log10(closest(as_array(qam)) / 2)
    sirs = [edge - depth for depth in _DEPTHS_DB if edge - depth >= -20]

    @cache
    def sep(kind: type[Detector], sir_db: float, tol: float) -> Estimate:
        channel = NakagamiChannel(snr_db, snr_db - sir_db, 2)
        return error_rates.sep(kind(qam, channel), channel, tol=tol)

    def loss(sir_db: float, kind: Any) -> float:
        return sep(kind, sir_db, _SCAN_TOL).value - sep(CAIDetector, sir_db, _SCAN_TOL).value

    rows = []
    for name, kind in _RIVALS.items():
        scanned = [-loss(sir_db, kind) for sir_db in sirs]
        tried = list(sirs)
        for n in find_peaks(scanned, height=_CONTENDING * max(scanned))[0]:
            bounds = sirs[n + 1], sirs[n - 1]
            found = minimize_scalar(loss, bounds=bounds, args=(kind,), options={"xatol": 0.1})
            tried.append(float(found.x))
        peak = min(tried, key=partial(loss, kind=kind))
        cai, own = (sep(each, peak, tol) for each in (CAIDetector, kind))
        gain, error = cai.value - own.value, cai.error + own.error
        row = {"order": order, "snr_db": snr_db, "m": 2, "detector": name, "sir_db": peak}
        rows.append(row | {"gain": gain, "gain_low": gain - error, "gain_high": gain + error})
    return rows
