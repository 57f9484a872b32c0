"""What is trained: detectors, a receiver and the autoencoder. The names below are public."""

from .autoencoder import design_autoencoder
from .classifier import MLPDetector
from .exporting import export
from .neural_receiver import NeuralReceiver
from .residual import ConditionedDetector, GMMDetector, MetricDetector
from .sequence import SequenceDetector
from .store import load, save
from .training import train
from .unfolded import UnfoldedDetector

__all__ = [
    "ConditionedDetector",
    "GMMDetector",
    "MLPDetector",
    "MetricDetector",
    "NeuralReceiver",
    "SequenceDetector",
    "UnfoldedDetector",
    "design_autoencoder",
    "export",
    "load",
    "save",
    "train",
]
