"""A detector for interference whose axes are not those of the constellation."""

import cmath
import copy
import math
from typing import Any

from torch import Tensor

from mlg.constellations.constellation import Constellation
from mlg.detectors.base import Detector


class RotatedDetector(Detector):
    """Turns the samples and the points back by ``degrees``, and asks a residual-based detector."""

    def __init__(self, detector: Detector, degrees: float) -> None:
        super().__init__(detector.constellation, detector.channel)
        self.has_memory, self.memory_span = detector.has_memory, detector.memory_span
        self.turn = cmath.exp(-1j * math.radians(degrees))
        self.inner = copy.deepcopy(detector)
        points = self.constellation
        self.inner.constellation = Constellation(points.points.detach() * self.turn, points.labels)

    def logits(self, y: Any) -> Tensor:
        return self.inner.logits(self._turned(y))

    def forward(self, y: Any) -> Tensor:
        return self.inner.forward(self._turned(y))

    def llr(self, y: Any) -> Tensor:
        return self.inner.llr(self._turned(y))

    def _turned(self, y: Any) -> Tensor:
        return self._received(y, check=False) * self.turn
