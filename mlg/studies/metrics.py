"""What can be measured. Each entry says how it is named, measured, compared and drawn."""

import math
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

from mlg import validation
from mlg.channels.base import Channel
from mlg.channels.faded import is_faded
from mlg.coding.bit_order import bit_order_for
from mlg.coding.ldpc import ldpc_code
from mlg.coding.simulation import simulate_coded
from mlg.constellations.constellation import Constellation
from mlg.constellations.labelling import has_bits
from mlg.detectors.analytic import AnalyticDetector, MLDetector
from mlg.detectors.base import Detector
from mlg.detectors.calling import evaluating
from mlg.evaluation.error_rates import rates
from mlg.evaluation.information import gmi_and_scale, mutual_information
from mlg.evaluation.monte_carlo import simulate
from mlg.evaluation.sampled_gmi import simulate_gmi, simulate_mi
from mlg.execution.threads import spread
from mlg.studies.measuring import Bench, Code, Measured, Results
from mlg.studies.rows import Row
from mlg.validation import InputError

_QUADRATURE_WORK = 1e6  # density evaluations


class Metric:
    """Metric x has the columns x, x_low and x_high. A subclass writes ``measure``."""

    name: str
    label: str
    errors: str | None = None  # the column that counts them; without one, it is a rate of data
    unit = "bits/symbol"  # of a rate of data
    method: str | None = None  # "monte_carlo", if numerical integration cannot serve
    needs_bits = per_detector = True
    signed = False  # it is a difference, so 0 is what it is compared with
    decimals = 3  # in a table, unless it is an error rate
    waterfall = False  # it falls from 1 to 0 within a dB or so

    def measure(self, detector: Detector, bench: Bench) -> Measured:
        raise NotImplementedError

    def measure_all(self, detectors: list[Detector], bench: Bench) -> list[Results]:
        """Override it if detectors share the work, or if it brings other metrics along."""
        if not self.per_detector:
            return [{self.name: self.measure(detectors[0], bench)}] * len(detectors)
        return [{self.name: self.measure(each, bench)} for each in detectors]

    def check(self, points: Constellation, channel: Channel, code: Code) -> None:
        """Refuse now what would fail after hours of work."""
        if self.needs_bits:
            _ = points.bits

    def is_sampled(self, row: Row) -> bool:
        """In a design's row, ``method`` names the design method, and only the trials tell."""
        return bool((self.method or row["method"]) == "monte_carlo" or row.get("trials"))

    def most(self, row: Row) -> float:
        """The highest value that it can have at a row's operating point."""
        return math.log2(row["order"]) if self.more_is_better else 1.0

    def decimals_in(self, row: Row) -> int:
        """A narrow allocation has a small rate, which needs one more."""
        is_small = self.unit == "Mbit/s" and (row.get("peak_mbps") or math.inf) < 10
        return self.decimals + is_small

    @property
    def more_is_better(self) -> bool:
        """If so, it is drawn on a linear scale."""
        return self.errors is None

    @property
    def axis_label(self) -> str:
        return self.label + f" ({self.unit})" * self.more_is_better


class SEP(Metric):
    """It brings the BER along, and the gap to exact, symbol-wise ML where that is known."""

    name, label, errors, needs_bits = "sep", "SEP", "errors", False

    def measure_all(self, detectors: list[Detector], bench: Bench) -> list[Results]:
        truth, entered = bench.channel, list(detectors)
        exact = next((x for x in entered if type(x) is MLDetector and x.is_exact_on(truth)), None)
        if truth.has_density and exact is None:
            entered.append(exact := MLDetector(entered[0].constellation, truth))
        found = self._counted(entered, bench) if bench.sampled else self._computed(entered, bench)
        best = found[entered.index(exact)][0] if exact else Measured(0, 0, 0)
        results: list[Results] = []
        for sep, ber in found[: len(detectors)]:
            gap = sep.value / best.value - 1 if sep.low > 0 and best.low > 0 else None
            details = {"errors": None, "trials": None, **sep.details, "gap_to_ml": gap}
            results.append({"sep": replace(sep, details=details), "ber": ber})
        return results

    def _counted(
        self, detectors: list[Detector], bench: Bench
    ) -> list[tuple[Measured, Measured | None]]:
        found, sampling = [], bench.sampling | {"max_trials": bench.method.max_trials}
        runs: list[Any] = simulate(
            detectors, bench.channel, target_errors=bench.method.target_errors, **sampling
        )
        for x in runs:
            counts = {"errors": x.errors, "trials": x.trials}
            ber = None if x.ber is None else Measured(x.ber, x.ber_low, x.ber_high, x._ber_parts)
            found.append((Measured(x.sep, x.low, x.high, x._sep_parts, counts), ber))
        return found

    def _computed(
        self, detectors: list[Detector], bench: Bench
    ) -> list[tuple[Measured, Measured | None]]:
        """Side by side, since much of an integration is serial; users' code gets one thread."""
        found, with_bits = {}, has_bits(detectors[0].constellation.order)

        def fill(start: int, stop: int) -> None:
            for index, each in enumerate(detectors[start:stop], start):
                own = rates(each, bench.channel, bench.method.tol, with_bits)
                sep, *ber = (Measured.within(rate, 1.0) for rate in own)
                found[index] = sep, ber[0] if ber else None

        closed_forms = not bench.channel.residual_density().set_up and all(
            isinstance(x, AnalyticDetector)
            and x.follows_density
            and not x.residual_density().set_up
            for x in detectors
        )
        with evaluating(*detectors):
            spread(fill, len(detectors), _QUADRATURE_WORK * closed_forms)
        return [found[index] for index in range(len(detectors))]


