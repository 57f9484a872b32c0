"""A detector of the symbol link as the receiver's demapper."""

import math
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.densities.density import Density
from mlg.detectors import calling
from mlg.detectors.analytic import MLDetector
from mlg.detectors.base import Detector, DetectorMaker
from mlg.detectors.likelihood import has_fixed_density
from mlg.fitting.data import TrainingData
from mlg.identity import Cache, value_of
from mlg.nr.receiver.demapping import Demapper, gaussian_llr
from mlg.nr.receiver.hypotheses import GAUSSIAN, Hypotheses, assumed_channels
from mlg.nr.slot import PRB, Slot
from mlg.validation import InputError

_DRAWS = 4  # hypotheses of a PRB, over which its bits' probabilities are averaged
_SCORES_AT_ONCE = 2**17  # symbols times points, which keeps the work in the processor's cache
_SURE = 40.0  # an LLR beyond any receiver's limit, whose odds still fit single precision
_MADE = Cache(8)  # a search builds its receivers again at each level


class _Candidates(NamedTuple):
    detectors: list[Detector]  # one for each model
    hypotheses: Hypotheses


class DetectorDemapper(Demapper):
    """It finds the detector's assumed channel in each PRB of each slot, from the data symbols.

    Where Gaussian noise fits as well, the PRB gets the usual LLRs.
    """

    def __init__(self, detector: DetectorMaker | Detector, slot: Slot) -> None:
        super().__init__()
        self._held = (detector,)  # no submodule, since only copies of it run
        self._candidates(slot)  # refuses a detector that cannot serve

    @property
    def owner(self) -> object:
        """The detector or its class."""
        return getattr(self._held[0], "func", self._held[0])

    def forward(self, slot: Slot, symbols: Tensor, sinr: Tensor) -> Tensor:
        """The detectors are given the symbols on the CPU, where the hypotheses are weighed."""
        return self._on_cpu(slot, symbols.cpu(), sinr.cpu()).to(symbols.device)

    def _on_cpu(self, slot: Slot, symbols: Tensor, sinr: Tensor) -> Tensor:
        detectors, hypotheses = self._candidates(slot)
        symbols, gains = _by_prb(slot, symbols), _by_prb(slot, sinr).sqrt()
        points = slot.constellation.points.to(symbols)
        at_once = max(_SCORES_AT_ONCE // (symbols.shape[1] * len(points)), 1)
        parts = zip(symbols.split(at_once), gains.split(at_once), strict=True)
        posterior = torch.cat([hypotheses.posterior(points, *part) for part in parts])

        prbs, chosen, shares = _drawn(posterior)
        models, factors = hypotheses.models[chosen], hypotheses.factors[chosen]
        llr = gains.new_empty(len(prbs), symbols.shape[1], slot.bits_per_symbol)
        for model in models.unique().tolist():
            these = models == model
            z, h = symbols[prbs[these]], gains[prbs[these]] * factors[these, None]
            if model == GAUSSIAN:
                llr[these] = gaussian_llr(slot.constellation, z, h.abs().square())
            else:
                llr[these] = _llr(detectors[model], h * z, h).to(llr)
        by_prb = _averaged(llr, prbs, shares, len(symbols))
        by_symbol = by_prb.view(-1, slot.prbs, len(slot.data_symbols), PRB * slot.bits_per_symbol)
        return by_symbol.transpose(1, 2).flatten(1)

    def _candidates(self, slot: Slot) -> _Candidates:
        def made() -> _Candidates:
            detectors = _detectors(self._held[0], slot)
            powers = [each.channel.interference_power for each in detectors]
            return _Candidates(detectors, Hypotheses(list(map(_density, detectors)), powers))

        return _MADE.get([slot, value_of(self._held)], made)


def _detectors(given: DetectorMaker | Detector, slot: Slot) -> list[Detector]:
    """For each shape of interference that it can assume. Most instances keep the one they have."""
    points, channels = slot.constellation, assumed_channels()
    if not isinstance(given, Detector):
        make: DetectorMaker = partial(_fitted, given)
    elif given.follows_channel:
        make, phase = given.retarget, given.channel.settings.get("phase")
        channels = [each for each in channels if phase in (None, each.phase)]
    else:
        return [_checked(given.retarget(points, given.channel))]

    detectors, refusals = [], []
    for channel in channels:
        try:
            made = make(points, _at_working_snr(channel, slot))
        except InputError as error:  # a learned detector covers only a range of m
            refusals.append(error)
            continue
        if not isinstance(given, Detector) and list(made.parameters()):
            raise InputError(
                f"{type(made).__name__} has weights; train it, and give the trained detector as "
                "the demapper"
            )
        detectors.append(_checked(made))
    if not detectors:
        raise refusals[0]
    return detectors


def _fitted(build: DetectorMaker, points: Constellation, channel: Channel) -> Detector:
    kind: Any = getattr(build, "func", build)
    made: Detector = kind.fit_to(TrainingData(channel), partial(build, points))
    return made


def _at_working_snr(channel: Channel, slot: Slot) -> Channel:
    """Where the MCS begins to work, for a detector that tunes itself on its assumed channel."""
    sinr = 2 ** (slot.bits_per_symbol * slot.code_rate)
    return channel.replace(snr_db=10 * math.log10(sinr * (1 + channel.interference_power)))


def _checked(detector: Detector) -> Detector:
    if calling.uses_order(detector):
        raise InputError(
            f"{type(detector).__name__} has memory, so it cannot be a demapper; choose a detector "
            "that takes each symbol alone, or use a canceller"
        )
    detector.require_gains()
    return detector.cpu().eval()


def _density(detector: Detector) -> Density:
    """Its own. Other logits may lack a term in y, so then its assumed channel's stands in."""
    if has_fixed_density(detector):
        return detector.residual_density()
    return MLDetector(detector.constellation, detector.channel).residual_density()


def _llr(detector: Detector, y: Tensor, gains: Tensor) -> Tensor:
    return calling.at_any_precision(detector, detector.llr, y, gains / detector.channel.gain)


def _by_prb(slot: Slot, values: Tensor) -> Tensor:
    """``[slots, 14, subcarriers]`` to the data symbols of each PRB, ``[slots · PRBs, symbols]``."""
    by_prb = torch.unflatten(values[:, slot.data_symbols], 2, (slot.prbs, PRB))
    return by_prb.transpose(1, 2).flatten(2).flatten(0, 1)


def _drawn(posterior: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The hypotheses at even quantiles of each PRB's posterior: their PRBs, numbers and shares."""
    prbs, count = posterior.shape
    quantiles = ((torch.arange(_DRAWS) + 0.5) / _DRAWS).repeat(prbs, 1)
    chosen = torch.searchsorted(posterior.cumsum(1), quantiles)
    pairs, repeats = (chosen + count * torch.arange(prbs)[:, None]).unique(return_counts=True)
    return pairs // count, pairs % count, repeats / _DRAWS


def _averaged(llr: Tensor, prbs: Tensor, shares: Tensor, count: int) -> Tensor:
    """The LLRs of the mean probabilities, over the hypotheses that belong to each PRB."""

    def mean_probability(llr: Tensor) -> Tensor:
        weighted = shares[:, None, None] * llr.clamp(-_SURE, _SURE).sigmoid()
        return llr.new_zeros(count, *llr.shape[1:]).index_add(0, prbs, weighted)

    return (mean_probability(llr) / mean_probability(-llr)).log()
