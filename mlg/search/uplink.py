"""A design for the 5G uplink: the sampled design, on a receiver's own equalised symbols.

The search and the ranking take the errors and the SINRs of slots that sent QAM, and add those to
each design's points. What is tested and reported comes from slots that send the design itself.
"""

import dataclasses
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch.nn.functional import softplus

from mlg.arrays import to_numpy
from mlg.channels import replay
from mlg.channels.analytic import AWGNChannel
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.detectors.analytic import EuclideanDetector
from mlg.detectors.base import Detector
from mlg.evaluation import paired
from mlg.evaluation.paired import Ratio
from mlg.identity import Cache, overrides
from mlg.nr.equalised import EqualisedSymbols, equalised_symbols
from mlg.nr.modulation import Modulation
from mlg.nr.receiver.demapping import gaussian_llr
from mlg.nr.receiver.loop import Receiver
from mlg.nr.receiver.steps import is_default
from mlg.nr.transport import MOST_LLR
from mlg.nr.uplink import Uplink, require_plain_samples
from mlg.search.sampled import RANKING, REPORTING, SampledProblem
from mlg.search.samples import POOL, Pool, Samples
from mlg.studies.rows import Row
from mlg.studies.uplink import study
from mlg.validation import InputError

_SEARCHING = 2  # a random stream
_RISK = 0.05
_KEPT = 8  # results for each link, since a report asks for each several times


class UplinkProblem(SampledProblem):
    """``receiver`` equalises the symbols, and None takes ``pilots``. The demapper is Gaussian."""

    work_share = 0.6  # the errors are nearly Gaussian, so a standard shape soon leads to the best

    def __init__(self, order: int, links: Sequence[Uplink], receiver: Any, *terms: Any) -> None:
        super().__init__(order, [link.channel for link in links], receiver, *terms)
        self.links = [study.changed(link, constellation=None) for link in links]
        if self.objective == "mi":
            raise InputError("mi needs a density; on the uplink, design for the gmi")
        for link in links:
            require_plain_samples(link)
            study.changed(link, constellation=Constellation.psk(order))  # refuses another order
        if receiver is not None:
            _check(receiver, self.links)

    def detector(self, points: Constellation, channel: Channel) -> Detector:
        """It takes each equalised symbol times the root of its SINR, with that root as the gain."""
        return EuclideanDetector(points, AWGNChannel(0).faded())

    def scores(
        self, metrics: Sequence[str], points: Constellation, link: Any, precise: bool
    ) -> Row:
        losses = self._losses(points, link, REPORTING, precise)
        row = Row(method="monte_carlo", trials=round(sum(losses["sep"].denominators)))
        for metric in metrics:
            loss = losses[metric]
            nothing = dataclasses.replace(loss, numerators=[0.0] * loss.parts)
            value, least, most = paired.difference(loss, nothing, _RISK)
            found = value, max(least, 0.0), most
            if metric == "gmi":
                found = points.capacity - value, points.capacity - most, points.capacity - found[1]
            row |= zip((metric, f"{metric}_low", f"{metric}_high"), found, strict=True)
        return row

    def _at_snr(self, link: Any, snr_db: float) -> Any:
        return study.at_snr(link, snr_db)

    def _samples(self, link: Any, fineness: float) -> Samples:
        labels, errors, sinr = self._errors(link, _SEARCHING, POOL)
        gains = to_numpy(sinr.sqrt()).astype(np.complex128)
        pool = Pool(gains * to_numpy(errors), gains, np.ones(labels.shape))
        detector = self.detector(self.lattice, link.channel)
        return Samples(detector.channel, detector, self.more_is_better, fineness, self.seed, pool)

    def _loss(self, points: Constellation, link: Any, stream: int, precise: bool) -> Ratio:
        return self._losses(points, link, stream, precise)[self.objective]

    def _losses(
        self, points: Constellation, link: Uplink, stream: int, precise: bool
    ) -> dict[str, Ratio]:
        # In the bit order given, so that two similar designs send similar symbols, and pair well.
        sent = Modulation(points.scaled(1.0).T.copy(), points.labels)
        count = self.method(precise).max_trials

        def measured() -> dict[str, Ratio]:
            if stream != RANKING:
                own = study.changed(link, constellation=sent)
                return _losses_of(sent, self._equalised(own, stream, count))
            labels, errors, sinr = self._errors(link, stream, count)
            symbols = torch.from_numpy(sent.by_label)[labels] + errors
            return _losses_of(sent, EqualisedSymbols(labels, symbols, sinr))

        return self._measured.get([sent, link, stream, count], measured)

    def _errors(self, link: Uplink, stream: int, count: int) -> EqualisedSymbols:
        """With what was sent taken from each symbol."""

        def of_qam() -> EqualisedSymbols:
            found = self._equalised(link, stream, count)
            sent = torch.from_numpy(link.slot.constellation.by_label)[found.labels]
            return found._replace(symbols=found.symbols - sent)

        return self._fitted.get([link, stream, count], of_qam)

    def _equalised(self, link: Uplink, stream: int, count: int) -> EqualisedSymbols:
        if stream != REPORTING:
            link = dataclasses.replace(link, channel=replay.for_training(link.channel))
        # Never the frames of a simulation with the same seed, which may judge the design.
        seed = int(np.random.default_rng([self.seed, stream]).integers(2**63))
        receiver: Any = self.receiver or Receiver(link.slot)
        return equalised_symbols(receiver, link, count, seed)

    @cached_property
    def _measured(self) -> Cache:
        return Cache(_KEPT * len(self.links))


def _losses_of(points: Modulation, found: EqualisedSymbols) -> dict[str, Ratio]:
    """By metric, with a part for each frame. The LLRs are clipped as they are for the decoder."""
    labels, symbols, sinr = found
    bits = points.bits[points.labels.argsort()]
    nearest = EuclideanDetector(points, AWGNChannel(0))(symbols)
    wrong = points.bits[nearest] != bits[labels]
    llr = gaussian_llr(points, symbols, sinr).clamp(-MOST_LLR, MOST_LLR)
    by_symbol = {
        "sep": wrong.any(-1),
        "ber": wrong.float().mean(-1),
        "gmi": softplus(llr * (1 - 2 * bits[labels])).sum(-1) / math.log(2),
    }
    frames, per_frame = labels.shape
    return {
        metric: Ratio.of(to_numpy(loss.double().sum(1)), [per_frame] * frames, 1 / labels.numel())
        for metric, loss in by_symbol.items()
    }


def _check(receiver: Any, links: list[Uplink]) -> None:
    if not isinstance(receiver, Receiver):
        raise InputError(
            "a design for the uplink goes through a receiver's equalised symbols; in place of the "
            "detector, give an mlg.nr.Receiver, or nothing"
        )
    own_llrs = overrides(receiver, Receiver, "llr", "llr_by_round", "demap")
    if own_llrs or receiver.canceller is not None or not is_default(receiver.demapper_step):
        raise InputError(
            "a design for the uplink needs a receiver with the usual demapper and no canceller; "
            "choose pilots, scalar, weighted or symbol"
        )
    if any(link.slot != dataclasses.replace(receiver.slot, constellation=None) for link in links):
        raise InputError(f"the receiver expects {receiver.slot}; build it on the link's slot")
