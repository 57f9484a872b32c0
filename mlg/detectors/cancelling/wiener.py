"""The Wiener canceller as a detector, which tunes its window."""

import torch
from torch import Tensor

from mlg.cancellers.wiener import WienerCanceller
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.detectors.cancelling.detector import CancellingDetector
from mlg.identity import own_cache
from mlg.tracing import outside_graph

_WINDOWS = (8, 16, 32, 64, 128, 256, 512)  # samples
_TRIAL_ROUNDS = 3


class WienerDetector(CancellingDetector):
    """Filters out the bins of a short-time spectrum that stand out, by the canceller ``"wiener"``.

    By default, ``window`` is the power of two from 8 to 512 samples that gives the best GMI on
    its assumed channel.
    """

    __windows = own_cache()

    def __init__(
        self,
        constellation: Constellation,
        channel: Channel,
        window: int | None = None,
        rounds: int | None = None,
    ) -> None:
        super().__init__(constellation, channel, rounds)
        self._window = None if window is None else WienerCanceller(window).window

    @property
    def window(self) -> int:
        return self._window or self.__windows.get(self._tuning_key(), self._best_window)

    def estimate(self, r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        return WienerCanceller(outside_graph(lambda: self.window)).estimate(r, variance)

    @torch.no_grad()
    def _best_window(self) -> int:
        samples = self._calibration_samples(self.channel)

        def lost(window: int) -> float:
            estimate = WienerCanceller(window).estimate
            return self._calibration(estimate, samples, _TRIAL_ROUNDS).best_parts()[1]

        return min(_WINDOWS, key=lost)
