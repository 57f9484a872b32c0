"""The cancellers' loop, with a network as its estimator."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from mlg import validation
from mlg.arrays import power
from mlg.cancellers import chirp, wiener
from mlg.cancellers.gaussian import UNSEEN, mixed
from mlg.channels.base import Channel
from mlg.constellations.constellation import Constellation
from mlg.detectors.cancelling.blend import Blend, Part
from mlg.detectors.cancelling.calibration import MOST_PARTS
from mlg.detectors.cancelling.detector import MOST_ROUNDS, CancellingDetector
from mlg.detectors.cancelling.loop import soft_symbols

from .convolutional import ConvolutionalDetector

_WINDOWS = (16, 128)  # of the spectra: one follows a fast sweep, and one resolves a carrier
_LAGS = (1, 2)  # of the neighbours that it may predict from
_GUESSES = 1 + len(_WINDOWS)
_FEATURES, _OUTPUTS = 6 + 4 * _GUESSES + 4 * len(_LAGS), [3, _GUESSES, _GUESSES, 4 * len(_LAGS)]
_EARLY_WEIGHT = 0.1  # of the rounds before the last, in the loss
_MOST_LOGIT = 8.0  # so that the loop can still take a sample's own share out
_MOST_NATS = 10.0  # a rare wrong ending counts by its logarithm beyond, or it would swamp a step
_LEVER = 4  # log odds must move far more than outputs do at first, and a chirp's size far less
_TINY = 1e-6


class UnfoldedDetector(ConvolutionalDetector, CancellingDetector):
    """A cancelling detector whose estimator is a network, trained through all the rounds.

    The network sees fitted chirps and two short-time spectra, through features that do not depend
    on the phase. It chooses how much of each to subtract, filters what remains, and predicts the
    error variance. Before training, the detector is close to ``ChirpDetector``.
    """

    name, steps, learning_rate = "unfolded", 500, 1e-2
    most_gradient = 0.5  # an OFDM symbol that ends wrongly gives a huge one
    _chunk_samples = 2**14  # so that its activations stay in the cache
    _tunes_itself = False  # it is calibrated on what it trains on
    blend: Tensor

    def __init__(
        self,
        constellation: Constellation,
        channel: Channel,
        width: int = 24,
        depth: int = 5,
        rounds: int = 3,
    ) -> None:
        width = validation.integer("width", width, 1, 1024)
        depth = validation.integer("depth", depth, 1, 10)
        rounds = validation.integer("rounds", rounds, 1, MOST_ROUNDS)
        super().__init__(constellation, channel, width=width, depth=depth, rounds=rounds)
        self.rounds = rounds
        self._add_layers(_FEATURES, width, depth)
        self.last = nn.Linear(width, sum(_OUTPUTS))
        # A row for each part, and then whether there is a guard, and its margin.
        self.register_buffer("blend", torch.zeros(MOST_PARTS + 1, 3))
        self._start()

    def estimate(self, r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        clues = _clues(r, variance)
        hidden = self._hidden(clues.features.to(self.scale.dtype))
        outputs = self.last(hidden).to(variance).movedim(-1, 0).contiguous()
        (gain, factor, trust), shares, along, taps = outputs.split(_OUTPUTS)

        chirps, spectra = clues.guesses[:1], clues.guesses[1:]
        mean = chirps[0] + (torch.cat([-chirps / _LEVER, spectra - chirps]) * shares).sum(0)
        rest = (r - mean) * (variance < UNSEEN)
        neighbours = torch.stack([_delayed(rest, way * lag) for way in (1, -1) for lag in _LAGS])
        mean = mean + (neighbours * torch.complex(*taps.chunk(2))).sum(0)
        # Where only a pulse's phase can be predicted, the sample itself gives its envelope.
        in_phase = ((r - mean) * clues.phases.conj()).real
        mean = mean + (clues.phases * (along * in_phase)).sum(0)

        odds = clues.odds + _LEVER * gain
        share, self_share = (
            x.clamp(max=_MOST_LOGIT).sigmoid() for x in (odds, odds + _LEVER * factor)
        )
        return mixed(mean, r, share), variance * (self_share + 2 * trust.sigmoid() * clues.unsure)

    def prepare(self, *batch: Tensor) -> None:
        super().prepare(*batch)
        self._start()

    def loss(self, *batch: Tensor) -> Tensor:
        """Return the cross-entropy of the last round, plus a small share of the earlier rounds'."""
        y, symbols, *h = batch
        link = self._link(y, *h)
        sent = link.gains * link.points[symbols].view(link.y.shape)
        losses = []
        for each in self._rounds(self.estimate, link, self.rounds)[1:]:
            nats = power(each.z - sent) / each.variance + each.variance.log()
            nats = nats + soft_symbols(each, link).evidence
            losses.append((_MOST_NATS * (nats.clamp(min=0) / _MOST_NATS).asinh()).mean())
        return losses[-1] + _EARLY_WEIGHT * sum(losses[:-1])

    def finish(self, channel: Channel) -> None:
        self._keep(self._calibrated(channel))

    def _start(self) -> None:
        self.last.weight.data *= 0.01
        self.last.bias.data.zero_()
        self._keep(Blend([Part(self.rounds)]))

    def _keep(self, blend: Blend) -> None:
        self.blend.zero_()
        self.blend[: len(blend.parts)] = torch.tensor(blend.parts)
        self.blend[-1, :2] = torch.tensor([blend.margin is not None, blend.margin or 0])

    def _blend(self) -> Blend:
        *rows, (guarded, margin, _) = self.blend.tolist()
        parts = [Part(round(number), widening, share) for number, widening, share in rows if share]
        return Blend(parts, margin if guarded else None)


