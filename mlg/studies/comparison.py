"""Detectors and constellations side by side, along one axis."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import torch

from mlg import limits
from mlg.arguments import short_name
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.detectors.analytic import CAIDetector, EuclideanDetector, MLDetector, MLGDetector
from mlg.detectors.base import Detector, DetectorMaker
from mlg.evaluation.adaptive import TOLERANCE
from mlg.evaluation.monte_carlo import MAX_TRIALS, TARGET_ERRORS
from mlg.limits import InputError
from mlg.studies.link import Link
from mlg.studies.rows import Row
from mlg.studies.scoring import Method, score
from mlg.studies.sweep import Sweep, seed_at

T = TypeVar("T")
Several: TypeAlias = T | Sequence[T] | Mapping[str, T]


def compare(
    constellation: Several[Constellation],
    channel: Channel,
    detectors: Several[DetectorMaker | Detector] = (
        MLGDetector,
        CAIDetector,
        EuclideanDetector,
        MLDetector,
    ),
    *,
    axis: str | None = None,
    values: Any = None,
    belief: Mapping[str, Any] | None = None,
    method: str = "quadrature",
    tol: float = TOLERANCE,
    target_errors: int | None = TARGET_ERRORS,
    max_trials: int = MAX_TRIALS,
    confidence: float = 0.95,
    seed: int = 0,
    callback: Callable[[float], None] | None = None,
) -> list[Row]:
    """Score detectors along one axis, and return the rows of ``results.csv`` as dicts.

    Args:
        constellation: one, a list, or a dict that names them.
        detectors: likewise. A class, or a function of constellation and channel, is built anew at
            each point. A detector that is built already keeps its belief, and is told the SNR.
        axis: ``"sir_db"``, a setting of the channel, or ``"belief.KEY"``. The default is SIR.
        values: a list, one number, or ``"start:step:stop"``. The default suits the axis.
        belief: the settings in which the detectors' belief differs from the truth.
        method: ``"quadrature"``, ``"monte_carlo"`` or ``"both"``. Without a density it is Monte
            Carlo. ``mlg.sep`` describes ``tol``, and ``mlg.simulate`` the three after it.
        callback: called with the share of the work that is done.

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
    makers = {
        name: each.retarget if isinstance(each, Detector) else each
        for name, each in _by_name("detector", detectors, _detector_name).items()
    }
    how, seed = Method(method, tol, target_errors, max_trials, confidence), limits.seed(seed)
    links = Sweep(Link(channel, dict(belief or {})), axis, values).links
    for points in shapes.values():
        try_out(makers, points, [links[0], links[-1]])

    rows: list[Row] = []
    tasks = [(name, points, link) for name, points in shapes.items() for link in links]
    for done, (name, points, link) in enumerate(tasks):
        if callback:
            callback(done / len(tasks))
        built = {key: link.build(maker, points) for key, maker in makers.items()}
        scores = score(built, link.truth, how, seed_at(seed, link.truth))
        rows += [link.columns(name, points.order) | row | link.fit_columns() for row in scores]
    return rows


def try_out(makers: Mapping[str, DetectorMaker], points: Constellation, links: list[Link]) -> None:
    """Build and call each detector, so that one that does not fit shows before the work starts."""
    for maker in makers.values():
        for link in links:
            with torch.no_grad():
                Detector.forward(link.build(maker, points), link.truth.gain * points.points[:2])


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
        raise InputError(f"{points!r:.40} is no mlg.Constellation")
    return points.name


def _detector_name(maker: Any) -> str:
    if not callable(maker):
        raise InputError(f"{maker!r:.40} is no detector; give a class such as mlg.MLDetector")
    kind = getattr(maker, "func", maker)
    return short_name(kind if hasattr(kind, "__name__") else type(kind))
