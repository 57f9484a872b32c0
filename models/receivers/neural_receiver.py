"""An uplink receiver that learns what pulses do, and keeps the classical steps for all else."""

from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from mlg import validation
from mlg.cancellers.base import Canceller
from mlg.coding.ldpc import ITERATIONS
from mlg.detectors.base import Detector
from mlg.identity import overrides
from mlg.nr import ChannelEstimate, Combiner, Decoder, Demapper, Estimator, Receiver, Slot
from mlg.nr.receiver.cancelling import in_a_row
from mlg.nr.receiver.steps import as_cancellers

from ..io.rebuilding import options_of
from .masking import LearnedMasks
from .neural_covariance import NeuralCovariance

# The keys of its weights in 0.4, and today.
_RENAMED = {"masks.": "canceller.passes.", "networks.": "covariance.passes."}


class NeuralReceiver(Receiver):
    """Small networks mask each pulse in time and frequency, and weight what remains.

    The masks are its ``canceller``, and the second network is its ``covariance``. The other steps
    are the classical ones, and an OFDM symbol without a pulse meets no network. Train it with
    ``mlg.models.train``. Its weights serve any PRBs, MCS and number of antennas.

    Args:
        windows: for each mask in turn, how many of its windows fit into one OFDM symbol. These
            are rising powers of two, up to 64. With none, only the covariance is learned.
        mask_width: the channels of each mask's network.
        width: the channels of the network that estimates the covariance.
        passes: each pass after the first subtracts the wanted signal before it masks.
        canceller: one or more cancellers that act before the masks. ``mlg.nr.Receiver`` describes
            this argument and the remaining ones.
    """

    def __init__(
        self,
        slot: Slot,
        windows: Sequence[int] = (8, 64),
        mask_width: int = 8,
        width: int = 32,
        passes: int = 2,
        *,
        iterations: int = ITERATIONS,
        canceller: str | Canceller | Sequence[str | Canceller] | None = None,
        estimator: Estimator | None = None,
        combiner: Combiner | None = None,
        demapper: Demapper | type[Detector] | Detector | None = None,
        decoder: Decoder | None = None,
    ) -> None:
        passes = validation.integer("passes", passes, 1, 8)
        masks = LearnedMasks(windows, validation.integer("mask_width", mask_width, 1, 256), passes)
        covariance = NeuralCovariance(validation.integer("width", width, 1, 1024), passes)
        super().__init__(
            slot,
            "symbol",
            [*in_a_row(as_cancellers(canceller)), masks],
            iterations=iterations,
            estimator=estimator,
            combiner=combiner,
            demapper=demapper,
            decoder=decoder,
        )
        # After the masks, because a checkpoint's optimiser knows the weights by their order.
        self.covariance = covariance

    def after(self, canceller: str | Canceller | Sequence[str | Canceller]) -> Self:
        """Return a copy with these weights, in which ``canceller`` acts before the masks.

        It replaces any canceller that was there. The networks learn most when they are trained
        without one, since the pulses then reach them whole.
        """
        options: dict[str, Any] = options_of(self) | {"canceller": canceller}
        other = type(self)(self.slot, **options)
        masks: Any = [in_a_row(each.canceller)[-1] for each in (other, self)]
        covariances: Any = other.covariance, self.covariance
        for new, trained in (masks, covariances):
            new.load_state_dict(trained.state_dict())
        return other.to(next(self.parameters()).device).train(self.training)

    def estimate_channel(self, grid: Tensor) -> ChannelEstimate:
        """The masks learn from the data symbols alone. A gradient through the filter is slow."""
        return super().estimate_channel(grid.detach())

    def loss(self, y: Tensor, bits: Tensor) -> Tensor:
        """The cross-entropy of the coded bits in each pass, since no gradient joins two passes."""
        losses = []
        for row, sent in zip(y, bits, strict=True):
            by_pass = list(self.llr_by_round(row))
            if overrides(self, Receiver, "llr"):
                by_pass[-1] = self.llr(row[None])[0]
            entropies = [binary_cross_entropy_with_logits(llr, sent) for llr in by_pass]
            losses.append(torch.stack(entropies).mean())
        return torch.stack(losses).mean()

    def _load_from_state_dict(self, state: Any, prefix: str, *rest: Any) -> None:
        _rename_released_keys(state, prefix)
        super()._load_from_state_dict(state, prefix, *rest)


def _rename_released_keys(state: dict[str, Any], prefix: str) -> None:
    """Unless the state dict is from after 0.4."""
    if any(key.startswith(prefix + _RENAMED["networks."]) for key in state):
        return
    for old, new in _RENAMED.items():
        for key in [key for key in state if key.startswith(prefix + old)]:
            state[prefix + new + key.removeprefix(prefix + old)] = state.pop(key)