class _Clues(NamedTuple):
    """``guesses`` at I and their ``phases`` are ``[guesses, rows, time]``, the chirps first.

    The chirp detector would take the share with these log ``odds`` from what the chirps leave, and
    add ``unsure`` to that share for its variance.
    """

    guesses: Tensor
    phases: Tensor
    odds: Tensor
    unsure: Tensor
    features: Tensor


@torch.no_grad()  # the gradient flows through what the network does with r
def _clues(r: Tensor, variance: Tensor) -> _Clues:
    chirps, fit_error = chirp.pulses(r, variance)
    bursts, left = chirp.with_rest(fit_error, r - chirps, variance)
    odds = bursts.logit(_TINY)
    unsure = (left / variance - bursts).clamp(min=0)
    guesses = torch.stack(
        [chirps, *(wiener.predicted_from_spectrum(r, variance, x)[0] for x in _WINDOWS)]
    )
    phases = guesses * (power(guesses) + variance / _LEVER**2).rsqrt()
    off = (r - guesses) * phases.conj()
    scale = variance.rsqrt()
    sizes = torch.cat([fit_error[None], power(r)[None], power(guesses), power(r - guesses)]).sqrt()
    seen = (variance < UNSEEN).to(variance)
    features = [
        *(torch.cat([sizes, off.real, off.imag.abs()]) * scale).asinh(),
        *_turns((r - chirps) * scale),
        *(seen, seen * variance.log() / _LEVER, odds / _LEVER, unsure.log1p()),
    ]
    return _Clues(guesses, phases, odds, unsure, torch.stack(features, -1))


def _delayed(x: Tensor, lag: int) -> Tensor:
    reach = abs(lag)
    return pad(x, (reach, reach))[:, reach - lag :][:, : x.shape[1]]


def _turns(z: Tensor) -> list[Tensor]:
    """How the phase moves between neighbours, and between a sample's two neighbours."""
    unit = z * (1 + power(z)).rsqrt()
    products = [unit * _delayed(unit, lag).conj() for lag in _LAGS]
    products += [_delayed(products[1], -1), _delayed(unit, -2) * _delayed(unit, 2).conj()]
    return [part for each in products for part in (each.real, each.imag)]
