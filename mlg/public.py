"""The names that ``mlg`` exports."""

from mlg.cancellers.base import Canceller
from mlg.cancellers.cleaning import clean
from mlg.channels.analytic import AWGNChannel, ConstantAmplitudeChannel, NakagamiChannel
from mlg.channels.base import Channel
from mlg.channels.mixtures import GaussianMixtureChannel, MiddletonChannel
from mlg.channels.radar import RadarChannel
from mlg.channels.recorded import RecordedChannel
from mlg.coding.simulation import simulate_coded
from mlg.constellations.constellation import Constellation
from mlg.densities.series import phase_variance, truncation_index
from mlg.detectors.analytic import CAIDetector, EuclideanDetector, MLDetector, MLGDetector
from mlg.detectors.base import Detector
from mlg.detectors.blanking import BlankingDetector
from mlg.detectors.cancelling.chirp import ChirpDetector
from mlg.detectors.cancelling.detector import CancellingDetector
from mlg.detectors.cancelling.message_passing import MessagePassingDetector
from mlg.detectors.cancelling.wiener import WienerDetector
from mlg.detectors.clipped import ClippedDetector
from mlg.detectors.forward_backward import ForwardBackwardDetector
from mlg.detectors.mixture import MixtureDetector
from mlg.detectors.subcarrier import SubcarrierVarianceDetector
from mlg.evaluation.error_rates import ber, confusion, sep
from mlg.evaluation.gradient import differentiable_sep
from mlg.evaluation.information import gmi, mutual_information
from mlg.evaluation.monte_carlo import simulate
from mlg.evaluation.sampled_gmi import simulate_gmi
from mlg.fitting.data import TrainingData
from mlg.fitting.nakagami import estimate_interference
from mlg.search.evolution import design_de
from mlg.studies.comparison import compare

__all__ = [
    "AWGNChannel",
    "BlankingDetector",
    "CAIDetector",
    "Canceller",
    "CancellingDetector",
    "Channel",
    "ChirpDetector",
    "ClippedDetector",
    "ConstantAmplitudeChannel",
    "Constellation",
    "Detector",
    "EuclideanDetector",
    "ForwardBackwardDetector",
    "GaussianMixtureChannel",
    "MLDetector",
    "MLGDetector",
    "MessagePassingDetector",
    "MiddletonChannel",
    "MixtureDetector",
    "NakagamiChannel",
    "RadarChannel",
    "RecordedChannel",
    "SubcarrierVarianceDetector",
    "TrainingData",
    "WienerDetector",
    "ber",
    "clean",
    "compare",
    "confusion",
    "design_de",
    "differentiable_sep",
    "estimate_interference",
    "gmi",
    "mutual_information",
    "phase_variance",
    "sep",
    "simulate",
    "simulate_coded",
    "simulate_gmi",
    "truncation_index",
]
