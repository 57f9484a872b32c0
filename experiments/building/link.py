"""A channel from the config, in its three roles: the truth, training data, and the belief."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import mlg
from mlg.detectors.analytic import AnalyticDetector
from mlg.detectors.rotated import RotatedDetector
from mlg.limits import DB_RANGE

_FITTED_DRAWS = 2**16


@dataclass(frozen=True)
class Link:
    """The roles fall to one channel, unless the interference is a recording.

    Then ``truth`` replays its later stretch and ``source`` its earlier one. Both share one gain,
    so the source's INR lies ``source_db`` above the truth's. The belief is fitted to the source.
    """

    truth: mlg.Channel
    source: mlg.Channel
    source_db: float = 0.0
    given: tuple[mlg.Channel, float] | None = None  # a belief, and the angle of its axes

    def at(self, **changes: float) -> Self:
        truth = self.truth.replace(**changes)
        if truth.has_density:
            return replace(self, truth=truth, source=truth)
        inr_db = min(max(truth.settings["inr_db"] + self.source_db, DB_RANGE[0]), DB_RANGE[1])
        return replace(
            self, truth=truth, source=self.source.replace(snr_db=truth.snr_db, inr_db=inr_db)
        )

    def fitted(self, residuals: Any) -> Self:
        """With the belief that these residuals support. A recording's axes may lie at any angle."""
        found = mlg.estimate_interference(
            residuals, rotation_deg=0.0 if self.truth.has_density else None
        )
        return replace(self, given=(found.channel(self.truth.snr_db), found.rotation_deg))

    @cached_property
    def _believed(self) -> tuple[mlg.Channel, float]:
        if self.given or self.truth.has_density:
            return self.given or (self.truth, 0.0)
        return self.fitted(self.source._draw(_FITTED_DRAWS, 0))._believed

    @property
    def belief(self) -> mlg.Channel:
        return self._believed[0]

    def believing(
        self,
        build: Callable[[mlg.Constellation, mlg.Channel], mlg.Detector],
        points: mlg.Constellation,
    ) -> mlg.Detector:
        belief, degrees = self._believed
        detector = build(points, belief)
        # A detector that learned from the recording has learned its angle too.
        assumes_axes = isinstance(detector, AnalyticDetector) or hasattr(detector, "synthetic")
        return RotatedDetector(detector, degrees) if degrees and assumes_axes else detector

    def fit_columns(self) -> dict[str, float]:
        if self.truth.has_density:
            return {}
        belief, degrees = self._believed
        fitted = {f"fitted_{key}": belief.settings[key] for key in ("m", "inr_db")}
        return fitted | {"fitted_rotation_deg": degrees}

    def label(self, name: str, label: str) -> str:
        """On a recording, nothing is exact."""
        return "Nakagami ML" if name == "ml" and not self.truth.has_density else label
