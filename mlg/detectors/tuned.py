"""Detectors that tune themselves on training samples of their assumed channel."""

from collections.abc import Callable
from typing import Any, ClassVar, Generic, Self, TypeVar

import torch
from torch import Tensor

from mlg.channels.base import Channel
from mlg.channels.sampling import TrainingSamples, training_samples
from mlg.detectors import calling
from mlg.detectors.analytic import EuclideanDetector
from mlg.detectors.base import Detector
from mlg.fitting.data import TrainingData
from mlg.identity import overrides, own_cache, value_of
from mlg.tracing import outside_graph

T = TypeVar("T")


class TunedDetector(Detector):
    """It needs samples and no density. ``assumed_model`` makes them where only a few are known."""

    assumed_model: ClassVar[str] = "mixture"
    _tunes_itself = True

    @classmethod
    def fit_to(cls, data: TrainingData, build: Callable[[Channel], Self]) -> Self:
        return build(data.source(cls.assumed_model, in_time=cls.sees_frames))

    def _training_samples(self, channel: Channel, count: int, length: int) -> TrainingSamples:
        points, ordered = self.constellation.points, calling.uses_order(self)
        return training_samples(channel, points, ordered=ordered, count=count, length=length)

    def _tuning_key(self) -> Any:
        """All that its training samples depend on."""
        points = [self.constellation.scaled(1.0), self.constellation.labels]
        return value_of([self.channel, None if self._keeps_tuning else points])


class WhiteningDetector(TunedDetector, Generic[T]):
    """Scales y and h until the disturbance has unit variance, and is then Euclidean.

    A subclass finds its tuning, of type T, in ``_tune``. It may also limit what a sample can say.
    """

    __tunings = own_cache()

    def logits(self, y: Any, h: Any = None) -> Tensor:
        tuning, arrived = outside_graph(self._tuning), calling.arrived(self, y, h)
        logits = self._euclidean(tuning).logits(*self._whitened(tuning, *arrived))
        return self._limited_logits(logits, tuning, *arrived)

    def forward(self, y: Any, h: Any = None) -> Tensor:
        if not self._plain:
            return super().forward(y, h)
        tuning, arrived = outside_graph(self._tuning), calling.arrived(self, y, h, check=False)
        return self._euclidean(tuning).forward(*self._whitened(tuning, *arrived))

    def llr(self, y: Any, h: Any = None, prior: Any = None) -> Tensor:
        tuning, arrived = outside_graph(self._tuning), calling.arrived(self, y, h, check=False)
        if self._plain:
            z, *gains = self._whitened(tuning, *arrived)
            llr = self._euclidean(tuning).llr(z, gains[0] if gains else None, prior)
        else:
            llr = super().llr(y, h, prior)
        return self._limited_llr(llr, tuning, *arrived)

    def _tune(self) -> T:
        raise NotImplementedError

    def _gaussian(self, tuning: T) -> EuclideanDetector:
        """The detector that takes the whitened samples."""
        raise NotImplementedError

    def _whitened(self, tuning: T, y: Tensor, *h: Tensor) -> tuple[Tensor, ...]:
        raise NotImplementedError

    def _limited_logits(self, logits: Tensor, tuning: T, y: Tensor, *h: Tensor) -> Tensor:
        return logits

    def _limited_llr(self, llr: Tensor, tuning: T, y: Tensor, *h: Tensor) -> Tensor:
        return llr

    @property
    def _plain(self) -> bool:
        return not overrides(self, WhiteningDetector, "logits")

    def _tuning(self) -> T:
        with torch.no_grad():
            return self.__tunings.get(self._tuning_key(), self._tune)

    def _euclidean(self, tuning: T) -> EuclideanDetector:
        gaussian = self._gaussian(tuning)
        gaussian.constellation = self.constellation  # so that gradients reach these very points
        return gaussian
