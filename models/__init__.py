"""What is trained: learned detectors and the autoencoder. The names below are public."""

from mlg.models.autoencoder import design_autoencoder
from mlg.models.classifier import MLPDetector
from mlg.models.residual import ConditionedDetector, GMMDetector, MetricDetector
from mlg.models.store import load, save
from mlg.models.training import train

__all__ = [
    "ConditionedDetector",
    "GMMDetector",
    "MLPDetector",
    "MetricDetector",
    "design_autoencoder",
    "load",
    "save",
    "train",
]
