"""A design problem that only simulation can evaluate, as under fading, OFDM or a capture.

Four independent sets of samples serve it. The search descends on the first. The second ranks the
designs, and the third tests the winner against the start. The fourth gives what is reported, and
only that one comes from a capture's test segment.
"""

from functools import cached_property
from typing import Any

import numpy as np

from mlg.arrays import Floats
from mlg.channels import replay
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.detectors.analytic import MLDetector
from mlg.detectors.base import Detector
from mlg.evaluation.estimate import Estimate
from mlg.evaluation.paired import Ratio
from mlg.identity import Cache, value_of
from mlg.search import losses
from mlg.search.problem import Problem, as_array, mean_of
from mlg.search.samples import Samples
from mlg.studies import beliefs
from mlg.studies.measuring import Method

_TRIALS, _PRECISE_TRIALS = 2**18, 2**20  # symbols, for a GMI to about 0.006 and 0.003 bit
RANKING, _TESTING, REPORTING = 4, 5, 6  # random streams
_FINENESS = 2.5
_LEAST_ERRORS = 100  # among a surrogate's samples; with fewer, a design would fit their chance
_BACK_OFF_DB, _LOWEST_DB = 2, -10


class SampledProblem(Problem):
    @property
    def polish_fineness(self) -> float:
        return _FINENESS

    def detector(self, points: Constellation, channel: Channel) -> Detector:
        """It is fitted to each channel once, since the points do not change the interference."""

        def fitted() -> Detector:
            return beliefs.build({"": self.receiver}, self.lattice, channel).detectors[""]

        return self._fitted.get(value_of(channel), fitted).retarget(points, channel)

    def method(self, precise: bool) -> Method:
        trials = _PRECISE_TRIALS if precise else _TRIALS
        return Method("monte_carlo", target_errors=None, max_trials=trials)

    def nodes(self, fineness: float) -> list[Samples]:
        return [self._samples(link, fineness) for link in self._backed_off]

    def score(self, points: Floats) -> float:
        found = [self._loss(Constellation(points), x, RANKING, False) for x in self._backed_off]
        return float(np.mean([each.value for each in found]))

    def improves(self, points: Floats, other: Floats, precise: bool) -> bool:
        changes = self._changes(Constellation(points), Constellation(other), _TESTING, precise)
        change = mean_of(changes)
        return change.value + change.error < 0

    def measure(self, metric: str, points: Constellation, precise: bool) -> Estimate:
        """The error is the longer side of the 95 % interval."""
        found = []
        for link in self.links:
            row = self.scores([metric], points, link, precise)
            value, low, high = (row[metric + end] for end in ("", "_low", "_high"))
            found.append(Estimate(value, max(high - value, value - low)))
        return mean_of(found)

    def differences(
        self, points: Constellation, other: Constellation, precise: bool
    ) -> list[Estimate]:
        sign = -1 if self.more_is_better else 1
        changes = self._changes(points, other, REPORTING, precise)
        return [Estimate(sign * change.value, change.error) for change in changes]

    def confusions(self, points: Constellation) -> Floats:
        return np.asarray(sum(each.confused(as_array(points)) for each in self.nodes(_FINENESS)))

    @cached_property
    def _fitted(self) -> Cache:
        return Cache(3 * len(self.channels))

    @cached_property
    def _backed_off(self) -> list[Any]:
        """The links, with less SNR wherever the samples would hold too few errors."""
        lowered = []
        for link, channel in zip(self.links, self.channels, strict=True):
            snr_db = channel.snr_db
            while self._samples(link, 1).errors() < _LEAST_ERRORS and snr_db > _LOWEST_DB:
                snr_db -= _BACK_OFF_DB
                link = self._at_snr(link, snr_db)
            lowered.append(link)
        return lowered

    def _changes(
        self, points: Constellation, other: Constellation, stream: int, precise: bool
    ) -> list[Estimate]:
        """In the loss on each link, from the same samples."""
        pairs = (
            [self._loss(x, link, stream, precise) for x in (points, other)] for link in self.links
        )
        return [losses.difference(*pair) for pair in pairs]

    def _optimised(self, points: Constellation, channel: Channel) -> Detector:
        """The MI is that of the exact posterior, whatever the detector."""
        return (MLDetector if self.objective == "mi" else self.detector)(points, channel)

    # The uplink has its own forms of these three, and of ``scores``.

    def _at_snr(self, link: Any, snr_db: float) -> Any:
        return link.replace(snr_db=snr_db)

    def _samples(self, link: Any, fineness: float) -> Samples:
        detector = self._optimised(self.lattice, link)
        return Samples(link, detector, self.more_is_better, fineness, self.seed)

    def _loss(self, points: Constellation, link: Any, stream: int, precise: bool) -> Ratio:
        source = link if stream == REPORTING else replay.for_training(link)
        detector, trials = self._optimised(points, link), self.method(precise).max_trials
        return losses.losses(self.objective, detector, source, self.seed, stream, trials)
