"""The detector that owns the loop."""

import itertools
import warnings
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from mlg import validation
from mlg.arguments import arguments_of
from mlg.cancellers.base import Canceller, as_canceller, checked
from mlg.channels.analytic import AWGNChannel
from mlg.channels.base import Channel
from mlg.channels.ofdm import frame_of, prefix_of
from mlg.channels.sampling import TrainingSamples
from mlg.channels.stages import split_at_receiver, staged
from mlg.constellations.constellation import Constellation
from mlg.detectors import calling
from mlg.detectors.analytic import EuclideanDetector
from mlg.detectors.base import Detector
from mlg.detectors.cancelling.blend import Blend, Part
from mlg.detectors.cancelling.calibration import Calibration
from mlg.detectors.cancelling.loop import Cleaned, Estimator, Link, cancelling
from mlg.detectors.tuned import TunedDetector
from mlg.identity import is_ours, overrides, own_cache, value_of
from mlg.tracing import outside_graph, tracing, transforming
from mlg.validation import InputError

MOST_ROUNDS = 100
_CALIBRATION_ROWS, _ROW, _LEAST_ROWS = 48, 1024, 8
_FAR = 1e5  # on each axis of y; with the largest gain, single precision then stays finite


class CancellingDetector(TunedDetector):
    """A detector that estimates the interference in time and subtracts it, in several rounds.

    Give it a ``canceller``, by name or as an object, or write ``estimate`` in a subclass. It works
    on a single carrier and under OFDM, with or without fading. The last axis of y is time.

    Its output mixes the posteriors of a few of its ``rounds``. The mix is chosen for the best GMI
    on training samples of its assumed channel, which also calibrates the LLRs. If cancelling does
    harm on that channel, the detector falls back on the Euclidean detector.

    Examples:
        >>> import mlg
        >>> class Gaussian(CancellingDetector):
        ...     def estimate(self, r, variance):  # I is CN(0, Ω)
        ...         share = 1 / (1 + variance / self.channel.interference_power)
        ...         return share * r, share * variance
        >>> bpsk, channel = mlg.Constellation.pam(2), mlg.GaussianMixtureChannel(0, 0, [1], [1])
        >>> round(Gaussian(bpsk, channel).llr(0.5).item(), 6)  # 4·√S·y/(1 + Ω)
        1.0
    """

    has_memory = sees_frames = tunes_on_draws = _serves_any_points = True
    assumed_model = "pulsed"
    canceller: Canceller | None = None
    rounds = 10  # a subclass may set its own default
    _chunk_scores, _chunk_samples = 2**22, 2**17  # a round is many small operations
    __blends, __gaussians = own_cache(), own_cache()

    def __init__(
        self,
        constellation: Constellation,
        channel: Channel,
        rounds: int | None = None,
        canceller: str | Canceller | None = None,
    ) -> None:
        super().__init__(constellation, channel)
        if canceller is not None:
            self.canceller = as_canceller(canceller)
        self.rounds = validation.integer(
            "rounds", self.rounds if rounds is None else rounds, 1, MOST_ROUNDS
        )

    def estimate(self, r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        """Return the posterior mean and variance of I, given r = I + CN(0, ``variance``).

        All four tensors are ``[rows, time]``. In a cyclic prefix, r is 0 and the variance is 1e12.
        The returned variance should be about ``variance`` times the share of r that goes into the
        mean, because the detector uses that share to form the extrinsic estimate.
        """
        if self.canceller is None:
            raise NotImplementedError(f"{type(self).__name__} must define estimate(r, variance)")
        return self.canceller.estimate(r, variance)

    def logits(self, y: Any, h: Any = None) -> Tensor:
        """Complex ``[..., time]`` to real ``[..., time, M]``: ln P(x | all of y)."""
        return self._blended(y, h, bitwise=False)

    def llr(self, y: Any, h: Any = None, prior: Any = None) -> Tensor:
        arrived = calling.arrived(self, y, h, check=False)
        inputs = (*arrived, self.constellation.coordinates, *self.parameters())
        tracked = torch.is_grad_enabled() and any(each.requires_grad for each in inputs)
        own_logits = overrides(self, CancellingDetector, "logits")
        if tracked or transforming() or own_logits or prior is not None:
            return super().llr(y, h, prior)
        return self._blended(y, h, bitwise=True)

    def require_link(self, truth: Channel) -> None:
        super().require_link(truth)
        mine, its = ((frame_of(x), prefix_of(x)) for x in (self.channel, truth))
        if mine != its:
            raise InputError(
                f"this {type(self).__name__} expects (subcarriers, prefix) = {mine}, not {its}; "
                "build it on a channel with the link's own subcarriers and prefix"
            )

    def retarget(self, constellation: Constellation, channel: Channel) -> Self:
        """Return a copy for another link, which also takes that link's OFDM and fading."""
        other = super().retarget(constellation, channel)
        other.channel = staged(split_at_receiver(other.channel)[0], split_at_receiver(channel)[1])
        return other

    @property
    def _threaded(self) -> bool:
        return is_ours(type(self)) and is_ours(self._estimator)

    @property
    def _estimator(self) -> Estimator:
        return (self.canceller or self).estimate

    def _context_needed(self) -> int:
        """A long OFDM symbol is context enough."""
        context = (self.canceller or Canceller).context
        return context if calling.block(self) <= context else 0

    def _blended(self, y: Any, h: Any, bitwise: bool) -> Tensor:
        if tracing():
            raise InputError(
                f"a trace would freeze what {type(self).__name__} finds; do not trace it"
            )
        arrived = calling.arrived(self, y, h)
        blend = outside_graph(self._blend)
        gaussian = self._gaussian()
        score, mix = (gaussian.llr, blend.llr) if bitwise else (gaussian.logits, blend.logits)

        def outcome(y: Tensor, *h: Tensor) -> Tensor:
            if not y.numel():
                return score(y)
            link = self._link(y, *h)
            rounds = self._rounds(self._checked_estimate, link, max(x.round for x in blend.parts))
            mixed = mix([score(*each) for each in blend.whitened(rounds, link)])
            return mixed.reshape(*y.shape, -1)

        return calling.in_chunks(self, outcome, *arrived)

    def _gaussian(self) -> Detector:
        """It scores whitened samples, whose gains hold the SNR."""
        made = self.__gaussians.get(
            0, lambda: EuclideanDetector(self.constellation, AWGNChannel(0))
        )
        made.constellation = self.constellation
        return made

    def _rounds(self, estimate: Estimator, link: Link, last: int) -> list[Cleaned]:
        """From round 0, which is the Euclidean detector."""
        plain = Cleaned(link.y, link.y.real.new_full((), 1 + self.channel.interference_power))
        return [plain, *itertools.islice(cancelling(estimate, link), last)]

    def _link(self, y: Tensor, h: Tensor | None = None) -> Link:
        subcarriers = calling.block(self)

        def by_ofdm_symbol(x: Tensor) -> Tensor:
            bounded = torch.view_as_complex(torch.view_as_real(x).clamp(-_FAR, _FAR))
            return bounded.reshape(-1, (x.shape[-1] if x.ndim else 1) // subcarriers, subcarriers)

        gains = by_ofdm_symbol(self.channel.gain * (torch.ones_like(y) if h is None else h))
        points = self.constellation.points.to(y)
        return Link(by_ofdm_symbol(y), gains, points, prefix_of(self.channel))

    def _checked_estimate(self, r: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        found = calling.at_any_precision(self, self.estimate, r.clone(), variance.clone())
        return checked(self.canceller or self, found, r, variance)

    def _blend(self) -> Blend:
        if self.training and any(each.requires_grad for each in self.parameters()):
            return Blend([Part(self.rounds)])  # its weights change at every step
        settings = [vars(self).get(name) for name in arguments_of(self)]
        key = self._tuning_key(), value_of([self.rounds, settings, list(self.parameters())])
        return self.__blends.get(key, lambda: self._calibrated(self.channel))

    @torch.no_grad()
    def _calibrated(self, channel: Channel) -> Blend:
        samples = self._calibration_samples(channel)
        blend = self._calibration(self._checked_estimate, samples, self.rounds).best_blend()
        if not blend.parts[0].round and not is_ours(self._estimator):
            warnings.warn(
                f"{type(self).__name__} loses to the Euclidean detector on its assumed channel, "
                "and falls back on that; check estimate",
                stacklevel=1,
            )
        return blend

    def _calibration_samples(self, channel: Channel) -> TrainingSamples:
        row = max(_ROW, 2 * self._context_needed())
        return self._training_samples(
            channel, max(_CALIBRATION_ROWS * _ROW, _LEAST_ROWS * row), row
        )

    def _calibration(
        self, estimate: Estimator, samples: TrainingSamples, rounds: int
    ) -> Calibration:
        device = self.constellation.coordinates.device
        link = self._link(*(x.to(device) for x in samples.arrived(np.complex64)))
        return Calibration(self._rounds(estimate, link, rounds), link, samples, self._gaussian())
