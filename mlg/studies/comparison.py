"""Detectors and constellations side by side, along one axis."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from mlg import validation
from mlg.arguments import short_name
from mlg.channels.base import Channel
from mlg.channels.layout import Layout
from mlg.channels.ofdm import frame_of
from mlg.channels.pulsed import is_bursty
from mlg.channels.sampling import Sampler
from mlg.channels.summed import is_radar
from mlg.constellations.constellation import Constellation
from mlg.detectors.analytic import CAIDetector, EuclideanDetector, MLDetector, MLGDetector
from mlg.detectors.base import Detector, DetectorMaker
from mlg.detectors.blanking import BlankingDetector
from mlg.detectors.clipped import ClippedDetector
from mlg.detectors.mixture import MixtureDetector
from mlg.detectors.subcarrier import SubcarrierVarianceDetector
from mlg.evaluation.adaptive import TOLERANCE
from mlg.evaluation.monte_carlo import MAX_TRIALS, TARGET_ERRORS
from mlg.execution.notes import once_each
from mlg.execution.workers import in_workers
from mlg.studies import targets
from mlg.studies.beliefs import Receiver, build, class_of, ordered_for, untrained
from mlg.studies.curves import Curves
from mlg.studies.learned import warn_if_untrained
from mlg.studies.measuring import Code, Method
from mlg.studies.metrics import checked
from mlg.studies.rows import Row
from mlg.studies.scoring import Scoring
from mlg.studies.sweep import Point, Sweep
from mlg.validation import InputError

T = TypeVar("T")
_CODE_KEYS = [field.name for field in dataclasses.fields(Code)]
Several: TypeAlias = T | Sequence[T] | Mapping[str, T]


@once_each()
def compare(
    constellation: Several[Constellation],
    channel: Channel,
    detectors: Several[Receiver] | None = None,
    *,
    axis: str | None = None,
    values: Any = None,
    metrics: Sequence[str] | None = None,
    target: float | None = None,
    belief: Mapping[str, Any] | None = None,
    code: Mapping[str, Any] | None = None,
    method: str = "quadrature",
    tol: float = TOLERANCE,
    target_errors: int | None = TARGET_ERRORS,
    max_trials: int = MAX_TRIALS,
    confidence: float = 0.95,
    seed: int = 0,
    callback: Callable[[float], None] | None = None,
) -> list[Row]:
    """Evaluate detectors along one axis, and return the rows of ``results.csv`` as dicts.

    Args:
        constellation: one constellation, a list of them, or a dict that names them.
        detectors: one detector, a list or a dict. A class, or a function of the constellation and
            the channel, is fitted anew at each point. A detector that is built already keeps its
            assumed model, and is given each point's SNR. The default is ML-G, CAI, Euclidean and
            exact ML, with the clipped detector added on pulses and captures. Under OFDM or a radar
            it is the Euclidean, clipped, blanking and mixture detectors, and OFDM adds the one with
            a variance for each subcarrier.
        axis: ``"sir_db"`` (the default), ``"ebn0_db"``, a channel's setting, or ``"belief.KEY"``.
        values: a list, one number, or ``"start:step:stop"``. The default suits the axis.
        metrics: any of ``sep``, ``ber``, ``mi``, ``gmi`` and ``bler``. The default is the first
            two.
        target: a value of the first metric. Each row then gives the level at which its curve
            reaches that value, and the gain in dB over the first curve. A simulated gain is
            paired, since all curves meet the same samples.
        code: arguments of ``simulate_coded``, such as ``k`` and ``n``. Eb/N0 includes the code rate
            if these are given, or if the BLER is measured.
        belief: the settings in which the detectors' assumed channel differs from the true one.
        method: ``"quadrature"`` for numerical integration, ``"monte_carlo"`` or ``"both"``. A
            channel without a density is always simulated. ``mlg.sep`` describes ``tol``, and
            ``mlg.simulate`` describes the three arguments after it.
        callback: a function that is called with the share of the work that is done.

    Examples:
        >>> import mlg
        >>> qam, channel = mlg.Constellation.qam(16), mlg.NakagamiChannel(20, 20, 2)
        >>> for row in compare(qam, channel, [mlg.MLDetector, mlg.MLGDetector], values=0):
        ...     print(row["detector"], f"{row['sep']:.3f}")
        ml 0.697
        mlg 0.782
    """
    if not isinstance(channel, Channel):
        raise InputError("compare takes a constellation, a channel, and then the detectors")
    shapes = _by_name("constellation", constellation, _constellation_name)
    if detectors is None:
        detectors = default_detectors(Sweep(channel, axis, values))
    receivers = _by_name("detector", detectors, _detector_name)
    options = {
        validation.choice("key of code", key, _CODE_KEYS): x for key, x in (code or {}).items()
    }
    how = Method(method, tol, target_errors, max_trials, confidence)
    scoring = Scoring(checked(metrics), how, Code(**options))
    coded = "bler" in scoring.metrics
    rate = scoring.code.k / scoring.code.n if coded or options.keys() & {"k", "n"} else 1.0
    truth = ordered_for(channel, receivers.values(), next(iter(shapes.values())), scoring.metrics)
    studies = []
    for name, points in shapes.items():
        sweep = Sweep(truth, axis, values, belief, rate * points.capacity)
        scoring.check(points, sweep.points[0].truth)
        if target is not None:
            targets.check(target, scoring.metrics[0], sweep.column)
        for end in sweep.points[:: max(len(sweep.points) - 1, 1)]:
            try_out(receivers, points, end)
        studies.append(
            Curves(name, points, receivers, sweep, scoring, validation.seed(seed), target)
        )
    if options and not coded and (axis != "ebn0_db" or options.keys() - {"k", "n"}):
        warnings.warn("without the metric bler, code only sets the rate in Eb/N0", stacklevel=2)

    rows: list[Row] = []
    first = None
    for done, study in enumerate(studies):

        def progress(share: float, done: int = done) -> None:
            if callback:
                callback((done + share) / len(studies))

        own = study.adaptively(progress) if coded and values is None else study.rows(progress)
        if target is not None:
            searches = [partial(study.crossing, name, own) for name in receivers]
            found = dict(zip(receivers, in_workers(searches), strict=True))
            first = first or next(iter(found.values()))
            gains = {x: targets.columns(found[x], first, target, confidence) for x in found}
            own = [row | gains[row["detector"]] for row in own]
        rows += own
    return rows


def default_detectors(sweep: Sweep) -> list[DetectorMaker]:
    """The paper's four, unless the interference is nothing like the paper's."""
    truths = [point.truth for point in sweep.points]
    simple: list[DetectorMaker] = [EuclideanDetector, ClippedDetector, BlankingDetector]
    if any(frame_of(each) > 1 for each in truths):
        return [*simple, MixtureDetector, SubcarrierVarianceDetector]
    if any(map(is_radar, truths)):
        return [*simple, MixtureDetector]
    fair = [ClippedDetector] if any(map(is_bursty, truths)) else []
    return [MLGDetector, CAIDetector, EuclideanDetector, MLDetector, *fair]


def try_out(receivers: Mapping[str, Receiver], points: Constellation, at: Point) -> None:
    """Build and call each detector, so that one that does not fit shows before the work starts."""
    layout = Layout.for_fitting(at.truth, ordered=False, length=2)
    sample = Sampler(layout, points.points).draw(1, np.random.default_rng(0))
    quick = {name: untrained(each) for name, each in receivers.items()}
    for name, detector in build(quick, points, *at).detectors.items():
        if class_of(receivers[name]) is not None:
            warn_if_untrained(detector)
        detector.require_link(at.truth)
        Detector.forward(detector, *(x[0] for x in sample.arrived()))


def _by_name(what: str, given: Any, name_of: Callable[[Any], str]) -> dict[str, Any]:
    entries = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    if isinstance(given, Mapping):
        entries = list(given.values())
    names = [name_of(each) for each in entries]
    named = dict(
        zip(map(str, given) if isinstance(given, Mapping) else names, entries, strict=True)
    )
    if not named or len(named) < len(entries):
        raise InputError(
            f"give one or more {what}s with different names, or a dict that names them"
        )
    return named


def _constellation_name(points: Any) -> str:
    if not isinstance(points, Constellation):
        raise InputError(f"{points!r:.40} is not an mlg.Constellation")
    return points.name


def _detector_name(maker: Any) -> str:
    if not callable(maker):
        raise InputError(f"{maker!r:.40} is not a detector; give a class such as mlg.MLDetector")
    kind = getattr(maker, "func", maker)
    return short_name(kind if hasattr(kind, "__name__") else type(kind))
