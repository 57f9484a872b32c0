"""A channel in its three roles: the truth, the source of training data, and the belief."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.detectors.base import Detector, DetectorMaker
from mlg.detectors.rotated import RotatedDetector
from mlg.estimation import InterferenceEstimate, estimate_interference
from mlg.limits import InputError
from mlg.studies.rows import BELIEF, Row, as_cell, point_columns

_FITTED_DRAWS = 2**16


class Model(NamedTuple):
    """A channel to believe in, and the angle of its axes."""

    channel: Channel
    rotation_deg: float = 0.0


@dataclass(frozen=True)
class Link:
    """Detectors believe the truth, with the settings in ``belief`` changed.

    Where the truth has no density, those that need one get a model fitted to its training source.
    So does every detector on a capture. ``given`` takes the place of both the truth and the fit.
    """

    truth: Channel
    belief: Mapping[str, Any] = field(default_factory=dict)
    given: Model | None = None

    def at(self, column: str, value: Any) -> Self:
        """With one setting of the truth changed, or of the belief, as in ``belief.m``."""
        if column.startswith(BELIEF):
            return replace(self, belief={**self.belief, column.removeprefix(BELIEF): value})
        return replace(self, truth=self.truth.replace(**{column: value}))

    def estimated(self, residuals: Any) -> Self:
        """With the belief that these residuals support."""
        return replace(self, given=self._fit(residuals))

    def believed(self, assumed_model: str | None = None) -> Model:
        """What a detector with this ``assumed_model`` is told."""
        needs_fit = self.truth.replays_capture or (assumed_model and not self.truth.has_density)
        channel, degrees = self.given or (self._fitted if needs_fit else Model(self.truth))
        try:
            return Model(channel.replace(**self.belief) if self.belief else channel, degrees)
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

    def columns(self, name: str, order: int) -> Row:
        believed = {BELIEF + key: as_cell(value) for key, value in self.belief.items()}
        return point_columns(name, order, self.truth) | believed

    def fit_columns(self) -> Row:
        """The fit, if any detector has needed it."""
        if "_fitted" not in vars(self):
            return {}
        channel, degrees = self._fitted
        fitted = {f"fitted_{key}": channel.settings[key] for key in ("m", "inr_db")}
        return fitted | {"fitted_rotation_deg": degrees}

    @cached_property
    def _fitted(self) -> Model:
        source = self.truth.training_source()
        if source is self.truth and source.replays_capture:
            message = (
                "beliefs are fitted to the samples that judge them; RecordedChannel.load splits"
            )
            warnings.warn(f"{message} a capture in two", stacklevel=1)
        return self._fit(source.draw_disturbance(_FITTED_DRAWS, 0))

    def _fit(self, residuals: Any) -> Model:
        """The axes of a recording may lie at any angle."""
        rotation_deg = 0.0 if self.truth.has_density else None
        found = _estimate(np.asarray(residuals, np.complex128).tobytes(), rotation_deg)
        return Model(found.channel(self.truth.snr_db), found.rotation_deg)


@lru_cache(8)
def _estimate(residuals: bytes, rotation_deg: float | None) -> InterferenceEstimate:
    """Along SNR the draws stay the same, and so one fit serves the whole sweep."""
    return estimate_interference(np.frombuffer(residuals, np.complex128), rotation_deg=rotation_deg)
