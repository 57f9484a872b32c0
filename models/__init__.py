"""What is trained: detectors, receivers and the autoencoder. The names below are public."""

import importlib as _importlib
import typing as _typing

from .detectors.classifier import MLPDetector
from .detectors.residual import ConditionedDetector, GMMDetector, MetricDetector
from .detectors.separable import SeparableDetector
from .detectors.sequence import SequenceDetector
from .detectors.unfolded import UnfoldedDetector
from .io.exporting import export
from .io.shipped import pretrained
from .io.store import load, save
from .receivers.deeprx import DeepRx
from .receivers.neural_receiver import NeuralReceiver

if _typing.TYPE_CHECKING:
    from .autoencoder import design_autoencoder
    from .training.trainer import train

__all__ = [
    "ConditionedDetector",
    "DeepRx",
    "GMMDetector",
    "MLPDetector",
    "MetricDetector",
    "NeuralReceiver",
    "SeparableDetector",
    "SequenceDetector",
    "UnfoldedDetector",
    "design_autoencoder",
    "export",
    "load",
    "pretrained",
    "save",
    "train",
]

# These load on first use, since Lightning takes seconds to import and a trained model needs none.
_NEED_LIGHTNING = {"design_autoencoder": ".autoencoder", "train": ".training.trainer"}


def __getattr__(name: str) -> _typing.Any:
    if name not in _NEED_LIGHTNING:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_importlib.import_module(_NEED_LIGHTNING[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
