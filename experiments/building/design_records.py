"""A finished design as columns of results, and as plain data for a journal."""

from dataclasses import astuple
from typing import Any

import mlg
from mlg.evaluation.estimate import Estimate
from mlg.search.search import Design, Step
from mlg.studies.rows import Row

_ESTIMATES = ("sep", "sep_before_refinement", "value")


def with_limits(column: str, estimate: Estimate) -> Row:
    value, error = estimate.value, estimate.error
    return {column: value, f"{column}_low": value - error, f"{column}_high": value + error}


def outcome(design: Design) -> dict[str, Any]:
    """Columns that describe the search. Its values are means over the points designed for."""
    row = {
        "sep_before_refinement": design.sep_before_refinement.value,
        "sep_after_refinement": design.sep.value,
        "seconds": design.seconds,
        "objective": design.objective,
    }
    if (gap := design.difference_from_qam) is not None:
        row |= with_limits("difference_from_qam", gap)
    return row


def difference_text(design: Design) -> str:
    """With its sign and its error."""
    if (gap := design.difference_from_qam) is None:
        return ""
    return f"{gap.value:+.3g} ± {gap.error:.2g}"


def packed(design: Design) -> dict[str, Any]:
    """As plain data, for a journal. Of each step, only its time and its value are kept."""
    estimates = {key: astuple(getattr(design, key)) for key in _ESTIMATES}
    steps = [(step.seconds, step.progress, step.sep, step.value) for step in design.history]
    gap = design.difference_from_qam
    rest = {"seconds": design.seconds, "objective": design.objective}
    rest["difference_from_qam"] = None if gap is None else astuple(gap)
    return packed_points(design.constellation) | estimates | rest | {"steps": steps}


def unpacked(data: dict[str, Any]) -> Design:
    points = unpacked_points(data)
    sep, before, value = (Estimate(*data[key]) for key in _ESTIMATES)
    history = [Step(time, share, own, points, x) for time, share, own, x in data["steps"]]
    gap = Estimate(*own) if (own := data.get("difference_from_qam")) else None
    found = points, sep, before, data["seconds"], history, False, data["objective"], value
    return Design(*found, difference_from_qam=gap)


def packed_points(points: mlg.Constellation) -> dict[str, Any]:
    return {"coordinates": points.coordinates.tolist(), "labels": points.labels.tolist()}


def unpacked_points(data: dict[str, Any]) -> mlg.Constellation:
    return mlg.Constellation(data["coordinates"], data["labels"])