class BER(SEP):
    name, label, needs_bits = "ber", "BER", True


class MI(Metric):
    name, label = "mi", "MI"
    needs_bits = per_detector = False

    def measure(self, detector: Detector, bench: Bench) -> Measured:
        points = detector.constellation
        if is_faded(bench.channel):
            return Measured(
                *simulate_mi(points, bench.channel, trials=bench.trials, **bench.sampling)
            )
        rate = mutual_information(points, bench.channel, tol=bench.method.tol)
        return Measured.within(rate, points.capacity)

    def check(self, points: Constellation, channel: Channel, code: Code) -> None:
        if not channel.has_density:
            raise InputError("mi needs a density; on this channel, measure gmi")

    def is_sampled(self, row: Row) -> bool:
        return row.get("rice_k") is not None and super().is_sampled(row)


class GMI(Metric):
    name, label = "gmi", "GMI"

    def measure(self, detector: Detector, bench: Bench) -> Measured:
        if not bench.sampled:
            rate, scale = gmi_and_scale(detector, bench.channel, None, bench.method.tol)
            return Measured.within(rate, detector.constellation.capacity, gmi_scale=scale)
        run = simulate_gmi(detector, bench.channel, trials=bench.trials, **bench.sampling)
        return Measured(run.gmi, run.low, run.high, run._parts, {"gmi_scale": run.scale})


class BLER(Metric):
    name, label, errors, method, waterfall = "bler", "BLER", "block_errors", "monte_carlo", True

    def measure(self, detector: Detector, bench: Bench) -> Measured:
        run = simulate_coded(detector, bench.channel, **asdict(bench.code), **bench.sampling)
        details: Row = {"block_errors": run.errors, "blocks": run.blocks, "llr_scale": run.scale}
        details |= {"code_k": bench.code.k, "code_n": bench.code.n}
        details["bit_order"] = " ".join(map(str, run.bit_order))
        return Measured(run.bler, run.low, run.high, run._parts, details)

    def check(self, points: Constellation, channel: Channel, code: Code) -> None:
        ldpc_code(code.k, code.n, len(bit_order_for(points, code.bit_order)), code.iterations)


class Throughput(Metric):
    """The uplink measures it, and tables and figures treat it like the others."""

    name, label, unit, method = "throughput", "Throughput", "share of the peak", "monte_carlo"

    def check(self, points: Constellation, channel: Channel, code: Code) -> None:
        raise InputError(f"{self.name} needs a 5G slot; measure it with experiment=uplink")

    def most(self, row: Row) -> float:
        return 1.0


class ThroughputMbps(Throughput):
    name, label = "throughput_mbps", "Throughput (Mbit/s)"
    unit, decimals = "Mbit/s", 2

    def most(self, row: Row) -> float:
        return float(row["peak_mbps"])

    @property
    def axis_label(self) -> str:
        return self.label


class Derived(Metric):
    """It follows from a metric, and tables and figures show it like a rate of data."""

    def __init__(self, name: str, label: str, unit: str, decimals: int, signed: bool) -> None:
        self.name, self.label, self.unit = name, label, unit
        self.decimals, self.signed = decimals, signed

    @property
    def axis_label(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


METRICS = {x.name: x for x in (SEP(), BER(), MI(), GMI(), Throughput(), ThroughputMbps(), BLER())}
_DERIVED = (
    Derived("sep_diff", "SEP difference", "", 4, signed=True),
    Derived("ber_diff", "BER difference", "", 4, signed=True),
    Derived("gmi_diff", "GMI gain", GMI.unit, 4, signed=True),
    Derived("throughput_diff", "Throughput gain", Throughput.unit, 3, signed=True),
    Derived("throughput_mbps_diff", "Throughput gain", "Mbit/s", 2, signed=True),
    Derived("bler_diff", "BLER difference", "", 4, signed=True),
    Derived("required_db", "Required level", "dB", 2, signed=False),
    Derived("gain_db", "Gain", "dB", 2, signed=True),
)
QUANTITIES = METRICS | {x.name: x for x in _DERIVED}  # all that tables and figures can show


def checked(metrics: str | Iterable[str] | None) -> list[str]:
    """None stands for the SEP, which always brings the BER along."""
    names = ["sep"] if metrics is None else [metrics] if isinstance(metrics, str) else list(metrics)
    if not 0 < len({validation.choice("metric", name, METRICS) for name in names}) == len(names):
        raise InputError(f"list each metric once, out of {', '.join(METRICS)}")
    return names


def present(rows: list[Row]) -> list[str]:
    return [name for name in METRICS if any(row.get(name) is not None for row in rows)]


def differences_in(rows: list[Row], metrics: Iterable[str]) -> list[str]:
    """The columns of paired differences that the rows have for these metrics."""
    names = (f"{metric}_diff" for metric in metrics)
    return [name for name in names if any(row.get(name) is not None for row in rows)]


def only_bounded(row: Row, metric: str = "sep") -> bool:
    """Whether an error rate cannot be told from zero, so that its upper limit is shown instead."""
    errors = QUANTITIES[metric].errors
    return errors is not None and not (row[f"{metric}_low"] or row.get(errors))


def is_sampled(row: Row, metric: str) -> bool:
    return QUANTITIES[metric].is_sampled(row)


def has_interval(row: Row, metric: str) -> bool:
    """Whether its limits are a confidence interval, from a simulation or from several seeds."""
    return is_sampled(row, metric) or bool(row.get(f"{metric}_std"))
