"""A channel from the config, in its three roles: the truth, training data, and the belief."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import mlg
from mlg.detectors.analytic import AnalyticDetector
from mlg.detectors.rotated import RotatedDetector


@dataclass(frozen=True)
class Link:
    """The three are one channel, unless the interference is a recording."""

    truth: mlg.Channel
    source: mlg.Channel
    belief: mlg.Channel
    rotation_deg: float = 0.0

    def fitted(self, residuals: Any) -> Self:
        """With the belief that these residuals support. A recording's axes may lie at any angle."""
        rotation = 0.0 if self.truth.has_density else None
        found = mlg.estimate_interference(residuals, rotation_deg=rotation)
        return replace(
            self, belief=found.channel(self.truth.snr_db), rotation_deg=found.rotation_deg
        )

    def believing(
        self,
        build: Callable[[mlg.Constellation, mlg.Channel], mlg.Detector],
        points: mlg.Constellation,
    ) -> mlg.Detector:
        detector = build(points, self.belief)
        # A detector that learned from the recording has learned its angle too.
        assumes_axes = isinstance(detector, AnalyticDetector) or getattr(
            detector, "synthetic", False
        )
        return (
            RotatedDetector(detector, self.rotation_deg)
            if self.rotation_deg and assumes_axes
            else detector
        )

    def label(self, name: str, label: str) -> str:
        """On a recording, nothing is exact."""
        return "Nakagami ML" if name == "ml" and not self.truth.has_density else label
