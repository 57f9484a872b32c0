"""A channel in its three roles: the truth, the source of training data, and the belief."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from mlg.arrays import Complexes
from mlg.channels.base import Channel
from mlg.channels.pulsed import changed
from mlg.channels.settings import as_cell
from mlg.constellations.constellation import Constellation
from mlg.detectors.base import Detector, DetectorMaker
from mlg.detectors.rotated import RotatedDetector
from mlg.fitting.families import BURSTY_DRAWS, FAMILIES
from mlg.fitting.model import Model
from mlg.limits import InputError
from mlg.studies.rows import BELIEF, Row, point_columns

_NAKAGAMI_DRAWS = 2**16


@dataclass(frozen=True, eq=False)
class Link:
    """Detectors believe the truth, with the settings in ``belief`` changed.

    Where the truth has no density, those that need one get a model fitted to its training source.
    So does every detector on a capture. With ``pilots``, all get a model fitted to those residuals.
    ``given`` takes the place of both the truth and the fits.
    """

    truth: Channel
    belief: Mapping[str, Any] = field(default_factory=dict)
    given: Model | None = None
    pilots: Complexes | None = None
    _fits: dict[str, Model] = field(default_factory=dict, init=False)

    def at(self, column: str, value: Any) -> Self:
        """With one setting of the truth changed, or of the belief, as in ``belief.m``."""
        if column.startswith(BELIEF):
            return replace(self, belief={**self.belief, column.removeprefix(BELIEF): value})
        return replace(self, truth=changed(self.truth, {column: value}))

    def believed(self, assumed_model: str | None = None) -> Model:
        """What a detector with this ``assumed_model`` is told."""
        unknown = self.truth.replays_capture or self.pilots is not None
        needs_fit = unknown or (assumed_model and not self.truth.has_density)
        model = self.given or (
            self._fit(assumed_model or "nakagami") if needs_fit else Model(self.truth)
        )
        try:
            return model._replace(channel=changed(model.channel, dict(self.belief)))
        except InputError as error:
            raise InputError(f"belief: {error}") from None

    def build(self, maker: DetectorMaker, points: Constellation) -> Detector:
        """The detector with its belief, turned to the fitted axes if it assumes its own."""
        detector = self.unturned(maker, points)
        degrees = detector.assumed_model and self.believed(detector.assumed_model).rotation_deg
        return RotatedDetector(detector, degrees) if degrees else detector

    def unturned(self, maker: DetectorMaker, points: Constellation) -> Detector:
        """The detector with its belief."""
        # A maker that is no class shows what it assumes only once it has made a detector.
        kind = getattr(maker, "func", maker)
        detector = maker(points, self.believed(getattr(kind, "assumed_model", None)).channel)
        if not isinstance(detector, Detector):
            raise InputError(f"{maker!r} must make an mlg.Detector")
        if not isinstance(kind, type) and detector.assumed_model:
            return maker(points, self.believed(detector.assumed_model).channel)
        return detector

    def for_detectors(self, makers: Iterable[DetectorMaker], points: Constellation) -> Self:
        """With a capture in order, if any of them has memory."""
        ordered = self.truth.in_order()
        if ordered is self.truth:
            return self
        for maker in makers:
            kind: Any = getattr(maker, "func", maker)
            if (kind if isinstance(kind, type) else self.unturned(maker, points)).has_memory:  # type: ignore[union-attr]
                return replace(self, truth=ordered)
        return self

    def columns(self, name: str, order: int) -> Row:
        believed = {BELIEF + key: as_cell(value) for key, value in self.belief.items()}
        return point_columns(name, order, self.truth) | believed

    def fit_columns(self) -> Row:
        """The fits that any detector has needed."""
        columns: Row = {}
        for family, model in self._fits.items():
            prefix = "fitted_" if family == "nakagami" else f"fitted_{family}_"
            own = model.channel.settings | {"rotation_deg": model.rotation_deg}
            shown = ("m", "inr_db", "duty", "length", "weights", "powers", "rotation_deg")
            columns |= {prefix + key: as_cell(own[key]) for key in shown if key in own}
        return columns

    def _fit(self, family: str) -> Model:
        if family not in self._fits:
            residuals = self._training_draws(family) if self.pilots is None else self.pilots
            # The axes of a recording may lie at any angle.
            model = _fitted(family, residuals.tobytes(), not self.truth.has_density)
            if names := " and ".join(model.at_limit):
                message = f"the {family.capitalize()} model failed to fit: {names} ended on a limit"
                warnings.warn(message, stacklevel=1)
            self._fits[family] = model._replace(
                channel=model.channel.replace(snr_db=self.truth.snr_db)
            )
        return self._fits[family]

    def _training_draws(self, family: str) -> Complexes:
        source = self.truth.training_source()
        if source is self.truth and source.replays_capture:
            message = (
                "beliefs are fitted to the samples that judge them; RecordedChannel.load splits"
            )
            warnings.warn(f"{message} a capture in two", stacklevel=1)
        if family == "nakagami" and not source.memory_length:
            return source.draw_disturbance(_NAKAGAMI_DRAWS, 0)
        draws = source.in_order().draw_disturbance(BURSTY_DRAWS, 0)
        return draws[:: BURSTY_DRAWS // _NAKAGAMI_DRAWS] if family == "nakagami" else draws


@lru_cache(8)
def _fitted(family: str, residuals: bytes, rotated: bool) -> Model:
    """Along SNR the draws stay the same, and so one fit serves the whole sweep."""
    return FAMILIES[family](np.frombuffer(residuals, np.complex128), 1.0, rotated)
