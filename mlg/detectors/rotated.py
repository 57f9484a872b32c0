"""A name from 0.2. Today a detector is built on ``channel.rotated``."""

import copy

from mlg.detectors.base import Detector


def RotatedDetector(detector: Detector, degrees: float) -> Detector:
    turned = copy.deepcopy(detector)
    turned.channel = detector.channel.rotated(degrees)
    return turned
