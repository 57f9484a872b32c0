"""The chirp canceller as a detector."""

from mlg.cancellers.chirp import ChirpCanceller
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.detectors.cancelling.detector import CancellingDetector


class ChirpDetector(CancellingDetector):
    """Fits a linear chirp to each pulse, and subtracts it. It is the canceller ``"chirp"``."""

    rounds, canceller = 5, ChirpCanceller()

    def __init__(
        self, constellation: Constellation, channel: Channel, rounds: int | None = None
    ) -> None:
        super().__init__(constellation, channel, rounds)
