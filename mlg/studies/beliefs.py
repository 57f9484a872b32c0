"""What each detector is told. The truth is a channel, and so is a belief."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple

from mlg.arrays import Complexes
from mlg.channels import replay
from mlg.channels.base import Channel
from mlg.channels.ofdm import frame_of
from mlg.channels.rotated import rotation_of
from mlg.channels.settings import as_cell
from mlg.channels.stages import changed
from mlg.constellations.constellation import Constellation
from mlg.detectors.base import Detector, DetectorMaker
from mlg.fitting.families import fitted_belief
from mlg.identity import same
from mlg.limits import InputError
from mlg.studies.rows import BELIEF, Row

Entrant = DetectorMaker | Detector
_SHOWN = ("m", "inr_db", "duty", "length", "weights", "powers")  # of a fit


class Field(NamedTuple):
    """Detectors by name, and the columns that say what they believe, where it is not the truth."""

    detectors: dict[str, Detector]
    wrong: Row
    fitted: Row


def build(
    entrants: Mapping[str, Entrant],
    points: Constellation,
    truth: Channel,
    wrong: Mapping[str, Any] | None = None,
    pilots: Complexes | None = None,
) -> Field:
    """Each detector believes the truth, with the settings in ``wrong`` changed.

    One that assumes a family of models gets a fit of it, if the truth has no density; one that
    works on OFDM's frames needs only draws. With ``pilots`` all get a fit, and on a capture all
    that do not tune on its draws. One that is built already keeps its belief.
    """
    fitted: Row = {}

    @cache
    def belief(family: str | None, in_time: bool, on_draws: bool) -> Channel:
        known = replay.is_model(truth) and (truth.has_density or not family or in_time)
        if pilots is None and (known or on_draws):
            return mistaken(truth, wrong or {})
        channel = fitted_belief(truth, family or "nakagami", pilots, in_time)
        prefix = "fitted_in_time_" if in_time else "fitted_"
        fitted.update(
            _fit_columns(prefix + f"{family}_" * (family not in (None, "nakagami")), channel)
        )
        return mistaken(channel, wrong or {})

    def one(entrant: Entrant) -> Detector:
        if isinstance(entrant, Detector) and not entrant.follows_channel:
            return entrant.retarget(points, mistaken(truth, wrong or {}))
        kind = getattr(entrant, "func", entrant)
        maker = entrant.retarget if isinstance(entrant, Detector) else entrant
        detector = maker(points, belief(*_assumed(kind, truth)))
        if not isinstance(detector, Detector):
            raise InputError(f"{maker!r} must make an mlg.Detector")
        # A maker that is no class shows what it assumes only once it has made a detector.
        hidden = _assumed(detector, truth) != _assumed(kind, truth)
        return maker(points, belief(*_assumed(detector, truth))) if hidden else detector

    detectors = {name: one(entrant) for name, entrant in entrants.items()}
    return Field(detectors, {BELIEF + k: as_cell(v) for k, v in (wrong or {}).items()}, fitted)


def told(detector: Detector, truth: Channel) -> str:
    """What a detector from ``build`` knows of the interference: never the draws that judge it."""
    if list(detector.parameters()):
        return "training draws"
    if detector.tunes_on_draws:
        return "tuning draws"
    return "the true law" if same(detector.channel, truth) else "a fitted model"


def mistaken(channel: Channel, wrong: Mapping[str, Any]) -> Channel:
    try:
        return changed(channel, wrong)
    except InputError as error:
        raise InputError(f"belief: {error}") from None


def ordered_for(truth: Channel, entrants: Iterable[Entrant], points: Constellation) -> Channel:
    """With a capture in order, if any of them has memory."""
    if (ordered := replay.in_order(truth)) is truth:
        return truth

    def has_memory(entrant: Entrant) -> bool:
        kind = getattr(entrant, "func", entrant)
        if not isinstance(kind, type | Detector):
            kind = build({"": entrant}, points, truth).detectors[""]
        return bool(getattr(kind, "has_memory", False))

    return ordered if any(map(has_memory, entrants)) else truth


def _assumed(kind: Any, truth: Channel) -> tuple[str | None, bool, bool]:
    """The family that a detector needs, whether ahead of a DFT, and whether draws would do."""
    family, framed = getattr(kind, "assumed_model", None), frame_of(truth) > 1
    family = (framed and getattr(kind, "ofdm_model", None)) or family
    in_time = framed and getattr(kind, "sees_frames", False)
    return family, in_time, getattr(kind, "tunes_on_draws", False)


def _fit_columns(prefix: str, fit: Channel) -> Row:
    own = {key: fit.settings[key] for key in _SHOWN if key in fit.settings}
    own |= {"phase": "uniform"} if fit.settings.get("phase") == "uniform" else {}
    return {prefix + k: as_cell(v) for k, v in (own | {"rotation_deg": rotation_of(fit)}).items()}
